"""The equation, with its data."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx.mesh import MeshTags

from ..base.arrays import Array
from ..base.parallel import together
from ..symbolic.scalars import Expr, is_zero
from ..symbolic.time import Time
from .data import coefficient, region_of_cells
from .kernels import NamedKernel
from .regions import tagged


class Problem:
    """rho u_tt − div(A grad u + ∫₀ᵗ B(t, s) grad u(s) ds) = f, with u = 0 on the boundary.

    A coefficient is a number, an array, a UFL expression, a `fem.Function`, or a dict of these by
    cell tag or name. A scalar A or B stands for a multiple of the identity. Making one is
    collective.

    Args:
        mesh: A DOLFINx mesh, or the result of `read_mesh` or `refine`, which brings its tags.
        A: The instantaneous modulus, symmetric positive definite.
        B: The memory kernel: a function from t and s to a coefficient, a named kernel such as
            `Prony`, a dict of these by region, or None.
        rho: The density, positive.
        f: The load: a coefficient, or a function from t to one.
        u0: u at t = 0.
        u1: u_t at t = 0.
        bcs: Must be empty.
        sources: Must be empty.
        cell_tags: Tags for the dicts' keys, in place of those that the mesh brings.
        facet_tags: Tags of the facets, likewise.

    Attributes:
        t: The time symbol in `f` and `B`.
        s: The second time symbol in `B`.
        B: The part of the kernel that is written in UFL, or None.
        kernels: The named kernels, each with the owned cells where it holds, or None for all.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        A: Any = 1,
        B: Any = None,
        rho: Any = 1,
        f: Any = None,
        u0: Any = None,
        u1: Any = None,
        bcs: Sequence[Any] = (),
        sources: Sequence[Any] = (),
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
    ) -> None:
        if bcs:
            raise NotImplementedError("bcs are not supported: the whole boundary has u = 0")
        if sources:
            raise NotImplementedError("point sources are not supported; give a load as f")
        self.mesh = msh = tagged(mesh, cell_tags, facet_tags)
        self.t, self.s = Time(msh, "t"), Time(msh, "s")
        moduli = ((), (msh.topology.dim,) * 2)
        self.A = coefficient(msh, "A", A, moduli)
        self.rho = coefficient(msh, "rho", rho)
        self.f = coefficient(msh, "f", f, times=(self.t,), optional=True)
        self.u0 = coefficient(msh, "u0", u0, optional=True)
        self.u1 = coefficient(msh, "u1", u1, optional=True)
        self.kernels, B = self._named(B)
        kernel = coefficient(msh, "B", B, moduli, (self.t, self.s), optional=True)
        self.B: Expr | None = None if is_zero(kernel) else kernel

    def _named(self, B: Any) -> tuple[list[tuple[NamedKernel, Array | None]], Any]:
        """The named kernels in B, and what is left of it."""
        if isinstance(B, NamedKernel):
            return [(B, None)], None
        if not isinstance(B, Mapping):
            return [], B
        with together(self.mesh.comm):
            which = region_of_cells(self.mesh, "B", list(B))
        named = [(k, which == i) for i, k in enumerate(B.values()) if isinstance(k, NamedKernel)]
        left = {key: None if isinstance(k, NamedKernel) else k for key, k in B.items()}
        return list(named), left if any(k is not None for k in left.values()) else None

    def kernel_at(self, t: Any, s: Any) -> Expr:
        """B(t, s) in UFL, for numbers or UFL expressions t and s."""
        if self.kernels:
            raise ValueError("a named kernel has no expression in UFL")
        return ufl.zero() if self.B is None else self.at(self.B, t, s)

    def at(self, expression: Expr, t: Any, s: Any = 0.0) -> Expr:
        """An expression in the problem's time symbols, with `t` and `s` in their places."""
        times = {self.t.clock: ufl.as_ufl(t), self.s.clock: ufl.as_ufl(s)}
        return ufl.replace(ufl.algorithms.expand_derivatives(expression), times)
