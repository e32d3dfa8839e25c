"""The chain rule through each of UFL's functions agrees with differences."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from dg_volterra.symbolic.program import Program
from dg_volterra.symbolic.pullback import Pullback
from dg_volterra.symbolic.scalars import scalars

pytestmark = pytest.mark.serial

OF_ONE = "sqrt exp ln sin cos tan sinh cosh tanh asin acos atan erf"
FUNCTIONS = {name: lambda a, b, name=name: getattr(ufl, name)(a * b) for name in OF_ONE.split()}
FUNCTIONS |= {
    name: lambda a, b, name=name: getattr(ufl, name)(1, a + b)
    for name in ("bessel_J", "bessel_Y", "bessel_I", "bessel_K")
}
FUNCTIONS |= {
    "quotient": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "abs": lambda a, b: abs(a - b),
    "atan2": ufl.atan2,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "tie": lambda a, b: ufl.max_value(a, 0.3) * b,
    "dropped_nan": lambda a, b: ufl.conditional(ufl.lt(a, b), a * b, ufl.sqrt(a - b)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_against_differences(name):
    pair = fem.Constant(mesh.create_unit_interval(MPI.COMM_SELF, 1), np.array([0.3, 0.7]))
    expressions = scalars(FUNCTIONS[name](pair[0], pair[1]))
    found = np.zeros(2)
    pullback = Pullback(expressions, lambda terminal: terminal is pair)
    for leaf, weight in pullback.on_leaves(np.array(2.0)):
        found[int(leaf.ufl_operands[1][0])] += weight

    def value(change):
        pair.value = np.add([0.3, 0.7], change)
        return 2 * Program(expressions)()

    expected = [(value(step) - value(-step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-9)
