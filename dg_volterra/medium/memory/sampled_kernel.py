"""A general kernel B(x, t, s) on the quadrature points, at many times at once."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Self

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array, chunks, join
from ...base.parallel import together
from ...space.mass import Mass
from ...space.space import Group, Space
from ...symbolic.program import Program
from ...symbolic.scalars import Expr
from ...symbolic.separation import separate
from ..coefficient import Coefficient


class SampledKernel:
    """Σ_m factors(t, s)[m] · parts[m](x), plus a rest that does not separate.

    Attributes:
        symmetric: Whether it is plainly symmetric at all times.
        points: A column for each of this rank's points, with all that the rest reads there.
    """

    def __init__(
        self,
        space: Space,
        factors: Callable[..., Array],
        parts: list[Coefficient],
        rest: Array | None = None,
    ) -> None:
        """Collective. `factors` takes t and s by name, and `rest` holds `scalars`."""
        self.space = space
        self._factors = factors
        self._parts = parts
        self._norms = np.array([part.norm() for part in parts])
        self.symmetric = all(part.is_symmetric() for part in parts)
        self._rest = None if rest is None else Program(rest)
        self.points = np.zeros((0, 0))
        if self._rest is not None and rest is not None:
            self.symmetric &= all(bool(a == b) for a, b in zip(rest.flat, rest.T.flat, strict=True))
            self._rank = max(rest.shape, default=1)
            self._leaves = [_leaves(group, self._rest) for group in space.groups]
            self.points = np.array(
                [join([at[leaf] for at in self._leaves]) for leaf in self._rest.fields]
            )
            self._inverse_mass = Mass.of(space).inverse

    @classmethod
    def of(cls, space: Space, B: Array) -> Self:
        """The kernel whose `scalars` are B. Collective."""
        split = separate(B)
        parts = [Coefficient.of(space, "B", part) for part in split.spaces]
        return cls(space, Program(split.times), parts, split.rest)

    def factors(self, t: float | Array, s: float | Array) -> Array:
        """The factors, on a last axis."""
        values = self._factors(t=t, s=s)
        _require_finite(values, t, s)
        return values

    def rest(self, t: Array, s: Array, points: Array) -> Array:
        """The entries of the rest at some `points`, on a last axis."""
        shape = np.broadcast_shapes(t.shape, s.shape)
        if self._rest is None or not points.size:
            return np.zeros((*shape, 0))
        leaves = dict(zip(self._rest.fields, points, strict=True))
        values = self._rest(leaves.__getitem__, t=t[..., None], s=s[..., None])
        values = values.reshape(*shape, points.shape[1] * self._rank**2)
        _require_finite(values, t, s)
        return values

    def samples(self, t: Array, s: Array, points: Array) -> Array:
        """On a last axis: the size of each separated term, then the `rest`."""
        return np.concatenate([self.factors(t, s) * self._norms, self.rest(t, s, points)], axis=-1)

    def norm_bound(self, t: Array, s: Array) -> Array:
        """A bound on the norm at each pair of times. Collective."""
        with together(self.space.comm):
            bounds = np.abs(self.factors(t, s)) @ self._norms
            if self.points.size:
                for part in chunks(len(t), self.points.shape[1], 1 << 18):
                    entries = self.rest(t[part], s[part], self.points)
                    bounds[part] += self._rank * np.abs(entries).max(axis=1)
        self.space.comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
        return bounds

    def at(self, t: float, s: float, weight: float) -> Coefficient:
        """weight · B(t, s). Collective."""
        terms = [
            float(weight * f) * part
            for f, part in zip(self.factors(t, s), self._parts, strict=True)
        ]
        if self._rest is not None:
            values = []
            for group, leaves in zip(self.space.groups, self._leaves, strict=True):
                packed = self._rest(leaves.__getitem__, t=t, s=s)
                packed = packed.reshape(*packed.shape[:3], self._rank, self._rank)
                values.append(weight * group.unpack(np.moveaxis(packed, 2, -1)))
            terms.append(Coefficient(self.space, values))
        return reduce(add, terms)

    def sum(self, t: float, s: Array, weights: Array, rows: Array, components: int) -> Array:
        """Σ_j weights[j] B(t, s[j]) rows[j], projected. Collective."""
        sums = (self.factors(t, s).T * weights).astype(rows.dtype, copy=False) @ rows
        terms = [part(field, out=field) for part, field in zip(self._parts, sums, strict=True)]
        if self._rest is not None:
            with together(self.space.comm):
                terms.append(self._sum_rest(t, s, weights, rows, components))
        return reduce(add, terms)

    def _sum_rest(self, t: float, s: Array, weights: Array, rows: Array, components: int) -> Array:
        assert self._rest is not None
        out = self.space.zeros(components)
        rank = self._rank
        for group, leaves, inverse in zip(
            self.space.groups, self._leaves, self._inverse_mass.packed, strict=True
        ):
            shape = group.reference
            given = group.view(rows, components)
            total = np.zeros((group.batches, components, len(shape.points), group.lanes))
            for part in chunks(len(s), total.size, 1 << 17):
                B = self._rest(leaves.__getitem__, t=t, s=s[part, None, None, None])
                B = B.reshape(*B.shape[:4], rank, rank)
                _require_finite(B.reshape(len(B), -1), t, s[part])
                q = given[part] if shape.tensor else shape.to_points @ given[part]
                if rank == 1:
                    total += np.tensordot(weights[part], B[:, :, None, ..., 0, 0] * q, 1)
                else:
                    total += np.einsum("j,jbplcd,jbdpl->bcpl", weights[part], B, q)
            # From the points back to the basis. On tensor cells the two are the same.
            if not (shape.tensor or group.affine):
                moments = shape.to_points.T @ (total * group.pack(group.det)[:, None])
                total = np.einsum("bijl,bcjl->bcil", inverse, moments)
            elif not shape.tensor:
                total = shape.to_points.T @ total
            group.view(out, components)[:] = total
        return out


def _leaves(group: Group, program: Program) -> dict[Expr, Array]:
    """What the program reads at the group's points, each of shape (batches, points, lanes)."""
    points = group.points()
    shape = len(group.cells), len(points.reference)
    return {
        leaf: group.pack(np.broadcast_to(points.leaf(leaf), shape), repeat=True)
        for leaf in program.fields
    }


def _require_finite(values: Array, t: float | Array, s: float | Array) -> None:
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values).all(axis=-1)
        t, s = (np.broadcast_to(time, bad.shape)[bad][0] for time in (t, s))
        raise ValueError(
            f"B is not finite at t = {t:.6g}, s = {s:.6g}; give a kernel that is singular at "
            "t = s as Kernel(K)"
        )
