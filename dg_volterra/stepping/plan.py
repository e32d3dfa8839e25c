"""From a method and a problem to a stepper that is ready to go."""

import math
from collections.abc import Callable
from functools import partial

from ..model.problem import Problem
from ..space.damping import Damping
from ..space.flux import Flux
from ..space.space import Degree
from .fourth import Filtered, Numerov
from .histories import Grid, make_history
from .methods import Explicit, Implicit
from .midpoint import Midpoint
from .ritz import ritz_start
from .spectrum import largest_eigenvalue
from .stepper import Stepper
from .systems import PetscOptions, discretise, make_operator, make_system
from .verlet import Verlet

SAFETY = 0.9
"""The share of its limit that an explicit step takes when it is left to the library."""


class Plan:
    """A stepper, and what was decided on the way to it. Making one is collective.

    Attributes:
        path: "monolithic", "condensed" or "matrix-free".
        grid: The step and, if there is a final time, the number of steps.
        limit: The longest stable step.
    """

    def __init__(
        self,
        problem: Problem,
        degree: Degree,
        flux: Flux | None,
        method: Implicit | Explicit,
        dt: float | None,
        T: float | None,
        options: PetscOptions,
    ) -> None:
        self.limit = math.inf
        build: Callable[..., Stepper]
        if isinstance(method, Implicit):
            if dt is None:
                raise ValueError(
                    "an implicit method has no step of its own: give steps, or dt to a Solver"
                )
            implicit = Midpoint if method.order == 2 else Filtered
            scheme, self.path = discretise(
                problem, degree, flux, method.system, implicit.shift(dt), options
            )
            build = partial(
                implicit, system=partial(make_system, scheme, self.path, options=options)
            )
        else:
            _check_explicit(flux, options)
            explicit = Verlet if method.order == 2 else Numerov
            scheme, self.path = discretise(problem, degree, flux, "auto", None, options)
            build = partial(explicit, operator=(operator := make_operator(scheme, self.path)))
            damped = method.order == 4 and Numerov.needs_damped_limit(scheme)
            self.limit = _limit(
                Numerov.DAMPED_LIMIT if damped else explicit.LIMIT,
                largest_eigenvalue(scheme, operator),
            )
            dt = self._explicit_step(dt, T)
        steps = None if T is None else math.floor(T / dt * (1 + 1e-12))
        if steps == 0:
            raise ValueError(f"T = {T:g} is shorter than one step of dt = {dt:g}")
        self.grid = Grid(
            dt, steps, method.order, staggered=isinstance(method, Implicit) and method.order == 2
        )
        history = make_history(scheme, self.grid, method.history == "full", method.tolerance)
        self.stepper, self._method = build(scheme, dt, history), method
        if isinstance(self.stepper, Filtered) and Filtered.needs_damped_limit(scheme):
            self._check_damped(dt)

    def _check_damped(self, dt: float) -> None:
        """The implicit method of order 4 has a limit, from the damped cells alone."""
        scheme = self.stepper.scheme
        largest = largest_eigenvalue(scheme, self.stepper.operator, Damping.cells(scheme))
        self.limit = _limit(Filtered.DAMPED_LIMIT, largest)
        if dt > self.limit:
            self.stepper.close()
            raise ValueError(
                f"the step dt = {dt:.4g} may be unstable: with a PML, or Absorbing and memory, "
                f"the limit of Implicit(order=4) is {self.limit:.4g}. Implicit(order=2) has none"
            )

    def start(self) -> None:
        """Give the stepper the initial data. Collective."""
        scheme = self.stepper.scheme
        ritz = isinstance(self._method, Implicit) and self._method.start == "ritz"
        u = ritz_start(scheme) if ritz else scheme.project("u0", scheme.problem.u0)
        self.stepper.start(u, scheme.project("u1", scheme.problem.u1))

    def _explicit_step(self, dt: float | None, T: float | None) -> float:
        if dt is None:
            # Three digits, or rounding in the limit would make the step depend on the ranks.
            dt = float(f"{SAFETY * self.limit:.2e}")
            return dt if T is None else T / math.ceil(T / dt)
        if dt > self.limit:
            more = "" if T is None else f"at least {math.ceil(T / self.limit)} steps, or "
            raise ValueError(
                f"the step dt = {dt:.4g} is unstable: the limit is {self.limit:.4g}. Take {more}"
                "the step that the library picks when it is left out, or an Implicit method"
            )
        return dt


def _limit(bound: float, eigenvalue: float) -> float:
    """The longest step for which dt² λ <= bound, less a margin for the error in λ."""
    return math.sqrt(bound / eigenvalue) / 1.01


def _check_explicit(flux: Flux | None, options: PetscOptions) -> None:
    if isinstance(flux, Flux) and flux.kappa > 0:
        raise NotImplementedError(
            "with kappa > 0 every product needs a solve for sigma, so no step is explicit; "
            "use kappa=0, or an Implicit method"
        )
    if options:
        raise ValueError("an Explicit method solves no system, so it takes no petsc_options")
