"""The equation, with its data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import ufl
from dolfinx.mesh import MeshTags

from ..mesh.regions import tagged
from ..symbolic.scalars import Expr, is_zero
from ..symbolic.time import Time
from ..symbolic.watch import Watch
from .boundaries import PML, Absorbing, Condition, Dirichlet, Neumann
from .constitutive import ConstitutiveLaw
from .data import coefficient
from .material import Material
from .material_law import MaterialLaw
from .samples import with_samples


class _Default(int):
    """A number that tells, by its type, that its argument was left out."""


DEFAULT_ONE = _Default(1)


class Problem:
    """rho u_tt − div(A grad u + ∫₀ᵗ B(t, s) grad u(s) ds) = f.

    A coefficient is a number, an array, a UFL expression, a `fem.Function`, or a dict of these by
    cell tag or name. A scalar A or B stands for a multiple of the identity. Making one is
    collective.

    Args:
        mesh: A DOLFINx mesh, or the result of `read_mesh` or `refine`, which brings its tags.
        material: A `Material`, or a dict of them by region, in place of rho, A and B.
        A: The instantaneous modulus, symmetric positive definite. An `Isotropic`, a Voigt matrix
            or a tensor of rank 4 makes u a displacement vector, and grad u its strain.
        B: The memory kernel: a function from t and s to a coefficient, a named kernel such as
            `Prony`, an `Isotropic` of these, a dict of any of them by region, or None.
        rho: The density, positive.
        f: The load: a coefficient, a function from t to one, or `Samples`.
        u0: u at t = 0.
        u1: u_t at t = 0.
        bcs: `Dirichlet`, `Neumann`, `Absorbing` and `PML`. The rest of the boundary has u = 0.
        sources: `PointSource`s.
        cell_tags: Tags for the dicts' keys, in place of those that the mesh brings.
        facet_tags: Tags of the facets, likewise.

    Attributes:
        t: The time symbol in the data.
        s: The second time symbol in `B`.
        shape: The shape of u.
        kinematics: The basis in which `A` and `B` are written.
        B: The part of the kernel that is written in UFL, or None.
        kernels: The named part.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        material: Material | Mapping[Any, Material] | None = None,
        A: Any = DEFAULT_ONE,
        B: Any = None,
        rho: Any = DEFAULT_ONE,
        f: Any = None,
        u0: Any = None,
        u1: Any = None,
        bcs: Sequence[Condition] = (),
        sources: Sequence[Any] = (),
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
    ) -> None:
        self.mesh = msh = tagged(mesh, cell_tags, facet_tags)
        self.t, self.s = Time(msh, "t"), Time(msh, "s")
        law: ConstitutiveLaw | MaterialLaw
        if material is None:
            law = ConstitutiveLaw(msh, A, B, (self.t, self.s))
            self.rho = coefficient(msh, "rho", rho)
        else:
            _require_left_out(rho=rho is DEFAULT_ONE, A=A is DEFAULT_ONE, B=B is None)
            law = MaterialLaw(msh, material)
            self.rho = law.rho
        self._law = law
        self.A, self.B, self.kernels = law.A, law.B, law.kernels
        self.kinematics, self.shape = law.kinematics, law.kinematics.shape
        self.f = self._like_u("f", f, self.t)
        self.u0, self.u1 = self._like_u("u0", u0), self._like_u("u1", u1)
        self.sources = listed("sources", sources, object)
        self.bcs = tuple(
            replace(bc, value=self._like_u(f"the value of bcs[{i}]", bc.value, self.t))
            if isinstance(bc, Dirichlet | Neumann)
            else bc
            for i, bc in enumerate(listed("bcs", bcs, Dirichlet, Neumann, Absorbing, PML))
        )

    def _like_u(self, name: str, value: Any, *times: Time) -> Expr:
        if times:
            value = with_samples(value)
        return coefficient(self.mesh, name, value, (self.shape,), times, optional=True)

    def check_material(self) -> None:
        """Check the speeds and Q again, after functions or constants have changed. Collective."""
        self._law.check_again()

    def values_of(self, kind: type[Dirichlet | Neumann]) -> dict[int, Expr]:
        """The values of one kind of condition that are not zero, by their place in `bcs`."""
        of_kind = {i: bc.value for i, bc in enumerate(self.bcs) if isinstance(bc, kind)}
        return {i: value for i, value in of_kind.items() if not is_zero(value)}

    def kernel_at(self, t: Any, s: Any) -> Expr:
        """B(t, s) in UFL, for numbers or UFL expressions t and s."""
        if self.kernels:
            raise ValueError("a named kernel has no expression in UFL")
        return ufl.zero() if self.B is None else self.at(self.B, t, s)

    def at(self, expression: Expr, t: Any, s: Any = 0.0) -> Expr:
        """An expression in the problem's time symbols, with `t` and `s` in their places."""
        times = {self.t.clock: ufl.as_ufl(t), self.s.clock: ufl.as_ufl(s)}
        return ufl.replace(ufl.algorithms.expand_derivatives(expression), times)


def material_watch(problem: Problem) -> Watch:
    """A watch on the constants and functions in A, B and rho."""
    kernel_fields = (given for share in problem.kernels for given in share.kernel.fields)
    return Watch(problem.A, problem.rho, problem.B, *kernel_fields)


def load_watch(problem: Problem) -> Watch:
    """The same for f and the boundary values."""
    return Watch(problem.f, *(getattr(bc, "value", None) for bc in problem.bcs))


def _require_left_out(**left_out: bool) -> None:
    """Refuse the arguments for which a `Material` stands."""
    if given := [name for name, is_left_out in left_out.items() if not is_left_out]:
        raise ValueError(f"material stands for rho, A and B, so leave out {' and '.join(given)}")


def listed(name: str, items: Any, *kinds: type) -> tuple[Any, ...]:
    """A list of some kinds of thing, or one alone, as a tuple."""
    items = tuple(items) if isinstance(items, list | tuple) else (items,)
    for item in items:
        if not isinstance(item, kinds):
            allowed = ", ".join(kind.__name__ for kind in kinds)
            raise TypeError(f"{name} must be a list of {allowed}; got {item!r}")
    return items
