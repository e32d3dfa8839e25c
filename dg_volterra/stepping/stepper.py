"""What all steppers share."""

import abc

from ..base.arrays import Array
from ..space.discretisation import Discretisation
from ..space.load import Load
from ..space.operator import Operator
from .histories import History
from .systems import Equation, System


class Stepper(abc.ABC):
    """Advances U with one operator and one history. Everything here is collective.

    Attributes:
        count: The steps taken.
        u: U at the current time.
        operator: The spatial forms, with the material A.
        system: What solves the implicit equations, if there are any.
    """

    operator: Operator
    system: System | None = None

    def __init__(self, scheme: Discretisation, dt: float, history: History | None) -> None:
        self.scheme, self.dt, self.history, self.count = scheme, dt, history, 0
        self.load, self.u = Load(scheme), scheme.space.zeros()

    @abc.abstractmethod
    def start(self, u: Array, v: Array) -> None:
        """Take over U and V at t = 0."""

    @abc.abstractmethod
    def step(self) -> None:
        """Take one step. If it raises, the state is as it was."""

    @abc.abstractmethod
    def velocity(self) -> Array:
        """V at the current time."""

    @abc.abstractmethod
    def strain(self) -> tuple[Array, Array | None]:
        """Q and the memory term e at the current time, as fields that the caller may change."""

    @abc.abstractmethod
    def fields(self) -> list[Array]:
        """The scalar fields of the state, in place; with the history's, all that a restart needs."""

    def energy(self) -> float:
        """Half of m(V, V) + 𝒜2(Q, Q) + J1(Z, Z) + J(U, U)."""
        scheme, v, (q, memory) = self.scheme, self.velocity(), self.strain()
        self.operator(self.u, out=(force := scheme.space.zeros()), memory=memory)
        twice = scheme.space.dot(v, scheme.mass(v)) + scheme.space.dot(self.u, force)
        if memory is not None:
            twice -= scheme.space.dot(q, scheme.unit_mass(memory, scheme.strains))
        return twice / 2

    def close(self) -> None:
        """Free the PETSc objects."""
        (self.system or self.operator).close()

    def _equation(self, shift: float) -> Equation:
        if (history := self.history) is None:
            return Equation(shift, self.scheme.A)
        return Equation(shift, self.scheme.A + history.present(), history.varies, history.symmetric)
