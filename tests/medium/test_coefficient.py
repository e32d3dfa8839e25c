"""Coefficients that keep only their matrices' leading blocks, against the whole matrices."""

import numpy as np
import pytest
import ufl
from common import COMM, box

import dg_volterra as dgv
from dg_volterra.medium.coefficient import Coefficient, positive_definite
from dg_volterra.space.discretisation import Discretisation

KINDS = ["number", "isotropic", "diagonal", "isotropic in a half"]


@pytest.fixture(scope="module")
def space():
    """It has two groups, which meet at x = 1/2."""
    problem = dgv.Problem(box("hexahedron", 2), A=dgv.Isotropic(2, 1))
    return Discretisation(problem, lambda x: 1 + (x[0] > 0.5)).space


def diagonal(kind, x, positive_part):
    first, rest = 3 + x[0] * x[1], 1 + x[2]
    match kind:
        case "number":
            return 6 * [rest]
        case "isotropic":
            return [first, *5 * [rest]]
        case "diagonal":
            return [first, rest, rest, rest / 2, rest, 5 * rest]
    return [first, *4 * [rest], rest + positive_part(x[0] - 0.5)]


def made(space, kind):
    """The coefficient, and for each group its whole matrices from NumPy."""
    entries = diagonal(kind, ufl.SpatialCoordinate(space.mesh), lambda x: ufl.max_value(x, 0))
    points = [np.moveaxis(group.points().x, -1, 0) for group in space.groups]
    diagonals = [np.stack(diagonal(kind, x, lambda x: x.clip(min=0)), axis=-1) for x in points]
    coefficient = Coefficient.of(space, "A", ufl.diag(ufl.as_vector(entries)))
    return coefficient, [entries[..., None] * np.eye(6) for entries in diagonals]


def assert_is(coefficient, matrices):
    for values, truth in zip(coefficient.values, matrices, strict=True):
        whole = values * np.eye(6) if values.shape[-1] == 1 else values
        assert np.abs(whole - truth).max() < 1e-13


@pytest.mark.parametrize("other_kind", KINDS)
@pytest.mark.parametrize("kind", KINDS)
def test_sums_and_multiples(space, kind, other_kind):
    (one, ones), (other, others) = made(space, kind), made(space, other_kind)
    assert_is(one + 2.0 * other, [a + 2 * b for a, b in zip(ones, others, strict=True)])
    factors = np.array(diagonal(other_kind, [1.0, 2.0, 3.0], abs))[:, None]
    scaled = one.scaled(factors)
    assert_is(scaled, [a * factors for a in ones])
    assert np.allclose(scaled.multiple_of(one, 1e-14), factors, rtol=1e-14, atol=0)


def test_an_isotropic_solid_keeps_four_numbers_of_its_36(space):
    A, matrices = made(space, "isotropic")
    derived = A + 0.5 * A.scaled(np.array([[2.0], *5 * [[3.0]]]))
    assert all(blocks.shape[2:] == (2, 2) for blocks in derived.blocks)

    norms = [np.linalg.norm(whole, axis=(2, 3)).max() for whole in matrices]
    assert A.norm() == pytest.approx(COMM.allreduce(max(norms, default=0), max), rel=1e-14)
    for group, whole in zip(space.groups, matrices, strict=True):
        spectrum = np.linalg.eigvalsh(whole)
        assert A.least[group.cells] == pytest.approx(spectrum.min(axis=(1, 2)))
        assert A.largest[group.cells] == pytest.approx(spectrum.max(axis=(1, 2)))
    with pytest.raises(ValueError, match=r"eigenvalues \[(\s*-\S+){6}\s*\] at"):
        (-1.0 * A).require(positive_definite, "A must be positive definite")
