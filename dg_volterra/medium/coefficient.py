"""Coefficients at the quadrature points, and the cell-wise operators that they define."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce

import numpy as np

from ..base.arrays import Array, aligned_zeros, chunks
from ..base.parallel import everywhere, together
from ..mesh import geometry
from ..space import mass
from ..space.space import Group, Space
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, scalars


class Coefficient:
    """A scalar or a matrix at each quadrature point.

    Attributes:
        blocks: For each group, an array (cells or 1, points or 1, r, r) with the matrices' leading
            blocks; see `widened`. r is 1 for a multiple of the identity, and may be 2 for an
            isotropic solid, which so takes a ninth of the memory in 3D. A block has its matrix's
            eigenvalues, if not as often.
        size: The order of the whole matrices.
    """

    def __init__(self, space: Space, blocks: list[Array], size: int = 1) -> None:
        """`size` is needed only if it is above that of the blocks."""
        self.space = space
        self.blocks = blocks
        self.size = max([size, *(block.shape[-1] for block in blocks)])

    @property
    def values(self) -> list[Array]:
        """The `blocks`, with all but multiples of the identity written out. That may be costly."""
        return [self._written_out(block) for block in self.blocks]

    def _written_out(self, blocks: Array) -> Array:
        return blocks if blocks.shape[-1] == 1 else widened(blocks, self.size)

    @classmethod
    def of(cls, space: Space, name: str, data: Expr | Array, **times: float) -> "Coefficient":
        """Evaluate UFL, or its `scalars`. Collective."""
        with together(space.comm):
            program = Program(data if isinstance(data, np.ndarray) else scalars(data))
            blocks = [_evaluate(group, program, times) for group in space.groups]
        is_number = all(block.shape[-1] == 1 for block in blocks)
        result = cls(space, blocks, 1 if is_number else max(program.shape))
        result.require(lambda v: np.isfinite(v).all(axis=(2, 3)), f"{name} is not finite")
        return result

    @classmethod
    def identity(cls, space: Space) -> "Coefficient":
        """The number 1."""
        return cls(space, [np.ones((1, 1, 1, 1)) for _ in space.groups])

    def by_group(self) -> Iterator[tuple[Group, Array]]:
        """Each group with its `blocks`."""
        return zip(self.space.groups, self.blocks, strict=True)

    def __add__(self, other: "Coefficient") -> "Coefficient":
        def add(a: Array, b: Array) -> Array:
            size = max(a.shape[-1], b.shape[-1])
            return widened(a, size) + widened(b, size)

        blocks = list(map(add, self.blocks, other.blocks))
        return Coefficient(self.space, blocks, max(self.size, other.size))

    def __rmul__(self, factor: float) -> "Coefficient":
        return Coefficient(self.space, [factor * block for block in self.blocks], self.size)

    def times(self, entries: list[Array]) -> "Coefficient":
        """Its product with diagonal matrices, given by group as (cells or 1, points or 1, r)."""
        diagonals = [_collapsed(diagonal) for diagonal in entries]
        blocks = []
        for block, diagonal in zip(self.blocks, diagonals, strict=True):
            if block.shape[-1] <= 2 and (diagonal[..., 1:] == diagonal[..., -1:]).all():
                diagonal = diagonal[..., :2]
            size = max(block.shape[-1], diagonal.shape[-1])
            blocks.append(widened(block, size) * diagonal[:, :, None])
        return Coefficient(self.space, blocks, max([self.size, *(d.shape[-1] for d in diagonals)]))

    def scaled(self, factors: Array) -> "Coefficient":
        """The same, for entries of shape (components or 1, owned cells or 1)."""
        by_cell = factors.T[:, None]
        return self.times([group.own(by_cell) for group in self.space.groups])

    def multiple_of(self, other: "Coefficient", tolerance: float) -> Array | None:
        """The factors for which `other.scaled` is this, to a relative tolerance. Collective."""
        comm = self.space.comm
        size = comm.allreduce(max(self.size, other.size), max)
        factors = np.zeros((size, len(self.space.degrees)))
        exact = True
        for group, own, values in zip(self.space.groups, self.blocks, other.blocks, strict=True):
            order = max(own.shape[-1], values.shape[-1])
            own, values = widened(own, order), widened(values, order)
            above, below = np.broadcast_arrays(_diagonal(own[:, 0]), _diagonal(values[:, 0]))
            # A fluid's shear modulus is 0. Any factor serves there.
            ratio = np.divide(above, below, out=np.zeros(above.shape), where=below != 0)
            exact &= np.allclose(values * ratio[:, None, None], own, rtol=tolerance, atol=0)
            factors[:, group.cells] = _lengthened(ratio, size).T
        if not everywhere(comm, exact):
            return None
        if everywhere(comm, (factors == factors[:1]).all()):
            factors = factors[:1]
        return _collapsed(factors)

    def cell_numbers(self) -> Array | None:
        """Its value in each owned cell, or in all, if that is one number. Collective."""
        if not everywhere(self.space.comm, all(block[0].size == 1 for block in self.blocks)):
            return None
        return _collapsed(self.by_cell(np.ravel))

    def by_cell(self, of_blocks: Callable[[Array], Array], dtype: type = float) -> Array:
        """One number for each owned cell, from a function of each group's `blocks`."""
        blocks = dict(self.by_group())
        return self.space.by_cell(lambda group: of_blocks(blocks[group]), dtype)

    def norm(self) -> float:
        """A bound on its norm anywhere. Collective."""

        def frobenius(block: Array) -> Array:
            order = block.shape[-1]
            left_out = 0 if order == 1 else self.size - order
            return np.hypot(np.linalg.norm(block, axis=(2, 3)), left_out**0.5 * block[..., -1, -1])

        local = max((frobenius(block).max() for block in self.blocks), default=0.0)
        return self.space.comm.allreduce(float(local), max)

    def require(self, test: Callable[[Array], Array], message: str) -> None:
        """Raise, naming a place, unless `test` holds for the block at every point. Collective."""
        with together(self.space.comm):
            for group, blocks in self.by_group():
                good = test(blocks)
                if good.all():
                    continue
                cell, point = np.unravel_index(np.argmin(good), good.shape)
                by_point = good.shape[1] > 1
                at = group.reference.points[[point]] if by_point else geometry.centre(group.mesh)
                x = group.points(at, slice(cell, cell + 1)).x[0, 0]
                matrix = self._written_out(blocks[cell, point])
                value = matrix.squeeze().tolist()
                if test is positive_definite and len(matrix) > 1:
                    value = f"a matrix with eigenvalues {eigenvalues(matrix)}"
                raise ValueError(f"{message}: it is {value} at {geometry.place(x)}")

    def is_symmetric(self) -> bool:
        """Whether it is symmetric everywhere. Collective."""
        return everywhere(self.space.comm, all(symmetric(block).all() for block in self.blocks))

    @cached_property
    def largest(self) -> Array:
        """The largest eigenvalue of the symmetric part, in each owned cell."""
        return self._extreme(np.max)

    @cached_property
    def least(self) -> Array:
        """The least one, likewise."""
        return self._extreme(np.min)

    def _extreme(self, pick: Callable[..., Array]) -> Array:
        return self.by_cell(lambda blocks: pick(eigenvalues(blocks), axis=(1, 2)))

    @cached_property
    def packed(self) -> list[Array]:
        """For each group, `pack` of it alone."""
        return [pack(group, [blocks]) for group, blocks in self.by_group()]

    def packed_with(self, others: Sequence["Coefficient"]) -> list[Array]:
        """The same, followed by some others."""
        if not others:
            return self.packed
        of_groups = zip(self.blocks, *(other.blocks for other in others), strict=True)
        return list(map(pack, self.space.groups, of_groups))

    @cached_property
    def _inverse_mass(self) -> list[Array]:
        return mass.Mass.of(self.space).inverse.packed

    def __call__(self, q: Array, out: Array | None = None, add: bool = False) -> Array:
        """The L2 projection of its product with the vector field q, in `out` or added to it."""
        out = aligned_zeros(len(q), dtype=q.dtype) if out is None else out
        components = self.space.components(q)
        for i, (group, values) in enumerate(self.by_group()):
            given = group.view(q, components)
            result = group.view(out, components)
            table = group.reference.to_points
            for part in chunks(group.batches, given[0].size):
                if values.size == 1:
                    product = values.item() * given[part]
                elif values.shape[1] == 1 or group.reference.tensor:
                    product = _product(self.packed[i][part, 0], given[part])
                else:
                    product = table.T @ _product(self.packed[i][part, 0], table @ given[part])
                    if not group.affine:
                        product = mass.product(self._inverse_mass[i][part], product)
                result[part] = result[part] + product if add else product
        return out


def _diagonal(values: Array) -> Array:
    return np.diagonal(values, 0, -2, -1)


def _collapsed(values: Array) -> Array:
    """The values, with a last axis of length 1 if they do not vary along it, or if it is empty."""
    if not values.shape[-1]:
        return np.ones((*values.shape[:-1], 1))
    return values[..., :1] if (values == values[..., :1]).all() else values


def _evaluate(group: Group, program: Program, times: dict[str, float]) -> Array:
    """The blocks in a group, without the axes along which they do not vary."""
    size = max(program.shape, default=1)
    parts = []
    for part in chunks(len(group.cells), len(group.reference.points)):
        points = group.points(part=part)
        values = points.values(program, **times)
        values = values.reshape(*values.shape[:2], size, size)
        if size > 2 and _is_isotropic(values):
            values = values[..., :2, :2].copy()
        if (values == values[:, :1]).all():  # The same at each cell's points.
            values = values[:, :1]
        parts.append(np.broadcast_to(values, (len(points.cells), *values.shape[1:])))
    width = max(part.shape[1] for part in parts)
    size = max(part.shape[-1] for part in parts)
    parts = [np.broadcast_to(widened(p, size), (len(p), width, size, size)) for p in parts]
    values = np.concatenate(parts)
    if (values == values[:1]).all():  # The same in all cells.
        values = values[:1]
    if (values == values[..., :1, :1] * np.eye(size)).all():  # A multiple of the identity.
        values = values[..., :1, :1]
    return values.copy()


def pack(group: Group, moduli: Sequence[Array]) -> Array:
    """Some coefficients' blocks in a group, as the compiled routine takes them.

    The axes are (batches, coefficients, points or 1, entries, lanes). The entries are a matrix's,
    row by row, or one number for a multiple of the identity. An isotropic solid has two: for the
    strain's trace, and for the rest.
    """
    size = max(values.shape[-1] for values in moduli)
    points = max(values.shape[1] for values in moduli)
    moduli = [widened(values, size) for values in moduli]
    if size > 1 and all(map(_is_isotropic, moduli)):
        entries = [_diagonal(values)[..., :2] for values in moduli]
    else:
        entries = [values.reshape(*values.shape[:2], -1) for values in moduli]
    stacked = np.stack(np.broadcast_arrays(*entries), axis=1)
    if points > 1 and not (group.affine or group.reference.tensor):
        # On curved simplices, a projection weighs the points by det J.
        stacked = stacked * group.det[:, None, :, None]
    return group.pack(stacked, repeat=True)


def _is_diagonal(values: Array) -> bool:
    return np.count_nonzero(values) == np.count_nonzero(_diagonal(values))


def _is_isotropic(values: Array) -> bool:
    """Whether each matrix is diagonal, with one number in all places but the first."""
    rest = _diagonal(values)[..., 1:]
    return _is_diagonal(values) and bool((rest == rest[..., :1]).all())


def _product(packed: Array, q: Array) -> Array:
    """One packed coefficient times q, at each point."""
    batches, points, entries, lanes = packed.shape
    size = q.shape[1]
    if entries <= 2:
        product = packed[:, None, :, -1] * q
        if entries == 2:
            product[:, 0] = packed[:, :, 0] * q[:, 0]
        return product
    matrices = packed.reshape(batches, points, size, size, lanes)
    columns = (matrices[:, :, :, j].swapaxes(1, 2) * q[:, None, j] for j in range(size))
    return reduce(np.add, columns)


def widened(values: Array, size: int) -> Array:
    """Matrices of that size from their leading blocks.

    A block that is smaller is diagonal, and its last entry goes on down the diagonal.
    """
    if values.shape[-1] == size:
        return values
    return np.where(np.eye(size, dtype=bool), _lengthened(_diagonal(values), size)[..., None], 0.0)


def _lengthened(diagonals: Array, size: int) -> Array:
    return diagonals[..., np.minimum(np.arange(size), diagonals.shape[-1] - 1)]


def symmetric(values: Array) -> Array:
    """Whether each matrix is symmetric, to rounding."""
    skew = np.abs(values - values.swapaxes(-1, -2)).max(axis=(-1, -2))
    return skew <= 1e-13 * np.abs(values).max(axis=(-1, -2))


def eigenvalues(values: Array) -> Array:
    """The eigenvalues of each matrix's symmetric part, in rising order."""
    if values.shape[-1] == 1:
        return values[..., 0]
    if _is_diagonal(values):
        return np.sort(_diagonal(values))
    return np.linalg.eigvalsh(values + values.swapaxes(-1, -2)) / 2


def positive_definite(values: Array) -> Array:
    """Whether each matrix is positive definite."""
    return eigenvalues(values)[..., 0] > 0
