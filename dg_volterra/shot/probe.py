"""A field's values at points, and the transpose of that. Receivers use one, sources the other."""

import ctypes
from functools import cached_property
from pathlib import Path

import numpy as np

from ..base.arrays import Array, join
from ..base.parallel import together
from ..mesh.locate import Located
from ..mesh.reference import Reference, reference
from ..native.structs import (
    INTEGER,
    POINTER,
    address,
    declare,
    function,
    load,
    table_address,
    table_of,
)
from ..space.mass import Mass
from ..space.space import Group, Space

PROBE = declare(
    "probe", readings=INTEGER, slow=INTEGER, unknowns=POINTER, rows=POINTER, factors=POINTER
)


class Probe:
    """The matrix P that takes a field to its values at some points.

    A point that several cells hold takes their mean, and each rank has its own cells' share of it.
    The values are doubles, whatever the field is. Making a probe is collective, and using it is
    not.

    Attributes:
        points: The numbers of the points in which this rank has a share. P times a field has the
            shape (those points, components).
    """

    def __init__(
        self,
        space: Space,
        found: Located,
        components: int,
        inverse_mass: Mass | None = None,
        *,
        read: int | None = None,
    ) -> None:
        """With an `inverse_mass`, P applies that first. Then Pᵀ projects Dirac deltas.

        With `read`, P takes only so many of the field's components, from the first on.
        """
        self.points, own_number = np.unique(found.points, return_inverse=True)
        self._space = space
        self._components = components
        self._readings: list[_Readings] = []
        with together(space.comm):
            for i, group in enumerate(space.groups):
                held, places = group.places_of(found.cells)
                if not len(held):
                    continue
                blocks = None if inverse_mass is None else inverse_mass.parts[i][places]
                slow, fast = _weights(group.reference, found.reference[held], blocks)
                slow = slow * found.shares[held, None]
                first = group.first(components)[places]
                self._readings.append(
                    _Readings(group, read or components, first, own_number[held], slow, fast)
                )

    def sample(self, field: Array, values: Array) -> None:
        """values += P field."""
        for readings in self._readings:
            readings.sample(readings.struct, address(field, self._space.dtype), address(values))

    def inject(self, values: Array, field: Array) -> None:
        """field += Pᵀ values."""
        for readings in self._readings:
            readings.inject(readings.struct, address(values), address(field, self._space.dtype))

    def by_batch(self) -> Array:
        """A `struct probe` for each batch, group after group, which reads that batch's part."""
        groups = self._space.groups
        table = table_of(PROBE, sum(group.batches for group in groups))
        for readings in self._readings:
            first = sum(group.batches for group in groups[: groups.index(readings.group)])
            readings.split(self._components, table[first : first + readings.group.batches])
        return table

    @cached_property
    def touched(self) -> Array:
        """The places in a field that P reads, and so that `inject` changes."""
        return join([readings.touched() for readings in self._readings], np.int64)


class Tap:
    """A probe of Q that the compiled sweep applies batch by batch, so that Q is never stored.

    Attributes:
        values: P Q, from the last sweep that had the tap.
        is_fresh: Whether there has been such a sweep since this was last set to False.
    """

    def __init__(self, probe: Probe, read: int) -> None:
        """The probe reads so many components. It must have no inverse mass."""
        self.values = np.zeros((len(probe.points), read))
        self.is_fresh = False
        self._probe = probe  # The table points into its arrays.
        self._table = probe.by_batch()
        self._addresses = table_address(self._table, PROBE), address(self.values)

    def opened(self) -> tuple[int, int]:
        """For a sweep that is about to run: where the batches' probes lie, and the values."""
        self.values.fill(0)
        self.is_fresh = True
        return self._addresses


def _weights(shape: Reference, x: Array, blocks: Array | None) -> tuple[Array, Array]:
    """The basis at points x of the reference cell, times each one's block of a `Mass`, if given.

    Each point's weights are the outer product of its rows in the two results. On tensor cells that
    saves most of their memory, which is what a reading's time goes on.
    """
    ones = np.ones((len(x), 1))
    if blocks is not None and blocks.ndim == 3:
        return ones, np.einsum("pij,pj->pi", blocks, shape.values(x))
    scale = ones if blocks is None else blocks
    if shape.tensor and shape.dim > 1 and scale.shape[1] == 1:
        last_axis = reference("interval", shape.degree)
        return scale * shape.facet.values(x[:, :-1]), last_axis.values(x[:, -1:])
    return ones, scale * shape.values(x)


class _Readings:
    """One group's `struct probe`, with the arrays that it points to and its routines."""

    def __init__(
        self, group: Group, components: int, first: Array, points: Array, slow: Array, fast: Array
    ) -> None:
        """Each array has a row for each pair of a point and a cell that holds it.

        Args:
            group: The cells' group.
            components: How many of the field's are read.
            first: Where the cell's first unknown lies in a field.
            points: The point's place among this rank's.
            slow: The first factors of the weights.
            fast: The second.
        """
        self.group = group
        self._steps = group.lanes * np.arange(group.reference.dofs)
        pair, component = np.indices((len(first), components)).reshape(2, -1)
        unknowns = first[pair] + component * group.reference.dofs * group.lanes
        # In this order the field is read once, from its start to its end.
        order = np.argsort(unknowns, kind="stable")
        self._unknowns = unknowns[order]
        self._rows = (components * points[pair] + component)[order]
        self._factors = np.hstack([slow, fast])[pair[order]]
        self.struct = PROBE(
            readings=len(order),
            slow=slow.shape[1],
            unknowns=address(self._unknowns, np.int64),
            rows=address(self._rows, np.int64),
            factors=address(self._factors),
        )
        source = Path(__file__).with_suffix(".c")
        library = load(source, [PROBE], group.dtype, LANES=group.lanes, FAST=fast.shape[1])
        struct = ctypes.POINTER(PROBE)
        self.sample = function(library, "sample", struct, POINTER, POINTER)
        self.inject = function(library, "inject", struct, POINTER, POINTER)

    def split(self, components: int, table: Array) -> None:
        """Fill in a struct for each of the group's batches, for a field of so many components."""
        group = self.group
        batch, self._in_batch = np.divmod(
            self._unknowns - components * group.start,
            components * group.reference.dofs * group.lanes,
        )
        bounds = np.searchsorted(batch, np.arange(group.batches + 1))
        table["readings"] = np.diff(bounds)
        table["slow"] = self.struct.slow
        arrays = {"unknowns": self._in_batch, "rows": self._rows, "factors": self._factors}
        for member, array in arrays.items():
            table[member] = array.ctypes.data + array.strides[0] * bounds[:-1]

    def touched(self) -> Array:
        return np.unique(self._unknowns)[:, None] + self._steps
