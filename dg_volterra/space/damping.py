"""The terms of absorbing boundaries and layers that act on u within a cell."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Array, alike, join
from ..model.boundaries import Absorbing
from ..symbolic.program import Program
from ..symbolic.scalars import scalars
from .coefficient import widened
from .discretisation import Discretisation
from .mass import block_matrix
from .rim import Rim


class Damping:
    """M u_tt + C1 u_t + C2 u + C3 ∫u, in place of M u_tt, with ∫ by the trapezoidal rule.

    A layer is perfectly matched whatever stands for ∫, so this costs it no order.

    Attributes:
        index: The places in a field of the damped cells' unknowns. The matrices act on these.
        mass: M.
        terms: k C1, k² C2 and k³ C3, for the step k, as far as there are any.
        extra: What a step's unknown gains over M: k/2 C1 + k²/4 C2 + k³/8 C3.
    """

    def __init__(self, scheme: Discretisation, dt: float) -> None:
        space, n = scheme.space, scheme.components
        damped = self.cells(scheme)
        self.index = np.sort(join([g.indices(n)[damped[g.cells]] for g in space.groups], np.int64))

        def restricted(values: list[Array]) -> sp.csr_array:
            return block_matrix(space, values, n, cells=damped)[self.index][:, self.index]

        self.mass = restricted(scheme.rho.values)
        self.terms = [dt * _impedance(scheme)[self.index][:, self.index]]
        for power in range(1, space.dim + 1) if scheme.layer else ():
            products = [
                sum(d[..., axes].prod(axis=-1) for axes in combinations(range(space.dim), power))[
                    ..., None, None
                ]  # type: ignore[index]
                for d in scheme.stretching
            ]
            term = dt**power * restricted(
                [rho * p for rho, p in zip(scheme.rho.values, products, strict=True)]
            )
            self.terms[power - 1 :] = [term + self.terms[0] if power == 1 else term]
        self.extra: sp.csr_array = sum(term / 2 ** (i + 1) for i, term in enumerate(self.terms))

    def add(self, factor: float, field: Array, out: Array) -> None:
        """out += factor · extra · field."""
        out[self.index] += factor * (self.extra @ field[self.index])

    @staticmethod
    def cells(scheme: Discretisation) -> Array:
        """Which owned cells have such terms."""
        damped = scheme.layer.cells.copy()
        damped[scheme.faces.cell[scheme.boundary.absorbing]] = True
        return damped

    @staticmethod
    def needed(scheme: Discretisation) -> bool:
        """Whether the problem has any such terms."""
        return bool(scheme.layer) or any(isinstance(bc, Absorbing) for bc in scheme.problem.bcs)


def _impedance(scheme: Discretisation) -> sp.csr_array:
    """∫ Z u·v on the absorbing boundary, where Z² is rho times the acoustic tensor."""
    rim, problem, n = Rim(scheme, scheme.boundary.absorbing), scheme.problem, scheme.components
    A = Program(scalars(problem.A))
    rho = Program(scalars(problem.rho))
    found = [np.zeros((0, n, n))]
    for p, points in rim.points:
        modulus = points.values(A)
        modulus = widened(modulus if A.shape else modulus[..., None, None], scheme.strains)
        pulled = np.einsum("sci,kpi->kpsc", problem.kinematics.table, p.normals)
        acoustic = points.values(rho)[..., None, None] * pulled.swapaxes(2, 3) @ modulus @ pulled
        squares, axes = np.linalg.eigh(acoustic.reshape(-1, n, n))
        found.append(axes * np.sqrt(squares)[:, None] @ axes.swapaxes(1, 2))
    Z, size = np.concatenate(found) * rim.ds[:, None, None], (len(rim.ds),) * 2
    weights = sp.block_array(
        [[sp.diags_array(Z[:, i, j], shape=size) for j in range(n)] for i in range(n)]
    )
    trace = rim.trace(n)
    return (trace.T @ weights @ trace).tocsr()


def block_inverse(matrix: sp.csr_array) -> sp.csr_array:
    """The inverse of a matrix that falls into small blocks."""
    if not matrix.shape[0]:
        return matrix
    entries, label = matrix.tocoo(), connected_components(matrix, directed=False)[1]
    sizes, order = np.bincount(label), np.argsort(label, kind="stable")
    first, place = np.cumsum(sizes) - sizes, np.empty_like(order)
    place[order] = np.arange(len(order)) - first[label[order]]
    values, rows, columns = [], [], []
    for same in alike(sizes):
        size, own = sizes[same[0]], sizes[label[entries.row]] == sizes[same[0]]
        row, column, blocks = entries.row[own], entries.col[own], np.zeros((len(same), size, size))
        blocks[np.searchsorted(same, label[row]), place[row], place[column]] = entries.data[own]
        members = order[first[same, None] + np.arange(size)]
        values.append(np.linalg.inv(blocks))
        rows.append(np.repeat(members, size, axis=1))
        columns.append(np.tile(members, size))
    return sp.csr_array(
        (join(values), (join(rows, np.int64), join(columns, np.int64))), shape=matrix.shape
    )
