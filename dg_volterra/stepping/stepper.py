"""What a time stepper must do, and what a method is."""

import abc
import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar

import numpy as np
import numpy.typing as npt

from ..base import checks
from ..base.arrays import REAL, Array
from ..base.linear import PetscOptions
from ..dynamics import Dynamics, RightSide, State
from ..medium.damping_rule import CENTRED, DampingRule
from ..medium.medium import Medium
from ..medium.memory import MemoryRule
from ..medium.memory.options import TOLERANCE
from ..native.updates import Update
from ..operators.operator import Operator
from ..shot.load import Load
from .limits import longest_step
from .path import make_system
from .systems import Equation, System


class Stepper[S: State](abc.ABC):
    """Advances states of type S. It keeps no state of its own, so it serves any number of shots.

    Everything here is collective.

    Attributes:
        RULE: The rule for the memory integral. It must sample Q where the stepper commits it.
        LIMIT: The largest stable k² λ, for the largest eigenvalue λ of M⁻¹ K. An explicit stepper
            must have one.
        TAKES_DAMPING: Whether `step` takes in the damping of a PML or of an absorbing boundary; see
            `dynamics/damping.py`. If not, such problems are refused.
        method: The method that built it, with any parameters of its own.
        dynamics: The right side.
        system: What solves the implicit equation, if there is a `mass_factor`.
    """

    RULE: ClassVar[type[MemoryRule]]
    LIMIT: ClassVar[float] = math.inf
    TAKES_DAMPING: ClassVar[bool] = False

    def __init__(self, method: "Method", dynamics: Dynamics, system: System | None) -> None:
        self.method = method
        self.dynamics = dynamics
        self.system = system
        self.dt = dynamics.dt

    @abc.abstractmethod
    def start(self, u: Array, v: Array, load: Load) -> S:
        """The state at t = 0, from U and V there. It may keep the two arrays, and change them."""

    @abc.abstractmethod
    def step(self, state: S, load: Load) -> None:
        """Take one step, in place. Do all that can raise before the state changes."""

    @abc.abstractmethod
    def velocity(self, state: S) -> Array:
        """V at the state's time. The caller does not change it."""

    def velocity_terms(self, state: S, damped: bool) -> list[tuple[float, Array]]:
        """V as Σ factor · field, in the cells that are `damped` or in the others.

        Receivers take this sum in their own cells alone, which is cheaper than `velocity`.
        """
        return [(1, self.velocity(state))]

    def untouched(self, state: S) -> list[Array]:
        """Any fields of `velocity_terms` that the last step left alone. They are not read again."""
        return []

    def resume(self, state: S) -> None:  # noqa: B027
        """Find again what a checkpoint does not keep, such as `CentralDamping.prepare` gives."""

    @classmethod
    def mass_factor(cls, dt: float) -> float | None:
        """For an implicit stepper, the c for which it solves c M d + K(base + d) = F.

        With damping, M there has the `mass_correction` of `medium/damping.py` added to it.
        """
        return None

    @classmethod
    def damping_rule(cls, medium: Medium, share: float) -> DampingRule:
        """How it takes a PML and an absorbing boundary, at a step of this share of its limit."""
        return CENTRED

    @classmethod
    def bound(cls, medium: Medium, threshold: float = math.inf) -> float:
        """The largest stable k² λ in a medium, whose cells above a `threshold` take local steps."""
        return cls.LIMIT

    @classmethod
    def step_limit(cls, operator: Operator) -> float:
        """The longest stable step."""
        return longest_step(cls.bound(operator.medium), operator)

    def solve(
        self, right: RightSide, d: Array, u: Array | None = None, then: Sequence[Update] = ()
    ) -> None:
        """Solve the implicit equation; see `System.solve`."""
        assert self.system is not None, "an explicit stepper has no system"
        self.system.solve(right, d, u, then)

    def zeros(self) -> Array:
        """A new field of u's kind."""
        disc = self.dynamics.disc
        return disc.space.zeros(disc.components)


class Method(abc.ABC):
    """What a user passes as `method=`: a value that names a stepper, and builds it.

    A subclass sets `order` and `stepper_class`. The other attributes are defaults for the options
    that `Implicit` describes. One with parameters of its own is a dataclass, and overrides
    `mass_factor` and `step_limit` if they depend on those.
    """

    order: int
    start: str = "l2"
    system: str = "auto"
    history: str = "auto"
    tolerance: float = TOLERANCE
    local: bool = False
    dtype: npt.DTypeLike = np.float64

    @property
    @abc.abstractmethod
    def stepper_class(self) -> type[Stepper[Any]]:
        """The kind of stepper."""

    @property
    def name(self) -> str:
        """What a checkpoint knows it by: its class, its order and its own parameters."""
        options = ("order", "start", "system", "history", "tolerance", "local", "dtype")
        own: list[str] = [field.name for field in fields(self)] if is_dataclass(self) else []
        parameters = [f"{name}={getattr(self, name)!r}" for name in own if name not in options]
        if self.local:
            parameters.append("local=True")
        if np.dtype(self.dtype) != REAL:
            parameters.append(f"dtype={np.dtype(self.dtype)}")
        return f"{type(self).__name__}({', '.join([f'order={int(self.order)}', *parameters])})"

    @property
    def is_implicit(self) -> bool:
        """Whether its steps solve a system."""
        return self.mass_factor(1.0) is not None

    def mass_factor(self, dt: float) -> float | None:
        """As `Stepper.mass_factor`."""
        return self.stepper_class.mass_factor(dt)

    def step_limit(self, operator: Operator) -> float:
        """The longest stable step. Collective."""
        limit = self.stepper_class.step_limit(operator)
        if math.isinf(limit) and not self.is_implicit:
            raise TypeError(f"{self.stepper_class.__name__} is explicit, and so needs a LIMIT")
        return limit

    def why_unstable(self, dt: float, limit: float, T: float | None) -> str:
        """The message that refuses a step past the limit."""
        more = "" if T is None else f"at least {math.ceil(T / limit)} steps, or "
        remedy = "the step that the library picks when it is left out, or an Implicit method"
        if self.is_implicit:
            remedy = "Implicit(), which has no limit"
        return f"the step dt = {dt:.4g} is unstable: the limit is {limit:.4g}. Take {more}{remedy}"

    def check_options(self) -> None:
        """Refuse values that the options cannot have."""
        checks.one_of("history", self.history, ("auto", "full"))
        checks.within("tolerance", self.tolerance, 1e-13, 0.1)
        checks.one_of("start", self.start, ("l2", "ritz"))
        checks.one_of("system", self.system, ("auto", "monolithic", "condensed", "matrix-free"))

    def stepper(self, dynamics: Dynamics, path: str, options: PetscOptions) -> Stepper[Any]:
        """Its stepper for a right side, with a system on that path if it needs one. Collective."""
        kind = self.stepper_class
        if dynamics.damping.terms and not kind.TAKES_DAMPING:
            raise NotImplementedError(f"{self.name} takes no PML and no Absorbing boundary")
        mass_factor = self.mass_factor(dynamics.dt)
        if mass_factor is None:
            return kind(self, dynamics, None)
        equation = Equation(
            mass_factor,
            dynamics.instantaneous_operator(0),
            dynamics.damping,
            varies=dynamics.memory.varies,
            symmetric=dynamics.symmetric,
        )
        return kind(self, dynamics, make_system(path, equation, options))
