"""The parts of the gradient that come through f, u0 and u1."""

import numpy as np

from ..base.arrays import Array
from ..model.problem import Problem
from ..native.updates import Update, carry_out
from ..shot.signal import WeightedTimes
from ..space.discretisation import Discretisation
from ..space.projection import Moments, projection_transposed
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, scalars
from ..symbolic.separation import separate
from .gradient import Gradient


class BodyForce:
    """f, in the terms (function of t) × (function of x) of its `Signal`. All is collective."""

    def __init__(self, disc: Discretisation, problem: Problem, gradient: Gradient) -> None:
        self._gradient = gradient
        self._moments = Moments(disc.space, "f", disc.components)
        parts = separate(scalars(problem.f).reshape(1, -1))
        self._factors = gradient.pullback(parts.times)
        spaces = [gradient.pullback(space[0]) for space in parts.spaces]
        self._spaces = {i: program for i, program in enumerate(spaces) if program.variables}
        self._on_rows = {i: disc.space.zeros(disc.components) for i in self._spaces}
        self._rows = None
        if self._factors.variables:
            self._rows = self._moments(Program(np.vstack(parts.spaces)))
        self._on_factors: dict[float, Array] = {}
        self._rest = None if parts.rest is None else gradient.pullback(parts.rest[0])

    def add(self, on_force: Array, times: WeightedTimes, scale: float) -> None:
        """Take in the derivative, over `scale`, by the force that is a sum over these times."""
        factors = np.sum([scale * weight * self._factors(t=t) for weight, t in times], axis=0)
        for i, on_row in self._on_rows.items():
            carry_out(Update(on_row, (1, on_row), (factors[i], on_force)))
        if self._rows is not None:
            products = self._rows @ on_force
            for weight, t in times:
                self._on_factors[t] = self._on_factors.get(t, 0) + scale * weight * products
        if self._rest is not None and self._rest.variables:
            for points, weights in self._moments.transposed(on_force):
                for weight, t in times:
                    self._gradient.add(self._rest, points, scale * weight * weights, t=t)

    def pull_back(self) -> None:
        """Add all that it has taken in to the gradient."""
        for i, program in self._spaces.items():
            for points, weights in self._moments.transposed(self._on_rows[i]):
                self._gradient.add(program, points, weights)
        if self._on_factors:
            times, on_factors = map(np.array, zip(*self._on_factors.items(), strict=True))
            self._gradient.add(self._factors, None, on_factors, t=times)


def add_initial_value(
    gradient: Gradient, disc: Discretisation, expression: Expr, on_projection: Array
) -> None:
    """Add the derivative through u0 or u1, given that by its projection. Not collective."""
    program = gradient.pullback(scalars(expression).ravel())
    if program.variables:
        for points, weights in projection_transposed(disc, on_projection):
            gradient.add(program, points, weights)
