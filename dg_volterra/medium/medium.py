"""A material, checked and laid out on a discretisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..base.arrays import Array
from ..model.flux import Flux
from ..model.problem import Problem
from ..model.relaxing import Relaxing, gathered
from ..space.discretisation import Discretisation
from ..space.mass import Mass
from ..symbolic.scalars import Expr
from .coefficient import Coefficient, positive_definite, symmetric
from .defaults import CURRENT, Defaults
from .eigenvalues import cell_eigenvalues
from .facets import FacetCoefficients
from .fluids import Fluids, solid_or_fluid
from .pml import profile
from .pml.guides import cross_damping


@dataclass(frozen=True)
class GivenMaterial:
    """The material as `Problem` holds it, in UFL and named kernels."""

    rho: Expr
    A: Expr
    B: Expr | None
    kernels: Sequence[Relaxing]

    @property
    def has_memory(self) -> bool:
        """Whether there is a kernel of either kind."""
        return self.B is not None or bool(self.kernels)


class Medium:
    """What every operator is built from. Making one is collective.

    It depends on no shot, and on no time step.

    Attributes:
        disc: The discretisation.
        space: Its space.
        given: The material as it was given.
        defaults: The rules for what the user has left out.
        A: The modulus.
        fluids: The cells in which that is a stiffness with no shear.
        rho: The density.
        mass: The form m.
        facets: The flux's coefficients.
    """

    facets: FacetCoefficients

    def __init__(
        self,
        disc: Discretisation,
        problem: Problem,
        flux: Flux | None,
        defaults: Defaults = CURRENT,
        like: "Medium | None" = None,
    ) -> None:
        """Of the problem, it reads rho, A and B. It keeps the flux and PML of one it is `like`."""
        self.disc = disc
        self.defaults = defaults
        self.space = space = disc.space
        self.given = GivenMaterial(problem.rho, problem.A, problem.B, problem.kernels)

        self.A = Coefficient.of(space, "A", problem.A)
        self.A.require(symmetric, "A must be symmetric")
        solid = disc.kinematics.solid
        self.A.require(
            solid_or_fluid if solid else positive_definite, "A must be positive definite"
        )
        self.fluids = Fluids(self.A, solid)
        self.rho = Coefficient.of(space, "rho", problem.rho)
        self.rho.require(positive_definite, "rho must be positive")
        self.mass = Mass.of(space, self.rho.values)
        if like is None:
            self.facets = FacetCoefficients(disc, flux, self.A, self.fluids, defaults.material_flux)
            return
        self.fluids.require_same(like.fluids)
        self.facets = like.facets
        if disc.pml:
            self.pml_rates = like.pml_rates

    def numbered_kernels(self) -> Sequence[Relaxing]:
        """The named kernels as the run takes them. A checkpoint knows each by its place here."""
        shares = self.given.kernels
        return gathered(shares) if self.defaults.gathered_kernels else shares

    @property
    def squared_speeds(self) -> Array:
        """For each owned cell, about the square of its fastest wave's speed."""
        modulus = self.A.largest
        if self.disc.kinematics.solid:  # λ + 2μ, if it is isotropic.
            modulus = self.A.least + (modulus - self.A.least) / self.space.dim
        return modulus / self.rho.least

    @cached_property
    def cell_eigenvalues(self) -> Array:
        """For each owned cell, an estimate of how it bounds the step. Collective on first use."""
        return cell_eigenvalues(self.disc, self.facets, self.rho.least, self.squared_speeds)

    @cached_property
    def pml_rates(self) -> list[Array]:
        """The PML's d for each group, of shape (cells or 1, points or 1, dim). Collective."""
        across = {
            side: cross_damping(self.disc, self.A, self.rho, self.fluids.cells, side)
            for side in self.disc.pml.sides
        }
        return profile.rates(self.disc, self.squared_speeds, across, self.defaults.resolved_pml)
