"""The exponentials in a problem's kernel, cell by cell."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere, together
from ...base.time_grid import TimeGrid
from ...mesh.regions import owned_cells
from ...model.data import at_midpoints
from ...model.kernels import Kernel, RelaxationKernel
from ...model.relaxing import Relaxing
from ...space.space import Space
from ...symbolic.exponentials import exponentials
from ...symbolic.scalars import ZERO, Expr
from ...symbolic.separation import filled
from ..coefficient import Coefficient
from .options import MemoryOptions
from .weights import Exponentials


def horizon_of(kernel: RelaxationKernel, grid: TimeGrid) -> float | None:
    """The time up to which a kernel is fitted, if it needs one."""
    return grid.dt * grid.horizon(type(kernel).__name__) if kernel.needs_horizon else None


def rates_in_steps(dt: float, tau: Array) -> Array:
    """x = dt/tau, up to where a term is instantaneous to rounding."""
    return np.minimum(dt / tau, 1e30)


def of_named_kernel(
    share: Relaxing, place: int, grid: TimeGrid, options: MemoryOptions
) -> Exponentials:
    """The terms of a named kernel's −K, which has that `place` among the kernels. Collective."""
    msh, kernel = share.mesh, share.kernel
    owned = owned_cells(msh)
    cells = np.arange(owned) if share.cells is None else share.cells
    T = horizon_of(kernel, grid)
    series = partial(
        kernel.exponentials, grid.dt, T, options.tolerance, partial(at_midpoints, msh, cells)
    )
    if isinstance(kernel, Kernel) and T is not None:
        misfit = partial(kernel.misfit, dt=grid.dt, T=T)
        g, tau = _shared_fit(msh.comm, series, misfit, options, str(place))
    else:
        with together(msh.comm):
            g, tau = np.broadcast_arrays(*series())
            _check_series(kernel, g, tau, len(cells))
    uniform = owned == 0 or (len(cells) == owned and g.shape[1] == 1)
    shape = msh.comm.allreduce(len(g), max), 1, 1 if uniform else owned
    c = np.zeros(shape)
    x = np.ones(shape)
    if len(cells):
        ratio = rates_in_steps(grid.dt, tau)
        where = slice(None) if uniform else cells
        c[: len(g), 0, where] = -g * ratio
        x[: len(g), 0, where] = np.where(g == 0, 1, ratio)
    return Exponentials(c, x, paper_sum=np.zeros(len(c), dtype=bool))


def _check_series(kernel: RelaxationKernel, g: Array, tau: Array, cells: int) -> None:
    """Refuse what `exponentials` must not return."""
    name = f"{type(kernel).__name__}.exponentials"
    if g.ndim != 2 or g.shape[1] not in (1, cells):
        raise TypeError(f"{name} must give the shape (terms, 1 or {cells} cells), got {g.shape}")
    if not (np.isfinite(g) & ((tau > 0) | (g == 0))).all():
        raise ValueError(f"{name} must give finite weights and positive times")


def _shared_fit(
    comm: MPI.Comm,
    fit: Callable[[], tuple[Array, Array]],
    misfit: Callable[[Array, Array], float],
    options: MemoryOptions,
    key: str,
) -> tuple[Array, Array]:
    """A `Kernel`'s sum from `options.fits` if it meets the tolerance, or else a new one, put there.

    The least-squares problem behind it is so ill-conditioned that another BLAS, or another CPU,
    finds other terms for the same tolerance. Memory variables belong to their terms, so all ranks
    share one sum, and a checkpoint carries it.
    """
    found = options.fits.pop(key, None)
    with together(comm):
        if comm.rank == 0 and (found is None or misfit(*np.array(found)) > options.tolerance):
            found = [column.ravel().tolist() for column in fit()]
    options.fits[key] = comm.bcast(found)
    g, tau = np.array(options.fits[key])
    return g[:, None], tau[:, None]


def of_written_kernel(
    space: Space, dt: float, B: Array
) -> list[tuple[Coefficient, Exponentials]] | None:
    """A kernel in UFL as Σ amplitude(x) exp(−rate (t − s)), with one rate in a cell. Collective.

    Returns each amplitude with its exponential, or None if the kernel is not plainly of that form.
    """
    rates: list[Array] = []
    amplitudes: list[Array] = []

    def amplitude_of(rate: Array) -> Array:
        for known, amplitude in zip(rates, amplitudes, strict=True):
            if everywhere(space.comm, (known == rate).all()):
                return amplitude
        rates.append(rate)
        amplitudes.append(filled(B.shape, ZERO))
        return amplitudes[-1]

    for component in np.ndindex(B.shape):
        terms = exponentials(B[component])
        if terms is None:
            return None
        for factor, rate_in_t, rate_in_s in terms:
            rate = _decay_rate(space, rate_in_t, rate_in_s)
            if rate is None:
                return None
            amplitude_of(rate)[component] += factor
    c = np.full((1, 1, 1), dt)
    return [
        (Coefficient.of(space, "B", amplitude), Exponentials(c, c * rate, np.ones(1, bool)))
        for rate, amplitude in zip(rates, amplitudes, strict=True)
    ]


def _decay_rate(space: Space, rate_in_t: Expr, rate_in_s: Expr) -> Array | None:
    """Each cell's r, if exp(a t + b s) is exp(−r (t − s)) with one r in a cell. Collective."""
    a, b = (Coefficient.of(space, "B", rate).cell_numbers() for rate in (rate_in_t, rate_in_s))
    if a is None or b is None:
        return None
    opposite = np.allclose(-a, b, rtol=1e-15, atol=0) or not space.size
    return b if everywhere(space.comm, opposite) else None


def merged(comm: MPI.Comm, parts: list[Exponentials], one_rate: bool = False) -> Exponentials:
    """All the terms, in as few as will do. Collective.

    Terms of two parts share a variable if, wherever both act, they have the same rate. With
    `one_rate`, a term that acts on any component of a cell counts as acting on all of them.
    """

    def acts(c: Array) -> Array:
        return (c != 0).any(axis=-2, keepdims=True) if one_rate else c != 0

    shape = np.broadcast_shapes(*(a.shape[1:] for part in parts for a in (part.c, part.x)))
    total = Exponentials(np.zeros((0, *shape)), np.zeros((0, *shape)), np.zeros(0, bool))
    for part in parts:
        c, x = (np.broadcast_to(a, (len(a), *shape)) for a in (part.c, part.x))
        is_new = np.ones(len(c), bool)
        is_free = np.ones(len(total.c), bool)
        for j in range(len(c) if len(total.c) else 0):
            same_rate = np.isclose(total.x, x[j], rtol=1e-14, atol=0)
            fits = (~acts(total.c) | ~acts(c[j]) | same_rate).all(axis=(1, 2))
            fits &= is_free & (total.paper_sum == part.paper_sum[j])
            comm.Allreduce(MPI.IN_PLACE, fits, MPI.LAND)
            if fits.any():
                i = fits.argmax()
                total.c[i] += c[j]
                np.copyto(total.x[i], x[j], where=acts(c[j]))
                is_new[j] = False
                is_free[i] = False
        total = Exponentials(
            c=np.concatenate([total.c, c[is_new]]),
            x=np.concatenate([total.x, x[is_new]]),
            paper_sum=np.concatenate([total.paper_sum, part.paper_sum[is_new]]),
        )
    return total
