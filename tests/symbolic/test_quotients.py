"""1 over a quotient has a value and a derivative where that is infinite."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from dg_volterra.symbolic.pullback import Pullback
from dg_volterra.symbolic.quotients import divided
from dg_volterra.symbolic.scalars import scalars

pytestmark = pytest.mark.serial

# Each of these is 4/x, for the value y = 2.
DIVISORS = {
    "quotient": lambda x, y: 4 / x,
    "product": lambda x, y: y * (y / x),
    "power": lambda x, y: 4 * x**-1,
    "beside_inf": lambda x, y: ufl.conditional(ufl.gt(y, 1), 4 / x, np.inf),
    "beside_zero": lambda x, y: ufl.conditional(ufl.lt(y, 1), 0, 4 / x),
}


@pytest.mark.parametrize("value", [0.0, 0.5])
@pytest.mark.parametrize("name", DIVISORS)
def test_value_and_derivative(name, value):
    msh = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    x, y = fem.Constant(msh, value), fem.Constant(msh, 2.0)
    program = Pullback(scalars(divided(3, DIVISORS[name](x, y))), lambda terminal: terminal is x)
    ((_, derivative),) = program.on_leaves(np.array(1.0))
    assert (program(), derivative) == pytest.approx((3 * value / 4, 3 / 4))
