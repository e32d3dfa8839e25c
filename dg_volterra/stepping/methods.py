"""The methods that a user chooses from."""

from dataclasses import dataclass

from ..base import checks

TOLERANCE = 1e-8


def _check(order: int, history: str, tolerance: float) -> None:
    checks.one_of("order", order, (2, 4))
    checks.one_of("history", history, ("auto", "full"))
    checks.within("tolerance", tolerance, 1e-13, 0.1)


@dataclass(frozen=True)
class Implicit:
    """An unconditionally stable method. Order 2 is the paper's scheme.

    Order 4 does have a limit with a PML, or with both `Absorbing` and memory.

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
        _check(self.order, self.history, self.tolerance)
        checks.one_of("start", self.start, ("l2", "ritz"))
        checks.one_of("system", self.system, ("auto", "monolithic", "condensed", "matrix-free"))


@dataclass(frozen=True)
class Explicit:
    """A method that solves no system, and whose step has a limit. It needs kappa = 0.

    Attributes:
        order: 2 for central differences, or 4 for Numerov's method with a predictor.
        history: As for `Implicit`.
        tolerance: As for `Implicit`.
    """

    order: int = 4
    history: str = "auto"
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        _check(self.order, self.history, self.tolerance)
