"""Takes the traces after each step, and makes the records from them when they are read."""

from typing import Any

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array
from ..base.parallel import everywhere, together
from ..dynamics import Dynamics, State
from ..mesh import geometry
from ..shot.load import Load
from ..shot.probe import Probe
from ..shot.receivers import Receivers
from ..shot.recording import Recording, shape_of
from ..shot.traces import Traces
from ..stepping.stepper import Stepper
from .law import Law, anisotropic_sites, shearless_sites
from .readers import StrainReader, VelocityReader
from .sampling import resampled, sample_times
from .sites import SiteSpace


class Recorder:
    """Each rank records its own cells' share at every step. Everything here is collective.

    Attributes:
        receivers: Where it records.
        recording: What.
        traces: Those that the records need, which is all that a checkpoint keeps. "u" and "v" are
            by receiver. "strain" is by site, and so is "first_change", which is k Q'(0).
        laws: What gives "sigma" or "pressure" from the strain. Without a law of its own, the
            pressure comes from "sigma".
        in_fluid: If it records "q", whether each site is in a fluid.
    """

    def __init__(self, dynamics: Dynamics, receivers: Receivers, recording: Recording) -> None:
        disc = dynamics.disc
        self.receivers = receivers
        self.recording = recording
        self.traces: dict[str, Traces] = {}
        self._comm = comm = disc.space.comm
        self._kinematics = disc.kinematics
        self._dt = dynamics.dt
        self._steps = 0
        self.laws: dict[str, Law] = {}

        names = recording.names if len(receivers.x) else ()
        for name in ("u", "v"):
            if name in names:
                self.traces[name] = Traces(
                    comm, len(receivers.x), receivers.own, disc.components, receivers.leads
                )
        if "u" in names:
            self._probe = Probe(disc.space, receivers.sites, disc.components)
        if "v" in names:
            self._velocity = VelocityReader(disc, receivers)
        if {"q", "sigma", "pressure"} & set(names):
            self._prepare_strain(dynamics)
        dynamics.tap = self._strain.tap if "strain" in self.traces else None

    def _prepare_strain(self, dynamics: Dynamics) -> None:
        disc, receivers, names = dynamics.disc, self.receivers, self.recording.names
        space = SiteSpace(disc.space, receivers.sites)
        if "pressure" in names and self._is_isotropic(dynamics, space):
            self.laws["pressure"] = Law.of_pressure(dynamics, space)
        wants_stress = "sigma" in names or ("pressure" in names and "pressure" not in self.laws)
        if wants_stress:
            self.laws["sigma"] = Law.of_stress(dynamics, space)
        if "q" in names:
            self.in_fluid = shearless_sites(dynamics, space)

        components = disc.strains if wants_stress or "q" in names else 1
        self._strain = StrainReader(dynamics, receivers, components)
        for name in ("strain", "first_change"):
            self.traces[name] = Traces(
                self._comm, receivers.site_count, receivers.site_numbers, components
            )

    def _is_isotropic(self, dynamics: Dynamics, space: SiteSpace) -> bool:
        """Whether the solid is so at all sites. In plane strain it must be."""
        anisotropic = self.receivers.sites.points[anisotropic_sites(dynamics, space)]
        with together(self._comm):
            if space.dim == 2 and len(anisotropic):
                i = anisotropic[0]
                raise ValueError(
                    f"the pressure at receiver {i}, at {geometry.place(self.receivers.x[i])}, is "
                    "unknown: the solid is anisotropic there, and a 2D stiffness does not give "
                    "the stress across the plane; record 'sigma'"
                )
        return everywhere(self._comm, not len(anisotropic))

    # During the run.

    def reserve(self, times: int) -> None:
        """Make room for the traces to reach so many times."""
        for name, traces in self.traces.items():
            if name != "first_change":
                traces.reserve(times)

    def record(self, stepper: Stepper[Any], state: State, load: Load) -> None:
        """Add the state to the traces: at t = 0, and then just after each step."""
        traces = self.traces
        if "u" in traces:
            self._probe.sample(state.u, traces["u"].new_rows())
        if "v" in traces:
            self._velocity.read(stepper, state, traces["v"].new_rows()[0])
        if "strain" in traces:
            self._strain.read(stepper.dynamics, state, load, traces["strain"].new_rows())
            if not state.step:
                change = traces["first_change"].new_rows()
                if stepper.dynamics.rule.order > 2:
                    self._strain.read_first_change(stepper, state, load, change)
        self._steps = state.step

    def restore(self, steps: int, slabs: dict[str, Array]) -> None:
        """Before any reading, go on from what the `traces` had `stored` after some steps."""
        for name, traces in self.traces.items():
            traces.restore(slabs[name])
        self._steps = steps

    # Reading.

    @property
    def times(self) -> Array:
        """Those of the records. Not collective."""
        if self.recording.sampling is None:
            return np.arange(self._steps + 1) * self._dt
        return sample_times(self._steps * self._dt, self.recording.sampling)

    def read(self, name: str) -> Array:
        """A record, of shape (times, receivers, *the quantity's), on every rank."""
        receivers, kinematics = self.receivers, self._kinematics
        total = np.zeros((len(self.times), len(receivers.x), *shape_of(name, kinematics)))
        if not total.size:
            return total
        if name in ("u", "v"):
            share = self.traces[name].values
        else:
            share = receivers.means(self._at_sites(name))
        if self.recording.sampling is not None:
            share = resampled(share, self._dt, self.recording.sampling)
        if name in ("q", "sigma") and kinematics.solid:
            share = np.tensordot(share, kinematics.table, 1)
        total[:, receivers.own] = share.reshape(*share.shape[:2], *total.shape[2:])
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def _at_sites(self, name: str) -> Array:
        """Q, Z or the pressure, of shape (steps + 1, sites, components)."""
        strains = self.traces["strain"].values
        if name == "q":
            strains = strains.copy()
            strains[:, self.in_fluid, 1:] = 0
            return strains
        if name in self.laws:
            return self.laws[name](strains, self.traces["first_change"].values[0])
        # The pressure of an anisotropic solid in 3D. The basis starts with I/√3.
        return self._at_sites("sigma")[..., :1] / -np.sqrt(3)
