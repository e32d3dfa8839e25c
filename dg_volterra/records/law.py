"""The material's law at the receivers' sites: from the traces of the strain to the stress."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from ..base.arrays import Array, chunks
from ..base.parallel import everywhere
from ..dynamics import Dynamics
from ..medium.coefficient import Coefficient
from ..shot.traces import Traces
from ..symbolic.scalars import Expr, scalars
from .memory import parts_of_kernel, times_modulus
from .sites import SiteSpace

_ROUNDING = 1e-9
"""A modulus that is within this share of an isotropic one counts as isotropic."""

_SOME_TIMES = [(1, 0.93), (0.71, 0.37), (0.29, 0.02)]
"""Pairs (t, s) at which a written kernel is looked at, as shares of the step and of T."""

_lowered: WeakKeyDictionary[Dynamics, dict[tuple[str, int], Array]] = WeakKeyDictionary()
"""The entries of each run's moduli, by the law's name and the modulus's id."""


def _once(
    dynamics: Dynamics, name: str, entries: Callable[[Expr], Array]
) -> Callable[[Expr], Array]:
    """`entries`, which then lowers each of the run's moduli only once for all its shots."""
    known, given = _lowered.setdefault(dynamics, {}), dynamics.medium.given
    lasting = [given.A, given.B, *(share.modulus for share in given.kernels)]

    def remembered(modulus: Expr) -> Array:
        if not any(modulus is each for each in lasting):
            return entries(modulus)
        if (key := (name, id(modulus))) not in known:
            known[key] = entries(modulus)
        return known[key]

    return remembered


class Law:
    """Z = A Q + e at the sites. It works only when it is read, and takes in each step once.

    Everything here is collective.

    Attributes:
        space: The sites.
        entries: From A, B or a part of A, to the `scalars` that stand for it.
        components: Those of the strain on which these act.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        space: SiteSpace,
        entries: Callable[[Expr], Array],
        components: int,
    ) -> None:
        """The arguments are those of `parts_of_kernel`."""
        self.space = space
        self.entries = entries
        self.components = components
        self._staggered = dynamics.rule.staggered
        self._A = Coefficient.of(space, "A", entries(dynamics.medium.given.A))
        self._parts = parts_of_kernel(dynamics, space, entries, components)
        # A rank has no recursion if its own sites have none, but must still join the others' calls.
        self._remembers = space.comm.allreduce(bool(self._parts), max)
        self._stress: Traces | None = None

    @classmethod
    def of_stress(cls, dynamics: Dynamics, space: SiteSpace) -> "Law":
        """The whole law."""
        return cls(dynamics, space, _once(dynamics, "sigma", scalars), dynamics.disc.strains)

    @classmethod
    def of_pressure(cls, dynamics: Dynamics, space: SiteSpace) -> "Law":
        """For an isotropic solid, the law from Q's first component to the pressure."""
        dim = space.dim

        def entries(modulus: Expr) -> Array:
            # See `docs/theory/records.md#the-pressure`.
            volume, shear = (modulus[0, 0], modulus[1, 1]) if modulus.ufl_shape else (modulus,) * 2
            bulk = volume / 3 if dim == 3 else (volume - shear / 3) / 2
            return scalars(-np.sqrt(dim).item() * bulk)

        return cls(dynamics, space, _once(dynamics, "pressure", entries), 1)

    def __call__(self, strains: Array, first_change: Array) -> Array:
        """The stress, of shape (times, sites, components), which the caller must not change.

        Args:
            strains: Q at all steps so far, which must start with those of the last call.
            first_change: k Q'(0), of shape (sites, components).
        """
        strains = strains[..., : self.components]
        if not self._remembers:
            return times_modulus(self._A, strains)
        # A call that is broken off, as by Ctrl-C, leaves None, and so the next one starts afresh.
        stress, self._stress = self._stress, None
        comm, sites = self.space.comm, self.space.size
        if comm.allreduce(stress is None, max) or stress is None:
            stress = Traces(comm, sites, np.arange(sites), self.components)
            stress.reserve(len(strains))
            stress.new_rows()[:] = times_modulus(self._A, strains[:1])
            for part in self._parts:
                part.start(strains[0], first_change[:, : self.components])

        done = len(stress.values) - 1
        most_numbers = comm.allreduce(sites * self.components, max)
        for block in chunks(len(strains) - 1 - done, most_numbers):
            step = done + block.start
            ends = strains[step : done + block.stop + 1]
            samples = (ends[:-1] + ends[1:]) / 2 if self._staggered else ends[1:]
            rows = stress.new_rows(len(samples))
            rows += times_modulus(self._A, ends[1:])
            for part in self._parts:
                rows += part.advance(step, samples)
        self._stress = stress
        return stress.values


def anisotropic_sites(dynamics: Dynamics, space: SiteSpace) -> Array:
    """Whether a solid's A or B is anisotropic, at each site. Collective.

    A named kernel relaxes all of A, or a part of an isotropic one, so it needs no look.
    """
    given, grid = dynamics.medium.given, dynamics.rule.grid
    moduli = []
    # The run keeps an isotropic A as two numbers, and then that needs no look either.
    if not everywhere(space.comm, all(block.shape[-1] <= 2 for block in dynamics.medium.A.blocks)):
        moduli.append(Coefficient.of(space, "A", _once(dynamics, "sigma", scalars)(given.A)))
    if given.B is not None and given.B.ufl_shape:
        B = scalars(given.B)
        for unit in (grid.dt, grid.dt * (grid.steps or 1)):
            moduli += [
                Coefficient.of(space, "B", B, t=t * unit, s=s * unit) for t, s in _SOME_TIMES
            ]
    found = np.zeros(space.size, bool)
    for modulus in moduli:
        for values in modulus.values:
            found |= ~_is_isotropic(values[:, 0])
    return found


def _is_isotropic(matrices: Array) -> Array:
    """Whether each is diagonal, with one entry for all components but the first."""
    size = matrices.shape[-1]
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)[:, np.minimum(np.arange(size), 1)]
    rest = matrices - diagonal[:, None] * np.eye(size)
    return np.abs(rest).max(axis=(1, 2)) <= _ROUNDING * np.abs(diagonal).max(axis=1)


def shearless_sites(dynamics: Dynamics, space: SiteSpace) -> Array:
    """Whether each site is in a fluid, where only the trace of Q has a meaning. Collective."""
    found = np.zeros(space.size, bool)
    if dynamics.disc.kinematics.solid:
        for values in Coefficient.of(space, "A", dynamics.medium.given.A).values:
            found |= np.abs(values[:, 0, -1, -1]) <= 1e-13 * values[:, 0, 0, 0]
    return found
