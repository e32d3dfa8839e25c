"""The operator that Python calls."""

import copy
import ctypes
import struct
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from ...base.arrays import Array
from ...base.combine import Assignment, encode
from ...base.compiler import address, build
from ...base.parallel import together
from ..coefficient import Coefficient
from ..discretisation import Discretisation
from ..relaxation import Relaxation
from ..stretch import Stretch
from .routine import FOLDER, pack_geometry, stages
from .schedule import Schedule
from .traces import Traces

_FIELDS = struct.Struct("7PqPd2Pq")
"""`struct fields` of `ldg.c`."""


class MatrixFree:
    """An `Operator` for the LDG method that stores no matrix. Everything here is collective."""

    def __init__(self, scheme: Discretisation) -> None:
        self._space, self._mass = scheme.space, scheme.mass
        self._strain = scheme.problem.kinematics.table
        self._schedule = Schedule(scheme)
        self._traces = traces = Traces(scheme, self._schedule)
        with together(scheme.space.comm):
            self._geometry = [pack_geometry(scheme, g, traces) for g in scheme.space.groups]
            self._run = build(FOLDER / "tasks.c").run
        self._run.argtypes = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_char_p]
        self._run.restype = None
        self._buffers = [
            *map(address, traces.buffers),
            traces.buffers.shape[2] // scheme.space.lanes,
        ]
        self._waits = scheme.space.comm.size > 1 or scheme.border.any()
        self._variants: dict[tuple[object, ...], list[int]] = {}
        self._relaxation: Relaxation | None = None
        self._stretch: Stretch | None = None
        self._pushed: tuple[Callable[[], None], ...] = ()
        self._bind(scheme.A)

    def with_material(self, material: Coefficient) -> Self:
        """The same operator for another material. The two share their geometry and buffers."""
        other = copy.copy(self)
        other._bind(material)
        return other

    def with_relaxation(self, relaxation: Relaxation, pushed: Callable[[], None]) -> Self:
        """The operator whose material acts on Q and the memory variables together.

        A product with `push` has them take in its Q, and then calls `pushed`.
        """
        other = copy.copy(self)
        other._relaxation, other._pushed = relaxation, (*self._pushed, pushed)
        other._bind(self.material)
        return other

    def with_stretch(self, stretch: Stretch, pushed: Callable[[], None]) -> Self:
        """Likewise, the operator that stretches Q in a layer before all else."""
        other = copy.copy(self)
        other._stretch, other._pushed = stretch, (*self._pushed, pushed)
        other._bind(self.material)
        return other

    def _bind(self, material: Coefficient) -> None:
        """Fill in each group's `struct group` and each `struct task`."""
        self.material, lanes, plan = material, self._space.lanes, self._schedule
        self._groups = np.zeros((len(self._space.groups), 12), dtype=np.int64)
        functions = np.zeros((len(self._groups), 3), dtype=np.int64)
        layer = [] if self._stretch is None else self._stretch.rows
        with together(self._space.comm):
            for i, (group, row) in enumerate(zip(self._space.groups, self._groups, strict=True)):
                values, mass, stretched = material.packed[i], self._mass.packed[i], i < len(layer)
                if (variant := (i, values.shape, stretched)) not in self._variants:
                    self._variants[variant] = stages(group, self._strain, values, mass, stretched)
                functions[i] = self._variants[variant]
                across = self._traces.across[self._traces.starts[i] :]
                arrays = self._geometry[i], values, mass, self._mass.inverse.packed[i], across
                row[:6] = *map(address, arrays), group.start // lanes
                row[6:9] = 0 if self._relaxation is None else self._relaxation.rows[i]
                row[9:] = layer[i] if stretched else 0
        groups = address(self._groups) + self._groups.strides[0] * plan.group
        self._tasks = np.column_stack([functions[plan.group, plan.stage], groups, plan.span])
        cuts = plan.cuts if self._waits else [0, len(self._tasks)]
        self._phases = [(address(self._tasks[a:]), b - a) for a, b in pairwise(cuts)]

    def __call__(
        self,
        u: Array,
        *,
        out: Array | None = None,
        q: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        inertia: Array | None = None,
        shift: float = 0.0,
        load: Array | None = None,
        push: bool = False,
    ) -> None:
        """Fill `out` with K(u) + shift · M inertia − load, or `q` with Q, or both."""
        self._traces.impose(wall)
        self._sweep([u, inertia, memory, load, q, out], push, None, shift)

    def accelerate(
        self,
        u: Array,
        out: Array,
        scale: float,
        load: Array | None,
        *,
        q: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        then: Sequence[Assignment] = (),
        push: bool = False,
    ) -> None:
        """As `Operator.accelerate`, in one sweep."""
        self._traces.impose(wall)
        self._sweep(
            [u, None, memory, load, q, out], push, np.frombuffer(encode(*then), np.uint8), scale
        )

    def _sweep(
        self, fields: list[Array | None], push: bool, then: Array | None, scale: float
    ) -> None:
        relaxation = None if self._relaxation is None else self._relaxation.header
        packed = _FIELDS.pack(
            *map(address, (*fields, relaxation)), push, address(then), scale, *self._buffers
        )
        for phase, (tasks, count) in enumerate(self._phases):
            which, receives = divmod(phase - 1, 2)
            if phase and (which == 0 or fields[-1] is not None):
                (self._traces.receive if receives else self._traces.send)(which)
            self._run(tasks, count, packed)
        for pushed in self._pushed if push else ():
            pushed()

    def close(self) -> None:
        """Free the PETSc objects."""
        self._traces.close()
