"""A problem's spatial data, checked and laid out on an hp space."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..model.problem import Problem
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, is_zero, scalars
from . import geometry
from .coefficient import Coefficient, positive_definite, symmetric
from .facets import Faces, find_faces
from .fields import moments
from .flux import Flux, Stabilisation
from .mass import Mass
from .space import Degree, Space, cell_degrees


class Discretisation:
    """What every operator is built from. Making one is collective.

    Attributes:
        strains: The number of components of q and sigma.
        A: The modulus.
        mass: The form m.
        unit_mass: The form 𝒜, for each component.
        modulus: The largest eigenvalue of A in each owned cell.
    """

    def __init__(self, problem: Problem, degree: Degree, flux: Flux | None, lanes: int = 1) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {problem!r}")
        self.problem, self.given_flux, msh = problem, flux, problem.mesh
        self.space = space = Space(msh, cell_degrees(msh, degree), lanes)
        self.strains = space.dim
        self.A = Coefficient.of(space, "A", problem.A)
        self.A.require(symmetric, "A must be symmetric")
        self.A.require(positive_definite, "A must be positive definite")
        self.rho = Coefficient.of(space, "rho", problem.rho)
        self.rho.require(positive_definite, "rho must be positive")
        self.mass, self.unit_mass = Mass.of(space, self.rho.values), Mass.of(space)
        self.modulus = self.A.extreme(largest=True)
        size = geometry.diameters(msh) / space.degrees**2
        self.flux = Stabilisation.of(flux, size, self.modulus, space.dim)

    def with_lanes(self, lanes: int) -> "Discretisation":
        """The same, laid out in batches of another size. Collective."""
        if lanes == self.space.lanes:
            return self
        other = Discretisation(self.problem, self.space.degrees, self.given_flux, lanes)
        other.faces = self.faces
        return other

    @cached_property
    def faces(self) -> Faces:
        """Which cell faces which. Collective on first use."""
        return find_faces(self.problem.mesh)

    def project(self, name: str, expression: Expr) -> Array:
        """The L2 projection of a scalar. Collective."""
        if is_zero(expression):
            return self.space.zeros()
        return self.unit_mass.inverse(moments(self.space, name, Program(scalars(expression)))[0])

    def stiffness_diagonal(self) -> Array:
        """Roughly the diagonal of the LDG operator, from each cell's own size and modulus."""
        out = self.space.zeros()
        for group in self.space.groups:
            shape = group.reference
            det, adjugate = geometry.metric(group.points(geometry.centre(group.mesh)))
            sizes = np.linalg.norm(shape.normals @ adjugate[:, 0], axis=-1)
            lifts = np.einsum(
                "fa,fpi,fpj->aij", shape.normals, shape.traces, shape.traces, optimize=True
            )
            gradient = shape.derivatives - lifts / 2
            on_facets = (shape.traces**2).sum(axis=1)
            beyond = (shape.traces**2).sum(axis=2).mean(axis=1) / 4
            inside = np.einsum(
                "cai,cbi,abj->cj",
                adjugate[:, 0],
                adjugate[:, 0],
                np.einsum("aij,bij->abj", gradient, gradient),
                optimize=True,
            )
            diagonal = (
                self.modulus[group.cells, None] / det * (inside + (sizes**2 * beyond) @ on_facets)
            )
            diagonal += self.flux.C11[group.cells, None] * sizes @ on_facets
            group.view(out)[:, 0] = group.pack(diagonal)
        return out
