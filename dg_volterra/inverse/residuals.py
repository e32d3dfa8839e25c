"""What drives an adjoint run: the misfit's derivative, taken back from a record to the steps."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from ..base.parallel import everywhere
from ..dynamics import Dynamics
from ..medium.damping import damped_cells
from ..operators.operator import Known
from ..records import Recorder
from ..records.sampling import resampled_transposed
from ..shot.load import Forcing
from ..shot.probe import Probe
from .gradient import Gradient
from .site_law import law_transposed


class Residuals:
    """The derivatives of the misfit by the values at the receivers' sites. All is collective.

    Each has the shape (sites, components), after any axis for the steps n.

    Attributes:
        on_u: By Uⁿ. It goes one step past the last, as a velocity does.
        on_predicted: By the predictor of Uⁿ, likewise.
        on_strain: By Qⁿ, likewise, or None.
        on_kv: By k V⁰.
        on_first_change: By k Q'(0), or None.
        on_accelerations: By a⁰, and by a at half a step.
    """

    def __init__(
        self, dynamics: Dynamics, recorder: Recorder, gradient: Gradient, on_record: Array
    ) -> None:
        """`on_record` is the derivative by the recorder's first record, which is complete."""
        self._dynamics = dynamics
        self._disc = disc = dynamics.disc
        name, sampling = recorder.recording.names[0], recorder.recording.sampling
        sites, steps = recorder.receivers.sites, dynamics.rule.grid.horizon("a gradient")

        on_record = on_record[:, sites.points]
        if name in ("q", "sigma") and disc.kinematics.solid:
            on_record = np.tensordot(on_record, disc.kinematics.table, ((2, 3), (1, 2)))
        on_sites = np.atleast_3d(on_record) * sites.shares[:, None]
        if sampling is not None:
            on_sites = resampled_transposed(on_sites, steps, dynamics.dt, sampling)

        shape = len(sites.cells), disc.components
        self.on_u, self.on_predicted = np.zeros((2, steps + 2, *shape))
        self.on_kv, self.on_accelerations = np.zeros(shape), np.zeros((2, *shape))
        self.on_strain: Array | None = None
        self.on_first_change: Array | None = None
        if name == "u":
            self.on_u[:-1] = on_sites
        elif name == "v":
            self._take_velocity(on_sites / dynamics.dt, damped_cells(disc)[sites.cells])
        elif len(recorder.receivers.x):  # Without any, it has recorded no strain.
            on_strain = self._take_strain(recorder, gradient, on_sites)
            self.on_strain = np.pad(on_strain, [(0, 1), (0, 0), (0, 0)])
            self._densities = Probe(disc.space, sites.apart(), disc.strains, disc.unit_mass.inverse)
            self._stress = disc.space.zeros(disc.strains)
            self._stressed_batches = disc.space.batches_with(sites.cells)
            # In a PML, only the explicit steps of a solid read the strain that the material sees.
            reads_stretched = disc.kinematics.solid and not dynamics.rule.staggered
            in_pml = disc.pml.cells[sites.cells].any()
            self._acts_as_stress = reads_stretched or everywhere(disc.space.comm, not in_pml)

        self._values = Probe(disc.space, sites.apart(), disc.components)
        self._force = disc.space.zeros(disc.components)

    def _take_velocity(self, on_kv: Array, is_damped: Array) -> None:
        """The transpose of the stepper's `velocity_terms`, written in U and its predictor."""
        rule, on_u = self._dynamics.rule, self.on_u
        if rule.staggered:  # k Vⁿ = 2 (Uⁿ − Uⁿ⁻¹) − k Vⁿ⁻¹
            on_kv = alternating_sums(on_kv)
        self.on_kv += on_kv[0]
        later = on_kv[1:]
        if rule.staggered:
            on_u[1:-1] += 2 * later
            on_u[:-2] -= 2 * later
            return
        centred = later * (is_damped | (rule.order == 2))[:, None]
        self.on_predicted[2:] += centred / 2
        on_u[:-2] -= centred / 2

        # Elsewhere k Vⁿ = Uⁿ − Uⁿ⁻¹ + (7 aⁿ + 6 aⁿ⁻¹ − aⁿ⁻²)/24.
        rest = later - centred
        on_u[1:-1] += rest
        on_u[:-2] -= rest
        on_a = np.zeros_like(on_u)  # From a⁻¹ on.
        on_a[2:] += 7 / 24 * rest
        on_a[1:-1] += 6 / 24 * rest
        on_a[:-2] -= rest / 24
        # a⁻¹ = 6 a⁰ − 8 a^{1/2} + 3 a¹, and from a¹ on, aⁿ = U*ⁿ⁺¹ − 2 Uⁿ + Uⁿ⁻¹.
        self.on_accelerations[:] = on_a[1] + 6 * on_a[0], -8 * on_a[0]
        on_a[2] += 3 * on_a[0]
        self.on_predicted[2:] += on_a[2:]
        on_u[1:-1] -= 2 * on_a[2:]
        on_u[:-2] += on_a[2:]

    def _take_strain(self, recorder: Recorder, gradient: Gradient, on_sites: Array) -> Array:
        """The derivative by Qⁿ, through the recorder's way from that to its first record."""
        name, strains = recorder.recording.names[0], self._disc.strains

        def padded(values: Array) -> Array:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, strains - values.shape[-1])])

        if name == "q":
            on_sites[:, recorder.in_fluid, 1:] = 0
            return on_sites
        if name == "pressure" and "sigma" in recorder.laws:  # In 3D, it may be anisotropic.
            name, on_sites = "sigma", padded(on_sites / -np.sqrt(3))
        traces = recorder.traces["strain"].values, recorder.traces["first_change"].values[0]
        found = law_transposed(self._dynamics, recorder.laws[name], gradient, *traces, on_sites)
        on_strain, self.on_first_change = map(padded, found)
        return on_strain

    def forcing(self, on_u: Array, on_strain: Array | None) -> Forcing:
        """That for which k² (F − K(0)) is the derivative by U. The next call overwrites it."""
        scale, force = self._dynamics.dt**-2, self._force
        if on_strain is None:
            force[self._values.touched] = 0
            self._values.inject(np.multiply(scale, on_u, order="C"), force)
            return Forcing(force)
        self._stress[self._densities.touched] = 0
        self._densities.inject(np.multiply(-scale, on_strain, order="C"), self._stress)
        if self._acts_as_stress:
            return Forcing(stress=self._stress, stressed_batches=self._stressed_batches)
        return Forcing(-divergence(self._dynamics, self._stress))

    def field(self, on_values: Array) -> Array:
        """The derivative by a field of u's kind, from that by its values at the sites."""
        return self._injected(self._values.inject, on_values, self._disc.components)

    def stress(self, on_strain: Array | None) -> Array:
        """The Z for which ∫ Z·Q is the same as these weights times Q at the sites."""
        if on_strain is None:
            return self._dynamics.zero_strain()
        return self._injected(self._densities.inject, on_strain, self._disc.strains)

    def _injected(
        self, inject: Callable[[Array, Array], None], values: Array, components: int
    ) -> Array:
        field = self._disc.space.zeros(components)
        inject(np.ascontiguousarray(values), field)
        return field


def alternating_sums(series: Array) -> Array:
    """For each n, Σ_{m>=n} (−1)^(m−n) series[m]."""
    signs = (1 - 2 * (np.arange(len(series)) % 2)).reshape(-1, 1, 1)
    return signs * np.cumsum((signs * series)[::-1], axis=0)[::-1]


def divergence(dynamics: Dynamics, stress: Array) -> Array:
    """The derivative of ∫ Z·Q(u) by u, with no stretching, as a new field. Collective."""
    u, out = (dynamics.disc.space.zeros(dynamics.disc.components) for _ in range(2))
    dynamics.operator.apply(u, Known(stress=stress), out=out)
    return out
