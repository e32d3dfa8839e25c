"""How q follows from u: as its gradient, or for a solid as its symmetric gradient."""

from functools import cache

import numpy as np
import ufl

from ..base.arrays import Array
from ..symbolic.scalars import Expr

_VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


class Kinematics:
    """q and sigma are stored as vectors, in an orthonormal basis. Get one from `kinematics`.

    For a solid the basis is the identity, then the traceless tensors, so that an isotropic
    stiffness is diagonal and its two moduli can relax apart.

    Attributes:
        table: q_s = Σ table[s, c, i] ∂u_c/∂x_i.
        shape: The shape of u.
        strains: The number of components of q.
        components: That of u.
    """

    def __init__(self, dim: int, solid: bool) -> None:
        self.dim, self.solid, self.shape = dim, solid, (dim,) if solid else ()
        self.table = np.eye(dim)[:, None]
        if solid:
            diagonals = [[1, 1, 1], [1, -1, 0], [1, 1, -2]][:dim]
            normal = [np.diag(diagonal[:dim]) for diagonal in diagonals]
            shear = [np.outer(*np.eye(dim)[[i, j]]) for i, j in _VOIGT[dim][dim:]]
            table = np.array([tensor + tensor.T for tensor in normal + shear])
            self.table = table / np.linalg.norm(table, axis=(1, 2), keepdims=True)
        self.strains, self.components = self.table.shape[:2]

    @property
    def moduli(self) -> tuple[tuple[int, ...], ...]:
        """The shapes in which a user may give a modulus."""
        return ((), (self.strains,) * 2, *[(self.dim,) * 4] * self.solid)

    def tensor(self, q: Expr) -> Expr:
        """The vector or the matrix that q stands for. One that is that already is kept."""
        if not self.solid or len(q.ufl_shape) == 2:
            return q
        return ufl.as_matrix(_times(self.table.transpose(1, 2, 0), q))

    def vector(self, tensor: Expr) -> Expr:
        """The other way round. It drops what is not symmetric."""
        if len(tensor.ufl_shape) == 1:
            return tensor
        entries = [tensor[index] for index in np.ndindex(tensor.ufl_shape)]
        return ufl.as_vector(_times(self.table.reshape(self.strains, -1), entries))

    def modulus(self, given: Expr) -> Expr:
        """A modulus in the basis, from a Voigt matrix or a tensor of rank 4."""
        if not self.solid or not given.ufl_shape:
            return given
        if len(given.ufl_shape) == 4:
            basis = self.table.reshape(self.strains, -1)
        else:
            basis = np.array([self.table[:, i, j] * (1 + (i != j)) for i, j in _VOIGT[self.dim]]).T
        pairs = np.einsum("sa,tb->stab", basis, basis).reshape(self.strains, self.strains, -1)
        return ufl.as_matrix(_times(pairs, [given[index] for index in np.ndindex(given.ufl_shape)]))

    def diagonal(self, volume: Expr, shear: Expr) -> Expr:
        """The isotropic modulus that has these factors for the trace and for the rest."""
        entries, count = [volume] + [shear] * self.strains, range(self.strains)
        return ufl.as_matrix([[entries[i] if i == j else 0 for j in count] for i in count])


def _times(table: Array, vector: Expr | list[Expr]) -> Expr:
    """A table times a vector, as nested lists of UFL without the zeros."""
    if table.ndim > 1:
        return [_times(row, vector) for row in table]
    return sum(float(table[i]) * vector[int(i)] for i in np.flatnonzero(table))


kinematics = cache(Kinematics)
