"""The exponentials in a problem's kernel, cell by cell."""

from functools import partial

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere, together
from ...model.data import at_midpoints
from ...model.kernels import NamedKernel
from ...space.coefficient import Coefficient
from ...space.discretisation import Discretisation
from ...symbolic.exponentials import exponentials
from ...symbolic.scalars import ZERO
from ...symbolic.separation import filled
from .filters import Terms
from .history import Grid


def named_terms(
    scheme: Discretisation, grid: Grid, tolerance: float, kernel: NamedKernel, mask: Array | None
) -> Terms:
    """A named kernel's terms, relative to A, in the cells of `mask`. Collective."""
    msh, count = scheme.problem.mesh, len(scheme.space.degrees)
    cells = np.arange(count) if mask is None else np.flatnonzero(mask)
    T = grid.dt * grid.horizon(type(kernel).__name__) if kernel.needs_horizon else None
    with together(msh.comm):
        g, tau = np.broadcast_arrays(
            *kernel.exponentials(grid.dt, T, tolerance, partial(at_midpoints, msh, cells))
        )
    uniform = count == 0 or (len(cells) == count and g.shape[1] == 1)
    shape = msh.comm.allreduce(len(g), max), 1, 1 if uniform else count
    c, x = np.zeros(shape), np.ones(shape)
    if len(cells):
        # Past this ratio a term is instantaneous to rounding.
        ratio, where = np.minimum(grid.dt / tau, 1e30), slice(None) if uniform else cells
        c[: len(g), 0, where], x[: len(g), 0, where] = -g * ratio, np.where(g == 0, 1, ratio)
    return Terms(c, x, np.zeros(len(c), dtype=bool))


def written_terms(
    scheme: Discretisation, grid: Grid, B: Array
) -> list[tuple[Coefficient, Terms]] | None:
    """A kernel in UFL as Σ amplitude(x) exp(−rate (t − s)), with one rate in a cell. Collective.

    Returns None if it is not plainly that.
    """
    space, found = scheme.space, []
    for component in np.ndindex(B.shape):
        if (terms := exponentials(B[component])) is None:
            return None
        for amplitude, a, b in terms:
            forward, rate = (Coefficient.of(space, "B", e).cell_numbers() for e in (a, b))
            if forward is None or rate is None:
                return None
            if not everywhere(
                space.comm, np.allclose(-forward, rate, rtol=1e-15, atol=0) or not space.size
            ):
                return None
            match = [
                total for known, total in found if everywhere(space.comm, (known == rate).all())
            ]
            if not match:
                found.append((rate, total := filled(B.shape, ZERO)))
            (match[0] if match else total)[component] += amplitude
    one = np.full((1, 1, 1), grid.dt)
    return [
        (Coefficient.of(space, "B", total), Terms(one, one * rate, np.ones(1, bool)))
        for rate, total in found
    ]


def overlaid(parts: list[Terms]) -> Terms:
    """The terms of kernels whose cells, or components, do not overlap, in as few as will do."""
    shape = np.broadcast_shapes(*(part.c.shape[1:] for part in parts))
    c = np.zeros((max(len(part.c) for part in parts), *shape))
    x = np.ones_like(c)
    for part in parts:
        c[: len(part.c)] += part.c
        np.copyto(x[: len(part.c)], part.x, where=part.c != 0)
    return Terms(c, x, np.zeros(len(c), dtype=bool))


def concatenated(parts: list[Terms]) -> Terms:
    """All the terms."""
    shape = np.broadcast_shapes(*(a.shape[1:] for part in parts for a in (part.c, part.x)))

    def stack(arrays: list[Array]) -> Array:
        return np.concatenate([np.broadcast_to(a, (len(a), *shape)) for a in arrays])

    literal = np.concatenate([part.literal for part in parts])
    return Terms(stack([part.c for part in parts]), stack([part.x for part in parts]), literal)
