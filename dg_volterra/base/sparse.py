"""What SciPy's sparse matrices lack."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .arrays import Array, alike, join
from .lazy import sparse as sp


def stacked(blocks: list[sp.csr_array], width: int) -> sp.csr_array:
    """The blocks one above the other. There may be none."""
    return sp.vstack([sp.csr_array((0, width)), *blocks], format="csr")


def with_columns(matrix: sp.csr_array, columns: Array, width: int) -> sp.csr_array:
    """The same entries in a matrix of another width, each in the column given for it."""
    return sp.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], width))


def narrowed(matrix: sp.csr_array) -> tuple[Array, sp.csr_array]:
    """The columns that hold an entry, and the matrix of those alone."""
    used, columns = np.unique(matrix.indices, return_inverse=True)
    return used, with_columns(matrix, columns, len(used))


def tested(test: sp.csr_array, weights: Array, trial: sp.csr_array) -> sp.csr_array:
    """testᵀ diag(weights) trial, in memory that does not grow with the number of columns."""
    used, narrow = narrowed(trial)
    diagonal = sp.diags_array(weights, shape=(len(weights), len(weights)))
    product = (test.T.tocsr() @ diagonal @ narrow).tocsr()
    return with_columns(product, used[product.indices], trial.shape[1])


def block_numbers(matrix: sp.sparray) -> Array:
    """For each row of a matrix that falls into small blocks, the number of its block.

    SciPy's `connected_components` gives the same, but takes a tenth of a second to import.
    """
    entries = matrix.tocoo()
    # Each row passes on the lowest row that it is known to share a block with.
    lowest = np.arange(matrix.shape[0])
    while (lowest[entries.row] != lowest[entries.col]).any():
        np.minimum.at(lowest, entries.row, lowest[entries.col])
        np.minimum.at(lowest, entries.col, lowest[entries.row])
        lowest = lowest[lowest]
    return np.unique(lowest, return_inverse=True)[1]


def dense_blocks(matrix: sp.csr_array) -> Iterator[tuple[Array, Array]]:
    """The small blocks into which a matrix falls, size by size: their rows, and their entries."""
    if not matrix.shape[0]:
        return
    block_of = block_numbers(matrix)
    sizes = np.bincount(block_of)
    first = np.cumsum(sizes) - sizes
    by_block = np.argsort(block_of, kind="stable")
    place_in_block = np.empty_like(by_block)
    place_in_block[by_block] = np.arange(len(by_block)) - first[block_of[by_block]]

    entries = matrix.tocoo()
    for same_size in alike(sizes):
        size = sizes[same_size[0]]
        chosen = sizes[block_of[entries.row]] == size
        row, column = entries.row[chosen], entries.col[chosen]
        blocks = np.zeros((len(same_size), size, size))
        block = np.searchsorted(same_size, block_of[row])
        blocks[block, place_in_block[row], place_in_block[column]] = entries.data[chosen]
        yield by_block[first[same_size, None] + np.arange(size)], blocks


def block_inverse(matrix: sp.csr_array) -> sp.csr_array:
    """The inverse of a matrix that falls into small blocks."""
    values, rows, columns = [], [], []
    for members, blocks in dense_blocks(matrix):
        size = members.shape[1]
        values.append(np.linalg.inv(blocks))
        rows.append(np.repeat(members, size, axis=1))
        columns.append(np.tile(members, size))
    places = join(rows, np.int64), join(columns, np.int64)
    return sp.csr_array((join(values), places), shape=matrix.shape)
