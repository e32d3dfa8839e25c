"""The blocks of a sparse matrix, against SciPy's graph routines."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dg_volterra.base.sparse import block_numbers

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("entries", [0, 60, 150, 400])
def test_the_blocks_are_the_connected_components(entries):
    """The entries are not symmetric, and form chains."""
    places = np.random.default_rng(entries).integers(300, size=(2, entries))
    matrix = sparse.csr_array((np.ones(entries), tuple(places)), shape=(300, 300))
    expected = connected_components(matrix, directed=False)[1]
    assert block_numbers(matrix).tolist() == expected.tolist()
