"""Box-shaped cells take a shortcut in the routine. The same cells, turned a little, do not."""

import numpy as np
import pytest
import ufl
from common import box

import dg_volterra as dgv

PRONY = dgv.Prony([0.3, 0.2], [0.02, 0.5])


def records(cell, kind, angle):
    """u and the turned-back q at two points, in cells with sides of unequal and varying lengths."""
    msh = box(cell, 4)
    dim = msh.topology.dim
    turn = np.eye(dim)
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    nodes = msh.geometry.x[:, :dim]
    nodes[:] = nodes ** np.arange(1, dim + 1) @ turn
    x = ufl.dot(ufl.as_matrix(turn.tolist()), ufl.SpatialCoordinate(msh))
    data = {
        "lossless": {"A": 2},
        "prony": {"A": 2, "B": PRONY},
        "full history": {"A": 2, "B": PRONY},
        "varying modulus": {"A": 1 + x[0], "B": PRONY},
        "varying memory": {"B": lambda t, s: -(1 + x[0]) * ufl.exp(3 * (s - t))},
    }
    problem = dgv.Problem(msh, u0=ufl.sin(3 * x[0]) * x[1], **data[kind])
    found = dgv.solve(
        problem,
        degree=1,
        T=0.02,
        steps=20,
        method=dgv.Explicit(history="full" if kind == "full history" else "auto"),
        receivers=np.array([(0.3, 0.4, 0.5), (0.8, 0.1, 0.2)])[:, :dim] @ turn,
        record=["u", "q"],
    )
    return np.dstack([found.records["u"], found.records["q"] @ turn.T])


@pytest.mark.quick_cases("quadrilateral-prony", "quadrilateral-full history")
@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        ("quadrilateral", "lossless"),
        ("quadrilateral", "prony"),
        ("quadrilateral", "full history"),
        ("quadrilateral", "varying modulus"),
        ("quadrilateral", "varying memory"),
        ("hexahedron", "prony"),
    ],
)
def test_boxes_give_what_turned_boxes_do(cell, kind):
    upright = records(cell, kind, 0)
    assert np.abs(upright[-1] - upright[0]).max() > 1e-3
    assert np.abs(records(cell, kind, 0.1) - upright).max() < 1e-12
