"""From what a user gives as A and B to moduli in UFL and a list of named kernels."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from ..base.arrays import Array
from ..base.parallel import everywhere, together
from ..mesh import geometry
from ..mesh.regions import TaggedMesh, owned_cells
from ..symbolic.scalars import Expr, is_zero
from ..symbolic.time import Time
from ..symbolic.trees import total
from .data import at_midpoints, called, coefficient, places_by_region, region_of_cells, shape_of
from .isotropic import Isotropic
from .kernels import ConstantQ, RelaxationKernel
from .kernels.quality import QUALITY
from .kinematics import kinematics
from .relaxing import Relaxing


class ConstitutiveLaw:
    """A and B, in the basis of their `Kinematics`. Making one is collective.

    Attributes:
        kinematics: That of a solid if A is a stiffness, and else that of the scalar equation.
        A: The instantaneous modulus.
        B: The part of the kernel that is written in UFL, or None.
        kernels: The named part.
    """

    def __init__(self, msh: TaggedMesh, A: Any, B: Any, times: tuple[Time, Time]) -> None:
        self._mesh = msh
        self._times = times
        self._given_A = A
        dim = msh.topology.dim
        self.kinematics = kinematics(dim, _is_stiffness(A, dim))
        if self.kinematics.solid:
            self.A = self._stiffness("A", A)
        else:
            self.A = coefficient(msh, "A", A, self.kinematics.moduli)
        self.kernels: list[Relaxing] = []
        self._qualities: list[tuple[ConstantQ, ConstantQ, Array, Array]] = []
        written = self._memory("B", B, cells=None, modulus=None)
        self.B: Expr | None = None if is_zero(written) else written

    def check_again(self) -> None:
        """Refuse values of Qp and Qs that `from_quality`'s first shares do not fit. Collective."""
        if not self._qualities:
            return
        with together(self._mesh.comm):
            shear_in_p_wave = self._parts.shear_in_p_wave()
            for p_wave, s_wave, cells, was_lossless in self._qualities:
                lossless = self._lossless_bulk(p_wave, s_wave, cells, shear_in_p_wave)
                if (crossed := cells[lossless != was_lossless]).size:
                    x = geometry.midpoints(self._mesh)[: self.kinematics.dim, crossed[0]]
                    raise ValueError(
                        f"Qp has crossed the limit ¾ (vp/vs)² Qs at {geometry.place(x)}, which a "
                        "Material can follow, but Isotropic.from_quality cannot"
                    )

    # The instantaneous modulus of a solid

    def _stiffness(self, name: str, A: Any) -> Expr:
        msh, basis = self._mesh, self.kinematics
        if isinstance(A, Mapping):
            return self._stiffness_by_region(name, A)
        if not isinstance(A, Isotropic):
            return basis.modulus(coefficient(msh, name, A, basis.moduli[1:]))
        bulk = coefficient(msh, f"{name}.bulk", A.bulk)
        shear = coefficient(msh, f"{name}.shear", A.shear)
        return self._isotropic(bulk, shear, self._shear_in_trace(A))

    def _stiffness_by_region(self, name: str, A: Mapping[Any, Any]) -> Expr:
        """A sum over the forms in which a stiffness is given, each zero outside its regions.

        So the regions of one form share one expression, however many they are.
        """
        msh, basis = self._mesh, self.kinematics
        forms = {key: Isotropic if isinstance(A[key], Isotropic) else shape_of(A[key]) for key in A}

        def where(form: Any, value: Callable[[Any], Any], elsewhere: Any) -> dict[Any, Any]:
            return {key: value(key) if forms[key] == form else elsewhere for key in A}

        def isotropic_modulus(which: str) -> Expr:
            def value(key: Any) -> Any:
                given = getattr(A[key], which)
                if isinstance(given, Mapping):
                    return coefficient(msh, f"{name}[{key!r}].{which}", given)
                return given

            return coefficient(msh, f"{name}.{which}", where(Isotropic, value, 0))

        def on_its_own(key: Any) -> Expr:
            return self._stiffness(f"{name}[{key!r}]", A[key])

        terms = []
        for form in dict.fromkeys(forms.values()):
            if form is Isotropic:
                bulk, shear = isotropic_modulus("bulk"), isotropic_modulus("shear")
                terms.append(self._isotropic(bulk, shear, self._shear_in_trace(A)))
            elif form in basis.moduli[1:]:
                given = where(form, A.get, ufl.zero(*form))
                terms.append(basis.modulus(coefficient(msh, name, given, basis.moduli[1:])))
            else:  # A dict within the dict, or something to refuse.
                terms.append(coefficient(msh, name, where(form, on_its_own, 0), basis.moduli))
        return total(terms)

    def _isotropic(self, bulk: Expr, shear: Expr, shear_in_trace: Expr | float) -> Expr:
        """The stiffness with these moduli, or the kernel with these kernels for them."""
        basis = self.kinematics
        return basis.diagonal(basis.dim * (bulk + shear_in_trace * shear), 2 * shear)

    def _shear_in_trace(self, A: Any) -> Expr | float:
        """The c with which tr(sigma)/dim = (bulk + c · shear) tr(q).

        In plane strain the left side is (λ + μ) tr(q), so c is 1/3 unless `bulk` is λ + μ already.
        """
        if isinstance(A, Mapping):
            by_region = {key: self._shear_in_trace(part) for key, part in A.items()}
            return coefficient(self._mesh, "A", by_region)
        plane_strain = self.kinematics.dim == 2
        if isinstance(A, Isotropic) and A.bulk_is_planar and not plane_strain:
            raise ValueError("Isotropic.planar is for plane strain, and this mesh is 3D")
        if isinstance(A, Isotropic) and plane_strain and not A.bulk_is_planar:
            return 1 / 3
        return 0.0

    # The memory

    def _memory(self, name: str, B: Any, cells: Array | None, modulus: Expr | None) -> Expr:
        """The part of B that is written in UFL. Its named kernels are added to `kernels`.

        Args:
            name: What to call it in messages.
            B: What the user gave.
            cells: The owned cells for which it was given, or None for all.
            modulus: The part of A that it relaxes, or None for all of A.
        """
        msh, basis = self._mesh, self.kinematics
        if isinstance(B, RelaxationKernel):
            self.kernels.append(Relaxing(B, msh, cells, modulus))
            return ufl.zero()
        if isinstance(B, Isotropic) and modulus is None:
            return self._isotropic_memory(name, B, cells)
        shapes = basis.moduli if modulus is None else ((),)
        with together(msh.comm):
            B = called(name, B, self._times)
        if not isinstance(B, Mapping):
            return basis.modulus(coefficient(msh, name, B, shapes, self._times, optional=True))
        cells = self._listed(cells)
        with together(msh.comm):
            which = region_of_cells(msh, name, list(B))[cells]
        parts = {
            key: self._memory(f"{name}[{key!r}]", B[key], cells[places], modulus)
            for key, places in zip(B, places_by_region(which, len(B)), strict=True)
        }
        return coefficient(msh, name, parts, shapes)

    def _isotropic_memory(self, name: str, B: Isotropic, cells: Array | None) -> Expr:
        """The same for a kernel on each of two moduli."""
        is_isotropic = self._is_isotropic
        with together(self._mesh.comm):
            if not self.kinematics.solid or not is_isotropic[self._listed(cells)].all():
                raise ValueError(
                    f"{name} is Isotropic, so A must be too; or give one kernel for all of A"
                )
        parts = self._parts
        if B.bulk_is_p_wave:
            self._add_qualities(B.bulk, B.shear, cells)
            return ufl.zero()
        bulk = self._memory(f"{name}.bulk", B.bulk, cells, parts.bulk)
        shear = self._memory(f"{name}.shear", B.shear, cells, parts.shear)
        return self._isotropic(bulk, shear, parts.shear_in_trace)

    def _add_qualities(self, p_wave: ConstantQ, s_wave: ConstantQ, cells: Array | None) -> None:
        """Add the shares for `Isotropic.from_quality`."""
        msh, parts = self._mesh, self._parts
        listed = self._listed(cells)
        with together(msh.comm):
            lossless = self._lossless_bulk(p_wave, s_wave, listed, parts.first_shear_in_p_wave)
        self._qualities.append((p_wave, s_wave, listed, lossless))
        if not everywhere(msh.comm, not lossless.any()):
            self.kernels.append(Relaxing(s_wave, msh, listed[lossless], parts.shear))
            if everywhere(msh.comm, lossless.all()):
                return
            cells = listed[~lossless]
        self.kernels.append(Relaxing(p_wave, msh, cells, parts.p_wave))
        self.kernels.append(Relaxing(s_wave, msh, cells, parts.s_wave))

    def _lossless_bulk(
        self, p_wave: ConstantQ, s_wave: ConstantQ, cells: Array, shear_in_p_wave: Array
    ) -> Array:
        """`_bulk_is_lossless` in some cells, for the present values of Q. Not collective."""
        Qp = at_midpoints(self._mesh, cells, "Qp", p_wave.Q)
        Qs = at_midpoints(self._mesh, cells, "Qs", s_wave.Q)
        QUALITY.check([Qp, Qs], " in a cell")
        return _bulk_is_lossless(s_wave, Qp, Qs, shear_in_p_wave[cells])

    def _listed(self, cells: Array | None) -> Array:
        return np.arange(owned_cells(self._mesh)) if cells is None else cells

    @cached_property
    def _is_isotropic(self) -> Array:
        """For each owned cell, whether its A was given as `Isotropic`."""
        A = self._given_A
        if not isinstance(A, Mapping):
            return np.full(owned_cells(self._mesh), isinstance(A, Isotropic))
        by_region = np.array([isinstance(part, Isotropic) for part in A.values()])
        return by_region[region_of_cells(self._mesh, "A", list(A))]

    @cached_property
    def _parts(self) -> "_IsotropicParts":
        return _IsotropicParts(self._mesh, self.A, self._shear_in_trace(self._given_A))


class _IsotropicParts:
    """Two ways to write an isotropic stiffness as a sum of two, which can then relax apart.

    Attributes:
        bulk: The part that is proportional to the bulk modulus.
        shear: The rest, which is proportional to μ.
        p_wave: The part that is proportional to λ + 2μ.
        s_wave: The rest, which is proportional to μ. A P wave does not feel it.
    """

    def __init__(self, msh: TaggedMesh, A: Expr, shear_in_trace: Expr | float) -> None:
        dim = msh.topology.dim
        basis = kinematics(dim, True)
        self._mesh = msh
        self.shear_in_trace = shear_in_trace
        mu = A[1, 1] / 2
        self._bulk_modulus = A[0, 0] / dim - shear_in_trace * mu
        self._p_wave_modulus = A[0, 0] / dim + (2 - 2 / dim) * mu
        self.bulk = basis.diagonal(dim * self._bulk_modulus, 0)
        self.shear = A - self.bulk
        self.p_wave = basis.diagonal(dim * self._p_wave_modulus, 0)
        self.s_wave = A - self.p_wave

    @cached_property
    def first_shear_in_p_wave(self) -> Array:
        """`shear_in_p_wave` as the problem is made, found once for all its regions."""
        return self.shear_in_p_wave()

    def shear_in_p_wave(self) -> Array:
        """For each owned cell, the share of λ + 2μ that is not the bulk modulus: 4/3 (vs/vp)²."""
        share = (self._p_wave_modulus - self._bulk_modulus) / self._p_wave_modulus
        return at_midpoints(self._mesh, np.arange(owned_cells(self._mesh)), "A", share)


def _bulk_is_lossless(kernel: ConstantQ, Qp: Array, Qs: Array, shear_in_p_wave: Array) -> Array:
    """The cells whose Qp is just above the limit at which shear alone explains the P waves' loss.

    Published values that are meant to lie on that limit miss it for two reasons. They are rounded,
    for which 5% is allowed. And they go with the speeds at some frequency in the kernel's band,
    where vp/vs is above its unrelaxed value, most of all at the lowest.

    Raises:
        ValueError: If a Qp is too high for that, so that the bulk modulus would gain energy.
    """
    above = shear_in_p_wave / Qs > (1 + 1e-9) / Qp
    Qp, Qs = Qp[above], Qs[above]
    limit = Qs / shear_in_p_wave[above]
    lowest = kernel.band[0]
    dispersion = kernel.moduli(Qp, lowest).real / kernel.moduli(Qs, lowest).real
    gains = np.flatnonzero(Qp > limit * np.maximum(1.05, 1.02 * dispersion))
    if gains.size:
        i = gains[0]
        raise ValueError(
            f"Qp = {Qp[i]:g} with Qs = {Qs[i]:g} makes the bulk modulus gain energy: at this "
            f"vp/vs, Qp must be at most {limit[i]:.4g}. For no loss in bulk, give B as "
            "Isotropic(None, ConstantQ(Qs, band))"
        )
    return above


def _is_stiffness(A: Any, dim: int) -> bool:
    """Whether A is that of a solid."""
    if isinstance(A, Mapping):
        return any(_is_stiffness(part, dim) for part in A.values())
    if isinstance(A, Isotropic):
        if dim == 1:
            raise ValueError("Isotropic needs a 2D or 3D mesh; in 1D give A as the P-wave modulus")
        return True
    return dim > 1 and shape_of(A) in kinematics(dim, True).moduli[1:]
