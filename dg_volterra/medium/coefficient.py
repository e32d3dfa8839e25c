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
        values: For each group, an array (cells or 1, points or 1, r, r), where r is 1 for a
            multiple of the identity.
    """

    def __init__(self, space: Space, values: list[Array]) -> None:
        self.space = space
        self.values = values

    @classmethod
    def of(cls, space: Space, name: str, data: Expr | Array, **times: float) -> "Coefficient":
        """Evaluate UFL, or its `scalars`. Collective."""
        with together(space.comm):
            program = Program(data if isinstance(data, np.ndarray) else scalars(data))
            result = cls(space, [_evaluate(group, program, times) for group in space.groups])
        result.require(lambda v: np.isfinite(v).all(axis=(2, 3)), f"{name} is not finite")
        return result

    @classmethod
    def identity(cls, space: Space) -> "Coefficient":
        """The number 1."""
        return cls(space, [np.ones((1, 1, 1, 1)) for _ in space.groups])

    def __iter__(self) -> Iterator[tuple[Group, Array]]:
        return zip(self.space.groups, self.values, strict=True)

    def __add__(self, other: "Coefficient") -> "Coefficient":
        def add(a: Array, b: Array) -> Array:
            size = max(a.shape[-1], b.shape[-1])
            return widened(a, size) + widened(b, size)

        return Coefficient(self.space, list(map(add, self.values, other.values)))

    def __rmul__(self, factor: float) -> "Coefficient":
        return Coefficient(self.space, [factor * values for values in self.values])

    def times(self, entries: list[Array]) -> "Coefficient":
        """Its product with diagonal matrices, given by group as (cells or 1, points or 1, r)."""
        parts = []
        for values, diagonal in zip(self.values, entries, strict=True):
            diagonal = _collapsed(diagonal)
            size = max(values.shape[-1], diagonal.shape[-1])
            parts.append(widened(values, size) * diagonal[:, :, None])
        return Coefficient(self.space, parts)

    def scaled(self, factors: Array) -> "Coefficient":
        """The same, for entries of shape (components or 1, owned cells or 1)."""
        by_cell = factors.T[:, None]
        return self.times([group.own(by_cell) for group in self.space.groups])

    def multiple_of(self, other: "Coefficient", tolerance: float) -> Array | None:
        """The factors for which `other.scaled` is this, to a relative tolerance. Collective."""
        comm = self.space.comm
        size = comm.allreduce(
            max((v.shape[-1] for v in self.values + other.values), default=1), max
        )
        factors = np.zeros((size, len(self.space.degrees)))
        exact = True
        for (group, own), values in zip(self, other.values, strict=True):
            own, values = widened(own, size), widened(values, size)
            above, below = np.broadcast_arrays(_diagonal(own[:, 0]), _diagonal(values[:, 0]))
            # A fluid's shear modulus is 0. Any factor serves there.
            ratio = np.divide(above, below, out=np.zeros(above.shape), where=below != 0)
            exact &= np.allclose(values * ratio[:, None, None], own, rtol=tolerance, atol=0)
            factors[:, group.cells] = ratio.T
        if not everywhere(comm, exact):
            return None
        if everywhere(comm, (factors == factors[:1]).all()):
            factors = factors[:1]
        return _collapsed(factors)

    def cell_numbers(self) -> Array | None:
        """Its value in each owned cell, or in all, if that is one number. Collective."""
        if not everywhere(self.space.comm, all(v[0].size == 1 for v in self.values)):
            return None
        values = dict(self)
        return _collapsed(self.space.by_cell(lambda group: values[group].ravel()))

    def norm(self) -> float:
        """A bound on its norm anywhere. Collective."""
        local = max((np.linalg.norm(v, axis=(2, 3)).max() for v in self.values), default=0.0)
        return self.space.comm.allreduce(float(local), max)

    def require(self, test: Callable[[Array], Array], message: str) -> None:
        """Raise, naming a place, unless `test` holds at every point. Collective."""
        with together(self.space.comm):
            for group, values in self:
                good = test(values)
                if good.all():
                    continue
                cell, point = np.unravel_index(np.argmin(good), good.shape)
                by_point = good.shape[1] > 1
                at = group.reference.points[[point]] if by_point else geometry.centre(group.mesh)
                x = group.points(at, slice(cell, cell + 1)).x[0, 0]
                value = values[cell, point].squeeze().tolist()
                if test is positive_definite and values.shape[-1] > 1:
                    value = f"a matrix with eigenvalues {eigenvalues(values[cell, point])}"
                raise ValueError(f"{message}: it is {value} at {geometry.place(x)}")

    def is_symmetric(self) -> bool:
        """Whether it is symmetric everywhere. Collective."""
        return everywhere(self.space.comm, all(symmetric(v).all() for v in self.values))

    @cached_property
    def largest(self) -> Array:
        """The largest eigenvalue of the symmetric part, in each owned cell."""
        return self._extreme(np.max)

    @cached_property
    def least(self) -> Array:
        """The least one, likewise."""
        return self._extreme(np.min)

    def _extreme(self, pick: Callable[..., Array]) -> Array:
        values = dict(self)
        return self.space.by_cell(lambda group: pick(eigenvalues(values[group]), axis=(1, 2)))

    @cached_property
    def packed(self) -> list[Array]:
        """For each group, `pack` of it alone."""
        return [pack(group, [values]) for group, values in self]

    def packed_with(self, others: Sequence["Coefficient"]) -> list[Array]:
        """The same, followed by some others."""
        if not others:
            return self.packed
        by_group = zip(self.values, *(other.values for other in others), strict=True)
        return list(map(pack, self.space.groups, by_group))

    @cached_property
    def _inverse_mass(self) -> list[Array]:
        return mass.Mass.of(self.space).inverse.packed

    def __call__(self, q: Array, out: Array | None = None, add: bool = False) -> Array:
        """The L2 projection of its product with the vector field q, in `out` or added to it."""
        out = aligned_zeros(len(q), dtype=q.dtype) if out is None else out
        components = self.space.components(q)
        for i, (group, values) in enumerate(self):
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
    """The values in a group, without the axes along which they do not vary."""
    size = max(program.shape, default=1)
    parts = []
    for part in chunks(len(group.cells), len(group.reference.points)):
        points = group.points(part=part)
        values = points.values(program, **times)
        values = values.reshape(*values.shape[:2], size, size)
        if (values == values[:, :1]).all():  # The same at each cell's points.
            values = values[:, :1]
        parts.append(np.broadcast_to(values, (len(points.cells), *values.shape[1:])))
    width = max(part.shape[1] for part in parts)
    values = np.concatenate([np.broadcast_to(p, (len(p), width, size, size)) for p in parts])
    if (values == values[:1]).all():  # The same in all cells.
        values = values[:1]
    if (values == values[..., :1, :1] * np.eye(size)).all():  # A multiple of the identity.
        values = values[..., :1, :1]
    return values.copy()


def pack(group: Group, moduli: Sequence[Array]) -> Array:
    """Some coefficients' values in a group, as the compiled routine takes them.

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
    """Multiples of the identity, written out as matrices of that size."""
    return values if values.shape[-1] == size else values * np.eye(size)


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
