"""The part of a run that depends on the mesh and the degrees alone."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from ..base.arrays import REAL, Array, Precision
from ..mesh import geometry
from ..mesh.facets import pair_facets
from ..model.boundaries import PML
from ..model.problem import Problem
from .boundary import Boundary
from .facet_quadrature import BoundaryQuadrature
from .mass import Mass
from .pml_region import PMLRegion
from .space import Degree, Space, cell_degrees


class Discretisation:
    """The hp space, with its facets and its kinds of boundary. Making one is collective.

    It serves every material and every shot whose problem `fits` it.

    Attributes:
        kinematics: How q follows from u.
        components: The number of components of u.
        strains: That of q and sigma.
        pairs: Which cell faces which.
        boundary: The kind of condition on each of the `pairs`.
        pml: Where the perfectly matched layers lie.
        mortar: Which of the `pairs` lie between cells of different degree or size.
        border: Which owned cells have such a facet, or one with another rank.
        space: The space, and the layout of its fields.
        unit_mass: The form 𝒜, for each component.
        prescribed_boundary: The points at which a shot gives u's boundary values.
    """

    def __init__(
        self, problem: Problem, degree: Degree, lanes: int = 1, dtype: Precision = REAL
    ) -> None:
        """Of the problem, it reads the mesh, the shape of u, and where each condition holds."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {problem!r}")
        self.mesh = problem.mesh
        self.kinematics = problem.kinematics
        self.components = self.kinematics.components
        self.strains = self.kinematics.strains
        self._outline = _outline(problem)

        self.pml = PMLRegion(self.mesh, problem.bcs)
        self.pairs = pairs = pair_facets(self.mesh)
        self.boundary = Boundary(self.mesh, problem.bcs, pairs)
        degrees = cell_degrees(self.mesh, degree)
        self.mortar = pairs.hanging | (degrees[pairs.cell] != pairs.across(degrees))
        self.border = np.zeros(len(degrees), dtype=bool)
        self.border[pairs.cell[self.mortar | (pairs.neighbour < 0)]] = True
        self._lay_out(degrees, lanes, dtype)

    def _lay_out(self, degrees: Array, lanes: int, dtype: Precision) -> None:
        self.space = Space(self.mesh, degrees, lanes, self.pml.cells, self.border, dtype)
        self.unit_mass = Mass.of(self.space)
        self.prescribed_boundary = self.boundary_quadrature(self.boundary.prescribed)

    def with_lanes(self, lanes: int) -> Self:
        """The same, laid out in batches of another size. Collective."""
        if lanes == self.space.lanes:
            return self
        other = copy.copy(self)
        other._lay_out(self.space.degrees, lanes, self.space.dtype)
        return other

    def fits(self, problem: Problem) -> bool:
        """Whether a problem has this mesh, this kind of u, and these kinds of boundary."""
        return _outline(problem) == self._outline

    def boundary_quadrature(self, chosen: Array) -> BoundaryQuadrature:
        """Points and weights on the pieces of the boundary that a mask over the `pairs` selects."""
        return BoundaryQuadrature(self.space, self.pairs, chosen)

    @cached_property
    def resolution(self) -> Array:
        """h/p² for each owned cell, where h is its diameter and p its degree."""
        return geometry.diameters(self.mesh) / self.space.degrees**2


def _outline(problem: Problem) -> tuple[object, ...]:
    """All of a problem that a discretisation depends on."""
    conditions = [bc if isinstance(bc, PML) else (type(bc), bc.where) for bc in problem.bcs]
    return problem.mesh.ufl_domain(), problem.kinematics, conditions
