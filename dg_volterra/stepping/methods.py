"""The methods that a user chooses from."""

from dataclasses import dataclass
from typing import Any, override

import numpy as np
import numpy.typing as npt

from ..base import checks
from ..medium.memory.options import TOLERANCE
from .implicit_numerov import ImplicitNumerov
from .midpoint import Midpoint
from .numerov import Numerov
from .stepper import Method, Stepper
from .verlet import Verlet

_PRECISIONS = np.float64, np.float32


@dataclass(frozen=True)
class Implicit(Method):
    """An unconditionally stable method, which adds no numerical dissipation.

    Order 2 is the scheme of Karaa, Pani and Yadav's section 6, and costs one solve a step. Order 4
    is Numerov's method with a rational filter, and costs two solves and two products. It does have
    a limit with a PML, or with both `Absorbing` and memory.

    Neither `system` nor `history` changes the discrete solution by more than its tolerance.

    Attributes:
        order: 2 or 4.
        start: How u0 is projected: "l2", or "ritz" for the Ritz-Volterra projection.
        system: "monolithic" solves for (U, Q, Z) at once; "condensed" factors what is left when
            the cells' own unknowns are eliminated; "matrix-free" iterates with a compiled
            routine; "auto" picks the fastest that applies.
        history: "full" keeps every past Q; "auto" keeps as few fields as the kernel allows.
        tolerance: The relative error allowed in approximating the kernel.
    """

    order: int = 2
    start: str = "l2"
    system: str = "auto"
    history: str = "auto"
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        checks.one_of("order", self.order, (2, 4))
        self.check_options()

    @property
    @override
    def stepper_class(self) -> type[Stepper[Any]]:
        return Midpoint if self.order == 2 else ImplicitNumerov

    @override
    def why_unstable(self, dt: float, limit: float, T: float | None) -> str:
        return (
            f"the step dt = {dt:.4g} may be unstable: with a PML, or Absorbing and memory, "
            f"the limit of Implicit(order=4) is {limit:.4g}. Implicit(order=2) has none"
        )


@dataclass(frozen=True)
class Explicit(Method):
    """A method that solves no system, and whose step has a limit. It needs kappa = 0.

    For the largest eigenvalue λ of M⁻¹ K, order 2 costs one product a step and needs k² λ <= 4.
    Order 4 costs two and needs k² λ <= 12, or 10 with both `Absorbing` and memory.

    Attributes:
        order: 2 for central differences, or 4 for Numerov's method with a predictor.
        history: As for `Implicit`.
        tolerance: As for `Implicit`.
        local: Whether small, thin or fast cells take short steps of their own, so that the others
            can take long ones. `dt` and `steps` are then the long ones', at which the sources, the
            memory and the receivers are sampled.
        dtype: `np.float32` keeps the whole state in single precision, which is faster and takes
            less memory, and gives u to about 1e-5. The results come as doubles all the same.
    """

    order: int = 4
    history: str = "auto"
    tolerance: float = TOLERANCE
    local: bool = False
    dtype: npt.DTypeLike = np.float64

    def __post_init__(self) -> None:
        if not isinstance(self.local, bool | np.bool_):
            raise TypeError(f"local must be True or False, got {self.local!r}")
        if self.dtype is None or not any(np.dtype(kind) == self.dtype for kind in _PRECISIONS):
            raise ValueError(f"dtype must be np.float64 or np.float32, got {self.dtype!r}")
        checks.one_of("order", self.order, (2, 4))
        self.check_options()

    @property
    @override
    def stepper_class(self) -> type[Stepper[Any]]:
        return Verlet if self.order == 2 else Numerov


PAPER = Implicit()
"""The default method."""
