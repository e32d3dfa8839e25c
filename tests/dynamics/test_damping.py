"""The compiled damping, in each of its layouts, against its formula with SciPy's solver."""

import numpy as np
import pytest
import ufl
from common import box
from scipy.sparse.linalg import spsolve

import dg_volterra as dgv
from dg_volterra.base.arrays import REAL
from dg_volterra.base.compiler import native_lanes
from dg_volterra.dynamics.damping import CentralDamping, DampingState
from dg_volterra.medium.damping import DampingMatrices
from dg_volterra.medium.damping_rule import CENTRED, FORWARD
from dg_volterra.medium.defaults import CURRENT
from dg_volterra.medium.medium import Medium
from dg_volterra.space.discretisation import Discretisation
from dg_volterra.space.space import cell_degrees

BOUNDARIES = {
    "absorbing": [dgv.Absorbing()],
    "oblique": [dgv.Absorbing()],
    "pml": [dgv.PML(0.4, ["xmin", "ymax"])],
    "both": [dgv.PML(0.4, ["xmin"]), dgv.Absorbing(["ymin", "xmax"])],
}


def medium_of(cell, kind):
    """A solid of two degrees, with a density that varies."""
    msh = box(cell, 3 if cell.endswith("hedron") else 7)
    if kind == "oblique":
        msh.geometry.x[:, 0] += 0.3 * msh.geometry.x[:, 1]
    problem = dgv.Problem(
        msh, A=dgv.Isotropic(2, 1), rho=1 + ufl.SpatialCoordinate(msh)[0], bcs=BOUNDARIES[kind]
    )
    degrees = cell_degrees(msh, lambda x: np.where(x[1] < 0.4, 1, 3))
    return Medium(Discretisation(problem, degrees, native_lanes(), REAL), problem, None, CURRENT)


@pytest.mark.quick_cases("triangle-both", "quadrilateral-both", "tetrahedron-oblique")
@pytest.mark.parametrize("kind", BOUNDARIES)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_damping_is_its_formula(cell, kind):
    medium = medium_of(cell, kind)
    disc, rng = medium.disc, np.random.default_rng(0)
    for rule in (CENTRED, FORWARD):
        matrices = DampingMatrices(medium, 0.02, rule)
        damping, state = CentralDamping(matrices, disc), DampingState.at_rest(matrices, REAL)
        fields = rng.normal(size=(6, disc.components * disc.space.size))
        u, d, earlier, earliest, new, other = fields.copy()
        damping.keep(state, earliest)
        damping.keep(state, earlier)
        damping.prepare(state, u, d, advance=True)
        damping.damp(state, new, other)

        loss = np.zeros_like(u)
        if len(at := matrices.index):
            loss[at] = formula(matrices, *fields[:5, at])
        assert np.allclose([new, other], fields[4:] - loss, rtol=0, atol=1e-12)


def formula(matrices, u, d, earlier, earliest, new):
    """That of `CentralDamping`, in the first step."""
    theta, beta = matrices.rule
    r = (1 - theta) / theta
    mean = u - (1 - theta) * d
    total = matrices.mass_correction @ (new - u + r * d)
    for term, factor in zip(matrices.terms[1:], (1, 2 * theta), strict=False):
        total += factor * (term @ mean)
    if matrices.impedance is not None:
        total += matrices.impedance @ ((1 - r) * d / 2 - beta * (d - 2 * earlier + earliest))
    return spsolve((matrices.mass + matrices.mass_correction).tocsc(), total)
