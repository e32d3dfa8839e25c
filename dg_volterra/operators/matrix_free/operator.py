"""The matrix-free operator, as Python calls it."""

import copy
import ctypes
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere, together
from ...medium.coefficient import Coefficient
from ...medium.medium import Medium
from ...medium.memory.relax import Relaxation
from ...medium.pml.solid import SolidStretching
from ...medium.pml.stretching import Stretching
from ...native.riders import RIDER, Rider
from ...native.structs import address, table_address, table_of
from ...native.updates import Update, encoded
from ..operator import NOTHING, Known
from .geometry import flux_struct, metric_struct, pack_flux
from .layout import Layout
from .mortars import mortars_are_flat
from .routine import FIELDS, GROUP, PASSES, TASK, passes, task_runner

_NO_RIDER = RIDER()


def why_unsupported(medium: Medium) -> str | None:
    """Why the routine cannot apply a medium's operator, or None if it can. Collective."""
    if not medium.facets.ldg:
        return "it applies the LDG operator, which has kappa = 0"
    if not everywhere(medium.space.comm, mortars_are_flat(medium.disc)):
        return "the degree changes across a facet that is curved or not a parallelogram"
    return None


class MatrixFree:
    """An `Operator` for the LDG method that stores no matrix. Everything here is collective."""

    def __init__(self, layout: Layout, medium: Medium) -> None:
        self.medium = medium
        self._layout = layout
        self._dtype = medium.space.dtype
        space, traces = medium.space, layout.traces
        with together(space.comm):
            self._exchange = None
            if space.comm.size > 1 or medium.disc.border.any():
                self._exchange = traces.exchange(traces.mortars.stand_ins(medium.facets))
            self._fluxes = [
                pack_flux(medium, group, metric, traces.piece_of)
                for group, metric in zip(space.groups, layout.metrics, strict=True)
            ]
            self._run = task_runner(space.dtype)
        self._fields = FIELDS(
            traces=address(traces.traces, space.dtype),
            inflows=address(traces.inflows, space.dtype),
            trace_stride=traces.traces.shape[1] // space.lanes,
        )
        self._variants: dict[tuple[object, ...], list[int]] = {}
        self._relaxation: Relaxation | None = None
        self._stretching: Stretching | SolidStretching | None = None
        self._bind(medium.A)

    def with_modulus(self, modulus: Coefficient) -> Self:
        """As `Operator.with_modulus`."""
        other = copy.copy(self)
        other._bind(modulus)
        return other

    def fused_with(
        self,
        stretching: Stretching | SolidStretching | None,
        relaxation: Relaxation | None,
        modulus: Coefficient,
    ) -> Self:
        """The operator whose sweep has these two stages too, between gradient and modulus.

        Its products take the stages' variables from their `Known`.
        """
        other = copy.copy(self)
        other._stretching = stretching
        other._relaxation = relaxation
        other._bind(modulus)
        return other

    def apply(
        self,
        u: Array,
        known: Known = NOTHING,
        *,
        out: Array | None = None,
        q: Array | None = None,
        commit: bool = False,
        inertia: Array | None = None,
        mass_factor: float = 0.0,
    ) -> None:
        """As `Operator.apply`. In the same sweep it adds mass_factor · M `inertia` to `out`."""
        fields = self._fields
        fields.inertia = address(inertia, self._dtype)
        fields.mass_factor = mass_factor
        fields.updates = None
        self._sweep(u, known, out, q, commit)

    def accelerate(
        self,
        u: Array,
        known: Known,
        out: Array,
        scale: float,
        *,
        q: Array | None = None,
        updates: Sequence[Update] = (),
        commit: bool = False,
        rider: Rider | None = None,
        then: Sequence[Update] = (),
    ) -> None:
        """As `Operator.accelerate`, in one sweep. That does a rider's work too, and `then` more."""
        fields = self._fields
        fields.inertia = None
        fields.acceleration_scale = scale
        fields.updates = encoded(updates, self._dtype)
        fields.then = encoded(then, self._dtype) if then else None
        fields.rider = _NO_RIDER if rider is None else rider.struct
        self._sweep(u, known, out, q, commit)

    def tables(self, i: int) -> dict[str, Array]:
        """A group's tables for `struct group`, by member, on the axes (batches, ..., lanes)."""
        group, mass = self.medium.space.groups[i], self.medium.mass
        structs = {"metric": self._layout.metrics[i], "flux": self._fluxes[i]}
        shape = group.batches, -1, group.lanes
        tables = {name: table.view(self._dtype).reshape(shape) for name, table in structs.items()}
        masses = {"mass": mass.packed[i], "inverse_mass": mass.inverse.packed[i]}
        return tables | masses | {"modulus": self._moduli[i]}

    def close(self) -> None:
        """It has nothing to free but the messages of its `Layout`, which outlives it."""

    def _sweep(
        self, u: Array, known: Known, out: Array | None, q: Array | None, commit: bool
    ) -> None:
        fields, traces, run = self._fields, self._layout.traces, self._run
        fields.u = address(u, self._dtype)
        fields.out = address(out, self._dtype)
        fields.q = address(q, self._dtype)
        fields.commit = commit
        fields.force = address(known.force, self._dtype)
        fields.known_stress = address(known.stress, self._dtype)
        fields.stressed_batches = address(known.stressed_batches, np.bool_)
        fields.memory_variables = address(known.memory_variables, self._dtype)
        fields.pml_variables = address(known.pml_variables, self._dtype)
        fields.material_strain = address(known.material_strain, self._dtype)
        fields.is_read_soon = known.is_read_soon
        fields.taps, fields.tapped = (None, None) if known.tap is None else known.tap.opened()
        traces.impose(known.dirichlet)
        if (exchange := self._exchange) is None:
            run(*self._all_tasks, fields)
            return

        # Each message travels while the rank does work that does not need it.
        border_traces, near_border, border_cells, interior, border_fluxes = self._phases
        run(*border_traces, fields)
        exchange.send_traces()
        run(*near_border, fields)
        exchange.receive_traces()
        run(*border_cells, fields)
        if out is None:
            run(*interior, fields)
            return
        exchange.send_inflows()
        run(*interior, fields)
        exchange.receive_inflows()
        run(*border_fluxes, fields)

    def _bind(self, modulus: Coefficient) -> None:
        """Fill in each group's `struct group` and each `struct task`, for a modulus."""
        self.modulus = modulus
        self._moduli = modulus.packed_with(self._relaxation.moduli if self._relaxation else ())
        schedule, count = self._layout.schedule, len(self.medium.space.groups)
        with together(self.medium.space.comm):
            self._groups = (GROUP * count)(*map(self._group_struct, range(count)))
            functions = np.array([self._passes(i) for i in range(count)], dtype=np.uintp)

        self._tasks = tasks = table_of(TASK, len(schedule.group))
        tasks["work"] = functions.reshape(count, len(PASSES))[schedule.group, schedule.which_pass]
        tasks["group"] = ctypes.addressof(self._groups) + ctypes.sizeof(GROUP) * schedule.group
        tasks["first"], tasks["last"], tasks["slot"] = schedule.span.T
        start = table_address(tasks, TASK)
        self._all_tasks = start, len(tasks)
        self._phases = [(start + a * tasks.itemsize, b - a) for a, b in pairwise(schedule.cuts)]

    def _is_stretched(self, i: int) -> bool:
        """The PML's groups come first."""
        return self._stretching is not None and i < len(self._stretching.structs)

    def _group_struct(self, i: int) -> ctypes.Structure:
        layout, mass = self._layout, self.medium.mass
        group = self.medium.space.groups[i]
        struct = GROUP(
            metric=table_address(layout.metrics[i], metric_struct(group)),
            flux=table_address(self._fluxes[i], flux_struct(self.medium, group)),
            modulus=address(self._moduli[i], self._dtype),
            mass=address(mass.packed[i], self._dtype),
            inverse_mass=address(mass.inverse.packed[i], self._dtype),
            across=address(layout.traces.across_of(i), np.int32),
            start=group.start // group.lanes,
            first_batch=sum(earlier.batches for earlier in self.medium.space.groups[:i]),
        )
        if self._relaxation is not None:
            struct.relaxation = self._relaxation.structs[i]
        if self._stretching is not None and self._is_stretched(i):
            struct.stretching = self._stretching.structs[i]
        return struct

    def _passes(self, i: int) -> list[int]:
        medium = self.medium
        modulus, stretched = self._moduli[i], self._is_stretched(i)
        transposed = stretched and self._stretching is not None and self._stretching.is_transposed
        variant = i, modulus.shape, stretched, transposed
        if variant not in self._variants:
            group, mass = medium.space.groups[i], medium.mass.packed[i]
            self._variants[variant] = passes(medium, group, modulus, mass, stretched, transposed)
        return self._variants[variant]
