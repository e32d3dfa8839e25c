"""The gradient is that of the discrete misfit: for each kind of control, and each stepper."""

from mpi4py import MPI

import numpy as np
import pytest
from gradient_cases import (
    METHODS,
    Case,
    anisotropic,
    central_difference,
    directions,
    fractional,
    lossless,
    objective_of,
    power_law,
    prony,
    quality,
    sea,
    smooth_solid,
    solid,
    written,
)

# Between them, these have each kind of control, boundary and record with each stepper.
WITH_EACH_STEPPER = [
    Case("interval", prony, "pml", "v"),
    Case("interval", written, "absorbing", "sigma"),
    Case("interval", fractional, "walls", "sigma"),
    Case("interval", power_law, "walls", "q", sampling=0.02),
    Case("interval", quality, "absorbing", "u", sampling=0.005),
    Case("triangle", written, "pml", "sigma", hp=True),
    Case("triangle", solid, "pml", "pressure"),
    Case("quadrilateral", sea, "absorbing", "v", bent=True),
]
WITH_ONE = [
    (Case("interval", lossless, "walls", steps=240, sampling=0.0025), "numerov"),
    (Case("interval", prony, "pml", "q", steps=24), "numerov"),  # The forward rule, with θ = 1.
    (Case("quadrilateral", smooth_solid, "pml", "u"), "numerov"),
    (Case("triangle", smooth_solid, "absorbing", "q"), "verlet"),
    (Case("triangle", anisotropic, "absorbing", "sigma"), "midpoint"),
    (Case("tetrahedron", prony, "pml", "v"), "numerov"),
    (Case("hexahedron", anisotropic, "pml", "pressure"), "verlet"),
]
CASES = [(case, method) for case in WITH_EACH_STEPPER for method in METHODS] + WITH_ONE


@pytest.mark.serial
@pytest.mark.quick_cases("interval-prony-pml-v-*")
@pytest.mark.parametrize(("case", "method"), CASES, ids=str)
def test_each_control_matches_central_differences(case, method):
    objective, controls = objective_of(case, method)
    x = objective.x
    _, gradient = objective(x)
    for name, direction in directions(objective, controls):
        expected = central_difference(objective, x, direction)
        assert gradient @ direction == pytest.approx(expected, rel=1e-6, abs=0), name


@pytest.mark.serial
@pytest.mark.quick_cases("numerov")
@pytest.mark.parametrize("method", METHODS)
def test_taylor_remainders_fall_at_order_two(method):
    objective, _ = objective_of(Case("interval", prony, "pml", "v"), method, shots=2)
    x = objective.x
    value, gradient = objective(x)
    direction = x * np.random.default_rng(1).uniform(-1, 1, len(x))
    steps = 1e-3 / 4.0 ** np.arange(4)
    remainders = [
        abs(objective.value(x + step * direction) - value - step * gradient @ direction)
        for step in steps
    ]
    assert np.diff(np.log(remainders)) / np.diff(np.log(steps)) == pytest.approx(2, abs=0.02)


@pytest.mark.partition
@pytest.mark.quick_cases("interval-prony-pml-v-numerov")
@pytest.mark.parametrize(
    ("case", "method"),
    [(WITH_EACH_STEPPER[i], method) for i in (0, 2, 5, 6) for method in METHODS],
    ids=str,
)
def test_ranks_agree_with_one(case, method):
    def summary(comm):
        objective, controls = objective_of(case, method, comm)
        value, gradient = objective(objective.x)
        assert all(np.array_equal(gradient, other) for other in comm.allgather(gradient))
        return [value] + [gradient @ change for _, change in directions(objective, controls)]

    assert summary(MPI.COMM_WORLD) == pytest.approx(summary(MPI.COMM_SELF), rel=1e-10, abs=0)
