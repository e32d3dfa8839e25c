"""The flux's coefficients on each facet, in one table that every operator reads.

An explicit `Flux` is the paper's, to the letter. The default one follows the material, as
`docs/theory/flux.md` explains.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, join
from ..base.lazy import sparse as sp
from ..base.parallel import everywhere
from ..model.flux import Flux
from ..space.discretisation import Discretisation
from ..space.facet_quadrature import FacetQuadrature, at_points
from .coefficient import Coefficient
from .fluids import Fluids
from .lean import Lean

DEFAULT = Flux(zeta=0.25)
"""The default flux, before it is scaled by the modulus. A smaller zeta lets spurious modes in among
the resolved ones, and a larger one shortens the explicit step. `benchmarks/flux.py` has both."""

_LARGEST_NORMAL_FACTOR = 20
"""On quadrilaterals and hexahedra, a normal penalty past so many times the tangential one would
lock a nearly incompressible solid. On simplices none does."""

_LEAN_ONSET = 7
_LARGEST_LEAN = 1.4
"""On those cells the means lean once that factor would pass the onset, as it does for vp/vs above
2.5. At the most, the two sides of one material weigh 0.85 and 0.15. Both numbers are measured."""

_FREE = 0.25
"""A fluid whose weight in a mean is below this has much the same there as a free surface."""


class FacetCoefficients:
    """The flux's coefficients. Making them is collective.

    Seen from a cell, the numerical flux of sigma·n is

        θ sigma·n + (1 − θ) (sigma·n across) − C11 [u] − C11_normal (n·[u]) n.

    Of the values that are given by cell, a facet takes the lesser of its two cells'.

    Attributes:
        cell_C11: Each owned cell's penalty on the jump of u.
        cell_C11_total: Its penalty on the normal jump, which is C11 + C11_normal.
        cell_C11_shore: For a fluid, what adds to that where it ends against the lean.
        cell_C22: Its penalty on the jump of sigma·n.
        cell_weight: The modulus by which it is weighed against its neighbours in θ.
        cell_fluid: 1 if it holds a fluid, and else 0. Where that differs, it is θ.
        cell_lean: How far its means lean to one side: θ moves by this times θ (1 − θ).
        C11: The penalty on each of the `FacetPairs`. It is zero on the natural boundary.
        C22: Likewise. It is zero on the whole boundary.
        lean: The side to which they lean.
        C12: The paper's vector that shifts the means.
        ldg: Whether C22 is zero, so that Q and Z can be eliminated cell by cell.
        has_normal_penalty: Whether there is a C11_normal, and means that may lean.
    """

    def __init__(
        self,
        disc: Discretisation,
        flux: Flux | None,
        A: Coefficient,
        fluids: Fluids,
        follows_material: bool,
    ) -> None:
        """With no `flux` it is `DEFAULT` scaled by A, and may follow the material further."""
        if not isinstance(flux, Flux | None):
            raise TypeError(f"flux must be a Flux or None, got {flux!r}")
        self._disc = disc
        pairs, dim, solid = disc.pairs, disc.space.dim, disc.kinematics.solid
        follows_material &= flux is None
        if fluids and not follows_material:
            raise NotImplementedError(
                "a fluid needs the default flux: the paper's would keep it from slipping, so "
                "leave out flux="
            )
        scale: Array | float = 1.0
        if flux is None:
            flux = DEFAULT
            # A solid's penalty follows its shear modulus: with the bulk modulus it would lock.
            scale = np.where(fluids.cells, 0, A.least.clip(min=0)) if solid else A.largest
        self.C12 = np.zeros(dim) if flux.C12 is None else np.array(flux.C12)
        if self.C12.shape != (dim,):
            raise ValueError(f"C12 must have {dim} components on this mesh, got {flux.C12}")
        self.cell_C11 = scale * flux.zeta * disc.resolution**flux.alpha
        self.C11 = self._penalty_by_piece(self.cell_C11)
        self.ldg = flux.kappa == 0
        self.cell_C22 = flux.kappa * disc.resolution**flux.beta
        self.lean = Lean(disc)
        self.has_normal_penalty = follows_material and solid

        # What is the same everywhere takes no memory.
        cells, pieces = len(self.cell_C11), len(pairs.cell)
        self.cell_C11_shore = self.cell_fluid = self.cell_lean = np.broadcast_to(0.0, cells)
        self.C22 = self._C11_normal = self._shore = self._lean = np.broadcast_to(0.0, pieces)
        self.cell_weight = np.broadcast_to(1.0, cells)
        self._own_share = np.broadcast_to(0.5, pieces)
        self.cell_C11_total = self.cell_C11
        if not self.ldg:
            self.C22 = np.where(pairs.boundary, 0, pairs.least(self.cell_C22))
        if follows_material:
            self._weigh_sides(A)
        if self.has_normal_penalty:
            self._hold_normal_jump(A, fluids)
        if fluids:
            self._let_fluids_slip(A, fluids)

    def _penalty_by_piece(self, by_cell: Array) -> Array:
        return np.where(self._disc.boundary.natural, 0, self._disc.pairs.least(by_cell))

    def _weigh_sides(self, A: Coefficient) -> None:
        """The stiffer side's stress counts less, so that the softer side takes up the jump of u.

        With equal weights, steel's modulus would act on the mass of the air beside it.
        """
        pairs = self._disc.pairs
        self.cell_weight = A.largest
        theirs = pairs.across(self.cell_weight)
        self._own_share = theirs / (self.cell_weight[pairs.cell] + theirs)

    def _hold_normal_jump(self, A: Coefficient, fluids: Fluids) -> None:
        """Keep a source in soft ground from driving spurious modes, whose normal jump is large.

        That takes a penalty of the size of λ. It shortens the explicit step by up to a fifth, so
        it is λ²/(λ + 2μ) p²/h, which is large only where λ is. On tensor cells that is not
        enough, and more would lock, so there the means also lean to one side. A fluid is the
        limit of this, but needs less of the penalty.
        """
        disc = self._disc
        lame = (A.largest - A.least) / disc.space.dim  # λ, for an isotropic solid.
        total = self.cell_C11 + lame**2 / (lame + A.least) / disc.resolution
        total[fluids.cells] *= DEFAULT.zeta

        leans = np.full(len(total), disc.space.cell in ("quadrilateral", "hexahedron"))
        if self._fluid_meets_pml(fluids):
            leans |= fluids.cells
        softness = 1 - (_LEAN_ONSET * self.cell_C11 / total) ** 2
        self.cell_lean = _LARGEST_LEAN * leans * softness.clip(min=0)
        self._lean = disc.pairs.least(self.cell_lean)
        total[leans] = np.minimum(total, _LARGEST_NORMAL_FACTOR * self.cell_C11)[leans]

        # A PML turns the normals, so there this penalty would feed the waves.
        for in_layer in disc.pml.cells_of.values():
            total[in_layer] = self.cell_C11[in_layer]
        self.cell_C11_total = total
        self._C11_normal = self._penalty_by_piece(total) - self.C11

    def _let_fluids_slip(self, A: Coefficient, fluids: Fluids) -> None:
        """Beside a solid, a fluid takes up the whole jump of u. It feels only the normal part.

        Where that is against the lean, there or at a wall, only a penalty keeps u's order.
        """
        disc, pairs = self._disc, self._disc.pairs
        self.cell_fluid = 1.0 * fluids.cells
        own = self.cell_fluid[pairs.cell]
        meets_solid = own != pairs.across(self.cell_fluid)
        self._own_share = np.where(meets_solid, own, self._own_share)
        if disc.space.cell in ("quadrilateral", "hexahedron"):
            is_free = disc.boundary.natural | (~pairs.boundary & (self._own_share < _FREE))
            self.lean.turn_from(is_free & fluids.cells[pairs.cell])
        if self._fluid_meets_pml(fluids):
            return
        bulk = A.largest / disc.space.dim
        leans = fluids.cells & (self.cell_lean > 0)
        self.cell_C11_shore = shore = leans * DEFAULT.zeta * bulk / disc.resolution
        # Seen from the solid, the normal and so the sign are reversed.
        self._shore = (meets_solid | disc.boundary.dirichlet) * shore[pairs.cell]
        self._shore -= meets_solid * pairs.across(shore)

    def _fluid_meets_pml(self, fluids: Fluids) -> bool:
        """If so, a penalty anywhere in the fluid would let its eddies grow there. Collective."""
        disc = self._disc
        return bool(fluids) and not everywhere(
            disc.space.comm, not fluids.cells[disc.pml.cells].any()
        )

    def theta(self, pieces: Array, normals: Array) -> Array:
        """The weight of the owned cell's side in the mean {w} − C12 [w].

        It is 1 on the Dirichlet boundary, and 0 on the natural one.

        Args:
            pieces: Places in the `FacetPairs`, of any shape.
            normals: The outward unit normals, with two more axes: the points and the components.
        """
        disc = self._disc
        share = self._own_share[pieces, None]
        interior = share - normals @ self.C12
        if self.has_normal_penalty:
            interior += self._lean[pieces, None] * self.lean.side(normals) * share * (1 - share)
        on_boundary = np.where(disc.boundary.natural[pieces, None], 0.0, 1.0)
        return np.where(disc.pairs.boundary[pieces, None], on_boundary, interior)

    def C11_normal(self, pieces: Array, normals: Array) -> Array:
        """What the normal jump has beside C11, for arguments as `theta` takes them."""
        against_lean = -self._shore[pieces, None] * self.lean.side(normals)
        return self._C11_normal[pieces, None] + against_lean.clip(min=0)

    def penalty(self, rules: list[FacetQuadrature]) -> sp.csr_array:
        """The matrix of C11 + C11_normal n ⊗ n, on a jump's values by component, then by point."""
        components = self._disc.components
        C11 = np.tile(at_points(rules, self.C11), components)
        matrix = sp.diags_array(C11, shape=(len(C11), len(C11)))
        if not (self.has_normal_penalty and rules):
            return matrix.tocsr()
        normals = join([rule.normals for rule in rules]).reshape(-1, components)
        normal_part = sp.hstack([sp.diags_array(n) for n in normals.T], format="csr")
        weights = sp.diags_array(join([self.C11_normal(r.index, r.normals) for r in rules]))
        return (matrix + normal_part.T @ weights @ normal_part).tocsr()
