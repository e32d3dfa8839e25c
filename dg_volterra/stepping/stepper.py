"""What all steppers share."""

import abc

from ..base.arrays import Array
from ..space.discretisation import Discretisation
from ..space.load import Load
from ..space.operator import Operator
from .damped import Damped
from .histories import History
from .systems import Equation, System


class Stepper[D: Damped](abc.ABC):
    """Advances U with one operator and one history. Everything here is collective.

    Attributes:
        count: The steps taken.
        u: U at the current time.
        operator: The spatial forms, with the material A.
        system: What solves the implicit equations, if there are any.
    """

    operator: Operator
    system: System | None = None

    def __init__(
        self, scheme: Discretisation, dt: float, history: History | None, damped: type[D]
    ) -> None:
        self.scheme, self.dt, self.history, self.count = scheme, dt, history, 0
        self.load, self.u = Load(scheme), self._zeros()
        self._damped = damped(scheme, dt) if Damped.needed(scheme) else None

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
        """The state's fields of u's kind, in place."""

    def state(self) -> dict[str, Array]:
        """What a restart needs. An entry whose name ends in "fields" holds fields, as rows."""
        state = {f"stepper.{i}.fields": field[None] for i, field in enumerate(self.fields())}
        if self._damped is not None:
            state["damping.fields"] = integral = self._zeros()[None]
            integral[0, self._damped.index] = self._damped.integral
        own = {} if self.history is None else self.history.state()
        return state | {f"history.{name}": value for name, value in own.items()}

    def restore(self, count: int, state: dict[str, Array]) -> None:
        """Take up a `state` that was saved after `count` steps, in place of `start`."""
        self.count = count
        for i, field in enumerate(self.fields()):
            field[:] = state[f"stepper.{i}.fields"][0]
        if self._damped is not None:
            self._damped.integral[:] = state["damping.fields"][0, self._damped.index]
        if self.history is not None:
            own = {
                n.removeprefix("history."): v for n, v in state.items() if n.startswith("history.")
            }
            self.history.restore(count, own)

    def energy(self) -> float:
        """Half of m(V, V) + 𝒜2(Q, Q) + J1(Z, Z) + J(U, U)."""
        scheme = self.scheme
        space = self.scheme.space
        v = self.velocity()
        (q, memory) = self.strain()
        wall = self.load.wall((1, self.count * self.dt))
        self.operator(self.u, out=(force := self._zeros()), memory=memory, wall=wall)
        twice = space.dot(v, scheme.mass(v)) + space.dot(self.u, force)
        if memory is not None:
            twice -= space.dot(q, scheme.unit_mass(memory))
        if wall is not None:
            twice += self.load.wall_work(wall, self.u, self.stress(q, memory))
        return twice / 2

    def finish(self) -> list[Array]:
        """U, V, Q and Z. The stepper is spent: it frees fields on the way, to keep the peak low."""
        v = self.velocity()
        self._free()
        q, memory = self.strain()
        return [self.u, v, q, self.stress(q, memory)]

    def stress(self, q: Array, memory: Array | None) -> Array:
        """Z, from what `strain` gives. It takes the memory term's place."""
        return self.scheme.A(q) if memory is None else self.scheme.A(q, out=memory, add=True)

    def _free(self) -> None:  # noqa: B027
        """Drop the fields that `strain` does not need."""

    def close(self) -> None:
        """Free the PETSc objects."""
        (self.system or self.operator).close()

    def _zeros(self) -> Array:
        return self.scheme.space.zeros(self.scheme.components)

    def _equation(self, shift: float) -> Equation:
        if (history := self.history) is None:
            return Equation(shift, self.scheme.A, damping=self._damped)
        material = self.scheme.A + history.present()
        return Equation(shift, material, history.varies, history.symmetric, self._damped)
