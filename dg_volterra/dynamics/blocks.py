"""The damping's matrices, laid out batch by batch for `blocks.h`. A batch has one of two layouts.

**By lanes**, if all its cells lie in a PML and none absorbs. Then every component has the same
matrix, which is diagonal or full, and a vector holds one entry of each cell's.

**By blocks**, otherwise. An absorbing facet couples only some of a cell's unknowns: on a cube those
on a line along the normal, and across components only if the facet is oblique. Each set that is
coupled is a full block, and a vector holds several of its rows. Outside a PML most blocks are
alike, and those are stored once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array, aligned_zeros, alike, chunks, join
from ..base.lazy import sparse as sp
from ..base.sparse import block_numbers
from ..medium.damping import DampingMatrices
from ..native.structs import INTEGER, POINTER, address, declare, table_address, table_of
from ..space.discretisation import Discretisation

BLOCK = declare("block", size=INTEGER, first_member=INTEGER, first_entry=INTEGER)
BATCH = declare(
    "batch",
    first_row=INTEGER,
    rows=INTEGER,
    is_whole=INTEGER,
    in_pml=INTEGER,
    absorbs=INTEGER,
    dofs=INTEGER,
    columns=INTEGER,
    first_entry=INTEGER,
    first_block=INTEGER,
    blocks=INTEGER,
)
LAYOUT = declare("layout", batches=POINTER, blocks=POINTER, members=POINTER)

_ROUNDING = 1e-14
"""An entry couples nothing if it is below this share of the diagonal's in its row and column."""


class Blocks:
    """Where each entry of the damping's matrices lies.

    Attributes:
        batches: Each batch's `struct batch`, through all the groups.
        struct: The `struct layout`.
        tables: The arrays at which that points. It needs no more of this object.
    """

    def __init__(self, disc: Discretisation, matrices: DampingMatrices) -> None:
        self._lanes, self._dtype = disc.space.lanes, disc.space.dtype
        self.batches = batches = _batches(disc, matrices.index)
        self._batch_of = np.repeat(np.arange(len(batches)), batches["rows"])
        self._label_of = _coupled_sets(matrices)

        # Entry (i, j) lies at the sum of these two's values at i and at j.
        self._of_row, self._of_column = np.zeros((2, len(matrices.index)), np.int64)
        self._lay_out_blocks(start=self._lay_out_lanes())
        self.tables = batches, self._blocks, self._members
        self.struct = LAYOUT(
            batches=table_address(batches, BATCH),
            blocks=table_address(self._blocks, BLOCK),
            members=address(self._members, np.int32),
        )

    def spans(self) -> Iterator[tuple[slice, bool]]:
        """The rows of a few batches at a time, and whether they lie in a PML."""
        for in_pml in (True, False):
            own = self.batches[(self.batches["in_pml"] == in_pml) & (self.batches["rows"] > 0)]
            for some in chunks(len(own), int(own["rows"].max(initial=1))):
                start = own["first_row"][some.start]
                yield slice(start, start + own["rows"][some].sum()), in_pml

    def part(self, matrix: sp.csr_array, span: slice) -> sp.csr_array:
        """A span's part of one of the damping's matrices, less the entries that couple nothing."""
        entries, labels = matrix[span, span].tocoo(), self._label_of[span]
        kept = labels[entries.row] == labels[entries.col]
        places = entries.row[kept], entries.col[kept]
        return sp.csr_array((entries.data[kept], places), shape=entries.shape)

    def zeros(self, in_pml_only: bool) -> Array:
        """A new matrix in this layout. A PML's batches come first in it."""
        return aligned_zeros(self._size_in_pml if in_pml_only else self._size, dtype=self._dtype)

    def fill(self, packed: Array, span: slice, part: sp.csr_array) -> None:
        """Set a span's part of such a matrix, to a product of `part`s and their inverses."""
        entries = part.tocoo()
        packed[self._of_row[span][entries.row] + self._of_column[span][entries.col]] = entries.data

    def without_repeats(self, packed: Array) -> Array:
        """The one matrix that acts outside a PML, with its like blocks there shared.

        Its entries must be of order 1 at most. This changes the layout, so it comes last.
        """
        sizes, starts = self._blocks["size"], self._blocks["first_entry"]
        outside = np.flatnonzero(starts >= self._size_in_pml)
        parts, end = [packed[: self._size_in_pml]], self._size_in_pml
        for same_size in alike(sizes[outside]):
            chosen = outside[same_size]
            length = sizes[chosen[0]] * self._padded(sizes[chosen[0]])
            blocks = sliding_window_view(packed, length)[starts[chosen]]
            rounded = np.rint(blocks / _ROUNDING).astype(np.int64)
            as_bytes = rounded.view(f"V{rounded[0].nbytes}").ravel()
            _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
            parts.append(blocks[first].ravel())
            starts[chosen] = end + which * length
            end += len(first) * length
        return np.concatenate(parts, out=aligned_zeros(end, dtype=self._dtype))

    def _padded(self, sizes: Array) -> Array:
        """The length of a block's columns."""
        return -(-sizes // self._lanes) * self._lanes

    def _lay_out_lanes(self) -> int:
        """The batches that go by lanes. Returns where their entries end."""
        batches, lanes = self.batches, self._lanes
        sizes = batches["columns"] * batches["dofs"] * lanes
        batches["first_entry"] = np.cumsum(sizes) - sizes

        rows = np.flatnonzero(batches["columns"][self._batch_of])
        batch = self._batch_of[rows]
        height = batches["dofs"][batch] * lanes
        in_component = (rows - batches["first_row"][batch]) % height
        self._of_row[rows] = batches["first_entry"][batch] + in_component
        self._of_column[rows] = in_component // lanes % batches["columns"][batch] * height
        return int(sizes.sum())

    def _lay_out_blocks(self, start: int) -> None:
        """The other batches, whose entries follow from `start` on."""
        batches = self.batches
        rows = np.flatnonzero(batches["columns"][self._batch_of] == 0)
        # The blocks go in the order of their first rows, and so batch after batch.
        _, leaders, label = np.unique(self._label_of[rows], return_index=True, return_inverse=True)
        _, block, sizes = np.unique(leaders[label], return_inverse=True, return_counts=True)
        order = np.argsort(block, kind="stable")
        rows, block = rows[order], block[order]

        self._blocks = table_of(BLOCK, len(sizes))
        self._blocks["size"] = sizes
        self._blocks["first_member"] = first_member = np.cumsum(sizes) - sizes
        self._members = (rows - batches["first_row"][self._batch_of[rows]]).astype(np.int32)

        heights = self._padded(sizes)
        bounds = start + np.concatenate([[0], np.cumsum(sizes * heights)])
        self._blocks["first_entry"] = bounds[:-1]
        in_block = np.arange(len(rows)) - first_member[block]
        self._of_row[rows] = bounds[block] + in_block
        self._of_column[rows] = in_block * heights[block]

        batches["blocks"] = np.bincount(self._batch_of[rows[first_member]], minlength=len(batches))
        batches["first_block"] = np.cumsum(batches["blocks"]) - batches["blocks"]
        self._size = int(bounds[-1])
        self._size_in_pml = int(bounds[batches["blocks"] @ batches["in_pml"]])


def _batches(disc: Discretisation, index: Array) -> Array:
    """The table of `struct batch`, but for where the entries and the blocks lie."""
    space = disc.space
    counts = [group.batches for group in space.groups]
    shapes = [group.reference for group in space.groups]
    dofs = np.repeat(np.array([shape.dofs for shape in shapes], np.int64), counts)
    is_tensor = np.repeat(np.array([shape.tensor for shape in shapes], bool), counts)
    sizes = disc.components * dofs * space.lanes
    bounds = np.searchsorted(index, join([np.zeros(1), np.cumsum(sizes)], np.int64))

    batches = table_of(BATCH, len(dofs))
    batches["first_row"] = bounds[:-1]
    batches["rows"] = np.diff(bounds)
    batches["dofs"] = dofs
    batches["is_whole"] = is_whole = batches["rows"] == sizes
    batches["in_pml"] = in_pml = space.batches_with(np.flatnonzero(disc.pml.cells))
    batches["absorbs"] = absorbs = space.batches_with(disc.pairs.cell[disc.boundary.absorbing])
    batches["columns"] = (is_whole & in_pml & ~absorbs) * np.where(is_tensor, 1, dofs)
    return batches


def _coupled_sets(matrices: DampingMatrices) -> Array:
    """For each damped unknown, a number that it shares with all those to which it is coupled."""
    sizes = sum(map(abs, matrices.terms), start=abs(matrices.mass)).tocoo()
    roots = np.sqrt(sizes.diagonal())
    sizes.data[sizes.data < _ROUNDING * roots[sizes.row] * roots[sizes.col]] = 0
    sizes.eliminate_zeros()
    return block_numbers(sizes)
