"""The terms of absorbing boundaries and of a PML that act on u within a cell."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, join
from ..base.lazy import sparse as sp
from ..space.discretisation import Discretisation
from ..space.mass import block_matrix
from ..symbolic.program import Program
from ..symbolic.scalars import scalars
from .coefficient import widened
from .damping_rule import CENTRED, DampingRule
from .medium import Medium
from .pml.damping import damping_coefficients


def has_damping(disc: Discretisation) -> bool:
    """Whether any rank has such terms."""
    return bool(disc.pml) or disc.boundary.absorbs


def damped_cells(disc: Discretisation) -> Array:
    """Which owned cells have them."""
    damped = disc.pml.cells.copy()
    damped[disc.pairs.cell[disc.boundary.absorbing]] = True
    return damped


class DampingMatrices:
    """The terms that turn M u_tt into M u_tt + C1 u_t + C2 u + C3 ∫u.

    An absorbing boundary adds its impedance to C1, and a PML adds to all three. The rule for the
    integral costs no order, since a PML is perfectly matched whatever stands for ∫. Where nothing
    damps, `index` and `terms` are empty, and there are no other matrices. Making them is
    collective.

    Attributes:
        rule: How the terms are taken in time.
        index: The places in a field of the damped cells' unknowns. The matrices act on these.
        mass: M.
        terms: k C1, k² C2 and k³ C3, for the step k, as far as there are any.
        impedance: The absorbing boundaries' part of k C1, if the rule sets it apart. Else None.
        mass_correction: What multiplies a step's unknown beside M. It is θ k C1 + θ² k² C2 +
            θ³ k³ C3, but the impedance has 1/2 in θ's place.
    """

    def __init__(self, medium: Medium, dt: float, rule: DampingRule) -> None:
        disc, space = medium.disc, medium.space
        self.rule = rule
        self.index = np.zeros(0, np.int64)
        self.terms: list[sp.csr_array] = []
        self.impedance: sp.csr_array | None = None
        if not has_damping(disc):
            return
        damped = damped_cells(disc)
        unknowns = [group.indices(disc.components)[damped[group.cells]] for group in space.groups]
        self.index = np.sort(join(unknowns, np.int64))

        def restricted(matrix: sp.csr_array) -> sp.csr_array:
            return matrix[self.index][:, self.index]

        def matrix_of(values: list[Array]) -> sp.csr_array:
            return restricted(block_matrix(space, values, disc.components, cells=damped))

        self.mass = matrix_of(medium.rho.values)
        impedance = dt * restricted(_impedance(medium))
        self.terms = [impedance]
        if disc.pml:
            c1, *higher = damping_coefficients(medium)
            self.terms[0] = self.terms[0] + dt * matrix_of(c1)
            self.terms += [dt**m * matrix_of(c) for m, c in enumerate(higher, start=2)]
        weighted = (rule.theta**m * term for m, term in enumerate(self.terms, start=1))
        self.mass_correction: sp.csr_array = sum(weighted)
        if rule != CENTRED and disc.boundary.absorbs:
            self.impedance = impedance
            self.mass_correction += (1 / 2 - rule.theta) * impedance

    def applied(self, change: Array, u: Array, integral: Array) -> Array:
        """k² (C1 u_t + C2 u + C3 ∫u), from k u_t, u and ∫u / k at the unknowns of `index`."""
        total = np.zeros(len(self.index))
        for term, values in zip(self.terms, (change, u, integral), strict=False):
            total += term @ values
        return total

    def add_mass_correction(self, factor: float, field: Array, out: Array) -> None:
        """out += factor · mass_correction · field."""
        if len(self.index):
            out[self.index] += factor * (self.mass_correction @ field[self.index])


def plane_wave_strains(disc: Discretisation, normals: Array) -> Array:
    """Those of a wave along each normal: on two last axes, a column for each direction of u."""
    return np.einsum("sci,...i->...sc", disc.kinematics.table, normals)


def principal_impedances(squared: Array) -> tuple[Array, Array]:
    """The eigenvalues and the eigenvectors of Z, from Z². A fluid's for shear are exactly 0."""
    eigenvalues, axes = np.linalg.eigh(squared)
    is_rounding = eigenvalues <= 1e-14 * eigenvalues[..., -1:]
    return np.sqrt(np.where(is_rounding, 0, eigenvalues)), axes


def _impedance(medium: Medium) -> sp.csr_array:
    """∫ Z u·v on the absorbing boundary, where Z² is rho times the acoustic tensor."""
    disc = medium.disc
    n = disc.components
    quadrature = disc.boundary_quadrature(disc.boundary.absorbing)
    A = Program(scalars(medium.given.A))
    rho = Program(scalars(medium.given.rho))
    impedances = [np.zeros((0, n, n))]
    for rule, points in quadrature.points:
        modulus = points.values(A)
        modulus = widened(modulus if A.shape else modulus[..., None, None], disc.strains)
        strain = plane_wave_strains(disc, rule.normals)
        squared = points.values(rho)[..., None, None] * strain.swapaxes(2, 3) @ modulus @ strain
        roots, axes = principal_impedances(squared.reshape(-1, n, n))
        impedances.append(axes * roots[:, None] @ axes.swapaxes(1, 2))
    weighted = np.concatenate(impedances) * quadrature.ds[:, None, None]
    # On a facet that faces along an axis, only rounding would couple the components.
    sizes = np.abs(weighted)
    weighted[sizes < 1e-14 * sizes.max(axis=(1, 2), keepdims=True)] = 0
    shape = len(weighted), len(weighted)
    blocks = [[sp.diags_array(weighted[:, i, j], shape=shape) for j in range(n)] for i in range(n)]
    trace = quadrature.trace(n)
    return (trace.T @ sp.block_array(blocks) @ trace).tocsr()
