"""All the sums from which one evaluation's gradient follows."""

from dataclasses import dataclass
from typing import Self

from ..base.parallel import together
from ..dynamics import Dynamics
from ..model.problem import Problem
from .dependence import Dependence
from .gradient import Gradient
from .inertia import Density, Impedance, Inertia
from .loads import BodyForce
from .response import Response


@dataclass
class Pairings:
    """Only those that some control needs are there. Everything here is collective.

    Attributes:
        gradient: Where they go.
        dependence: What depends on the controls.
        products: How many products a step has, each with a strain: 2 for Numerov's method, or 1.
        response: For A and the kernel. The initial data need its filters too.
        inertias: For rho, and for the impedance.
        body_force: For f.
    """

    gradient: Gradient
    dependence: Dependence
    products: int
    response: Response | None
    inertias: list[Inertia]
    body_force: BodyForce | None

    @classmethod
    def of(
        cls, problem: Problem, dynamics: Dynamics, dependence: Dependence, gradient: Gradient
    ) -> Self:
        """Empty ones."""
        products = dynamics.rule.order // 2
        response = None
        if dependence.response or (dependence.initial and dynamics.memory):
            response = Response(dynamics, gradient, products)
        inertias: list[Inertia] = [Density(dynamics, gradient, products)] if dependence.rho else []
        if dynamics.disc.boundary.absorbs and (dependence.rho or dependence.A):
            inertias.append(Impedance(dynamics, gradient, products))
        body_force = BodyForce(dynamics.disc, problem, gradient) if dependence.f else None
        return cls(gradient, dependence, products, response, inertias, body_force)

    def pull_back(self, dynamics: Dynamics) -> None:
        """Add all of them to the gradient."""
        with together(dynamics.disc.space.comm):
            if self.response is not None and self.dependence.response:
                self.response.pull_back()
            for inertia in self.inertias:
                inertia.pull_back()
            if self.body_force is not None:
                self.body_force.pull_back()
