"""Which history keeps a problem's past."""

import logging
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...model.kernels import Kernel, NotExponential
from ...space.coefficient import Coefficient, positive_definite
from ...space.discretisation import Discretisation
from ...space.kernel import GeneralKernel
from ...symbolic.scalars import scalars
from .compression import Compression
from .convolution import Convolution, integrated, replayed
from .filters import Terms, filter_for
from .history import Grid, History, Several
from .recursion import Recursion
from .sampled import Sampled
from .store import check_room
from .stretched import Stretched
from .terms import merged, named_terms, written_terms

log = logging.getLogger("dg_volterra")


def make_history(
    scheme: Discretisation, grid: Grid, full: bool, tolerance: float
) -> History | None:
    """The cheapest history for the problem's kernel, or the full one. Collective.

    Returns None if there is no memory.
    """
    choice = _Choice(scheme, grid, full, tolerance)
    parts = choice.parts()
    history = Several(parts) if len(parts) > 1 else parts[0] if parts else None
    if history is not None:
        _check_step(scheme, grid, history)
    return Stretched(scheme, grid.dt, history) if scheme.layer else history


class _Choice:
    def __init__(self, scheme: Discretisation, grid: Grid, full: bool, tolerance: float) -> None:
        self._scheme, self._grid, self._full, self._tolerance = scheme, grid, full, tolerance

    def parts(self) -> list[History]:
        scheme, grid, space = self._scheme, self._grid, self._scheme.space
        parts: list[History] = []
        sums: list[tuple[Coefficient, Terms]] = []
        for share in scheme.problem.kernels:
            modulus = (
                scheme.A if share.modulus is None else Coefficient.of(space, "A", share.modulus)
            )
            try:
                sums.append(
                    (modulus, named_terms(scheme, grid, self._tolerance, share.kernel, share.mask))
                )
            except NotExponential as reason:
                assert isinstance(share.kernel, Kernel)
                parts.append(self._unfitted(share.kernel, modulus, share.mask, reason))
        if scheme.problem.B is not None:
            B = scalars(scheme.problem.B)
            # The midpoint sum of the full history is the yardstick, and takes B as it is written.
            written = None if self._full and grid.staggered else written_terms(scheme, grid, B)
            if written is None:
                parts.append(self._general(GeneralKernel.of(space, B)))
            sums += written or []
            fastest = space.comm.allreduce(
                max((t.x.max() for _, t in written or []), default=0), max
            )
            if grid.staggered and fastest > 1 and space.comm.rank == 0:
                log.warning(
                    "B decays by exp(-%.3g) in a step, too fast for the paper's midpoint sum; "
                    "give it as a Prony kernel, or take more steps",
                    fastest,
                )
        # Whatever is a multiple of A, cell by cell, goes into one recursion.
        relative = []
        for modulus, terms in (pair for pair in sums if len(pair[1].c)):
            factors = np.ones((1, 1)) if modulus is scheme.A else modulus.share_of(scheme.A)
            if factors is None:
                parts.append(self._exponential(modulus, terms))
            else:
                relative.append(replace(terms, c=terms.c * factors))
        if relative:
            parts.append(self._exponential(scheme.A, merged(space.comm, relative)))
        return parts

    def _exponential(self, modulus: Coefficient, terms: Terms) -> History:
        weights, strains = filter_for(self._grid, terms), self._scheme.strains
        if not self._full:
            return Recursion(modulus, weights, strains)
        steps = self._grid.horizon("the full history")
        check_room(modulus.space, steps, strains)
        return Convolution(modulus, replayed(weights, steps), strains)

    def _general(self, kernel: GeneralKernel) -> History:
        compression = None if self._full else Compression.plan(kernel, self._grid, self._tolerance)
        if compression is None and not self._full:
            self._say(f"B does not compress to {self._tolerance:g}")
        return Sampled(kernel, self._grid, self._scheme.strains, compression)

    def _unfitted(
        self, kernel: Kernel, modulus: Coefficient, mask: Array | None, reason: NotExponential
    ) -> History:
        """A user's K that real exponentials do not fit."""
        scheme, grid = self._scheme, self._grid
        scale = -np.ones((1, 1)) if mask is None or not len(mask) else -1.0 * mask[None]
        if grid.order == 2:
            self._say(str(reason))
            check_room(scheme.space, grid.horizon("a Kernel"), scheme.strains)
            return Convolution(modulus, integrated(kernel, grid, scale), scheme.strains)
        try:
            kernel(0.0)
        except (ValueError, ArithmeticError):
            raise NotImplementedError(
                f"order 4 needs a Kernel that exponentials fit, or that is finite at 0, "
                f"but {reason}. Use order=2"
            ) from None

        def factors(t: Array, s: Array) -> Array:
            return np.asarray(kernel(np.maximum(t - s, 0)))[..., None]

        return self._general(GeneralKernel(scheme.space, factors, [modulus.scaled(scale)]))

    def _say(self, reason: str) -> None:
        if self._scheme.space.comm.rank == 0 and not self._full:
            log.warning("%s, so the full history is kept", reason)


def _check_step(scheme: Discretisation, grid: Grid, history: History) -> None:
    """Refuse a step whose modulus, with the share of B that acts at once, is not positive."""
    least = scheme.space.comm.allreduce(scheme.A.extreme(largest=False).min(initial=np.inf), min)
    for step in np.flatnonzero(history.reach() >= least).tolist():
        (scheme.A + history.present(step)).require(
            positive_definite,
            f"the step dt = {grid.dt:g} is too long for B, so take more steps: A + dt/2·B must be "
            f"positive definite, and at t = {(step + 1) * grid.dt:g} it is not",
        )
