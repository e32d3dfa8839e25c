"""From `Material`s to rho, A and named kernels.

Each wave's complex modulus is unrelaxed − Σ_m strength_m K̂_m(iω). The kernels K_m are a few fixed
Prony series with the same times. The unrelaxed modulus and the strengths are UFL, so they follow
the speeds and Q from point to point. `docs/theory/attenuation.md` derives them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl

from ..base import log
from ..base.arrays import Array
from ..base.parallel import together
from ..mesh import geometry
from ..mesh.regions import TaggedMesh, cell_function, owned_cells
from ..symbolic.quotients import divided
from ..symbolic.scalars import Expr
from ..symbolic.trees import total
from .data import at_midpoints, region_of_cells
from .kernels import Prony
from .kernels.fitting.loss_expansion import Expansion, expansion
from .kernels.fitting.loss_law import TOLERANCE, LossLaw
from .kernels.relaxation import fields_in
from .kinematics import kinematics
from .material import NEEDS_FREQUENCY, Material
from .material_values import greatest_losses, values_of
from .relaxing import Relaxing

_NEWTON_STEPS = 2
"""They start within 5% of a small angle, so this many find the P wave's speed to 1e-9."""

_SLIGHT_LOSS = 1e-12
"""A field Q that is inf for now gets the kernels of this 1/Q, which serve down to Q = 32."""


class MaterialLaw:
    """What `ConstitutiveLaw` has, and rho, for a `Material` or a dict. Making one is collective."""

    B = None

    def __init__(self, msh: TaggedMesh, given: Material | Mapping[Any, Material]) -> None:
        by_region = _by_region(given)
        dim = msh.topology.dim
        self.kinematics = kinematics(dim, dim > 1)
        region = np.zeros(owned_cells(msh), int)
        if isinstance(given, Mapping):
            with together(msh.comm):
                region = region_of_cells(msh, "material", list(given))
        self.rho, vp, vs, Qp, Qs = values = values_of(msh, given)
        self._mesh, self._values, self._region = msh, values, region
        self._materials = by_region
        least = [_SLIGHT_LOSS * _may_lose(material) for material in by_region.values()]
        self._losses = np.maximum(self._losses_by_region(len(by_region)), least)
        self._expansions = expansions = _expansions(msh.comm, by_region, self._losses)
        self._waves: tuple[_Wave, _Wave] | None = None

        elastic_p, elastic_s = self.rho * vp**2, self.rho * vs**2
        self.kernels: list[Relaxing] = []
        if not expansions:
            self.A = self._stiffness(elastic_p, elastic_s)
            return
        kernels = _Kernels(msh, expansions, region)
        # In a fluid this is 0/1, whatever Qs holds there.
        is_solid = ufl.gt(vs, 0)
        shear_loss = divided(ufl.conditional(is_solid, 1, 0), ufl.conditional(is_solid, Qs, 1))
        s_wave = _wave(kernels, elastic_s, shear_loss)
        p_wave = _wave(kernels, elastic_p, divided(1, Qp))
        if self.kinematics.solid:
            p_wave = _with_passive_bulk(kernels, elastic_p, p_wave, s_wave)
            _require_relaxed_bulk(msh, p_wave, s_wave)
            self._waves = p_wave, s_wave
        self.A = self._stiffness(p_wave.unrelaxed, s_wave.unrelaxed)
        for kernel, p, s in zip(kernels.series, p_wave.strengths, s_wave.strengths, strict=True):
            self.kernels.append(Relaxing(kernel, msh, cells=None, modulus=self._stiffness(p, s)))

    def check_again(self) -> None:
        """Refuse values that are not those of a passive material with these kernels. Collective.

        The kernels were chosen for the first values of Q. It warns as a lower Q outgrows them.
        """
        losses = self._losses_by_region(len(self._losses))
        for (key, material), loss in zip(self._materials.items(), losses, strict=True):
            if loss:
                _law_of(key, material)
        for i, found in enumerate(self._expansions.values()):
            if losses[i] <= self._losses[i]:
                continue
            misfit, before = found.misfit(losses[i]), found.misfit(self._losses[i])
            advice = "make the Problem while Q has its lowest values"
            if math.isinf(misfit):
                raise ValueError(
                    f"the Material's kernels cannot give Q = {1 / losses[i]:.3g}; {advice}"
                )
            if misfit > 2 * max(before, TOLERANCE):
                message = "the Material's Q, which has fallen to %.3g, holds only to %.1f%%; %s"
                log.warn(self._mesh.comm, message, 1 / losses[i], 100 * misfit, advice)
                self._losses[i] = losses[i]
        if self._waves is not None:
            _require_relaxed_bulk(self._mesh, *self._waves)

    def _losses_by_region(self, regions: int) -> Array:
        """The greatest 1/Q of each. Collective."""
        losses = np.zeros(regions)
        np.maximum.at(losses, self._region, greatest_losses(self._mesh, self._values))
        self._mesh.comm.Allreduce(MPI.IN_PLACE, losses, MPI.MAX)
        return losses

    def _stiffness(self, p_wave: Expr, shear: Expr) -> Expr:
        """That with these values of λ + 2μ and μ."""
        basis = self.kinematics
        if not basis.solid:
            return p_wave
        return basis.diagonal(basis.dim * p_wave - 2 * (basis.dim - 1) * shear, 2 * shear)


def _by_region(given: Any) -> Mapping[Any, Material]:
    """The materials by their keys. That of a single one is None."""
    by_region = given if isinstance(given, Mapping) else {None: given}
    if not by_region or not all(isinstance(one, Material) for one in by_region.values()):
        raise TypeError(f"material must be a Material, or a dict of them by region; got {given!r}")
    return by_region


# The kernels


def _may_lose(material: Material) -> bool:
    """Whether it states a frequency, and has a Q in UFL, which may be given new values."""
    return material.frequency is not None and bool(fields_in([material.Qp, material.Qs]))


def _law_of(key: Any, material: Material) -> LossLaw:
    """That of a region's material, which is lossy."""
    if (law := material.law) is None:
        which = "" if key is None else f" to that of {key!r}"
        raise ValueError(f"{NEEDS_FREQUENCY}: give frequency={which}, in hertz")
    return law


def _expansions(
    comm: MPI.Comm, materials: Mapping[Any, Material], of_regions: Array
) -> dict[Any, Expansion]:
    """That of each region, or none at all if nothing is lossy. Collective.

    Args:
        comm: The mesh's.
        materials: By region.
        of_regions: The greatest 1/Q in each.
    """
    # Regions that ask for the same law and terms share their kernels.
    requests: dict[Any, tuple[LossLaw, int | None]] = {}
    greatest: dict[tuple[LossLaw, int | None], float] = {}
    for (key, material), loss in zip(materials.items(), of_regions.tolist(), strict=True):
        if not loss:
            continue
        request = requests[key] = _law_of(key, material), material.terms
        greatest[request] = max(loss, greatest.get(request, 0.0))
    if not requests:
        return {}
    found = {request: _checked(comm, *request, loss) for request, loss in greatest.items()}
    for_lossless = next(iter(requests.values()))  # Any will do.
    return {key: found[requests.get(key, for_lossless)] for key in materials}


def _checked(comm: MPI.Comm, law: LossLaw, terms: int | None, loss: float) -> Expansion:
    """The expansion up to this loss, with a warning if the default terms miss their tolerance."""
    found = expansion(law, terms, loss)
    least = 1 / (loss * law.peak)
    case = f"over {law.band[0]:g} to {law.band[1]:g} Hz, where it falls to {least:.3g}"
    if found is None:
        raise ValueError(f"no series has the Material's Q {case}; narrow the band")
    if terms is None and (misfit := found.misfit(loss)) > TOLERANCE:
        log.warn(
            comm, "a Material's Q holds only to %.1f%% %s; narrow the band", 100 * misfit, case
        )
    return found


class _Kernels:
    """The fixed kernels K_m, each with Σg = 1, and the numbers that go with them.

    The numbers are floats if all regions have the same, and else functions of the cell.

    Attributes:
        series: The kernels.
        g: For each, its weights.
        polynomials: For each, the coefficients of a polynomial in 1/Q. Times 1/Q, that is its
            strength over the storage modulus at the band's centre.
        at_centre: For each, Re K̂ at the band's centre.
        real: For each, Re K̂ at the material's frequency.
        lost: For each, −Im K̂ there.
    """

    def __init__(self, msh: TaggedMesh, expansions: dict[Any, Expansion], region: Array) -> None:
        count = max(len(one.weights) for one in expansions.values())
        terms = max(len(one.series.tau) for one in expansions.values())
        tables = {one: self._table(one, count, terms) for one in set(expansions.values())}
        of_regions = np.array([tables[one] for one in expansions.values()])
        if len(tables) == 1:
            (only,) = tables
            rows = of_regions[0].tolist()
            self.series = [Prony(row[:terms], only.series.tau) for row in rows]
        else:
            function = cell_function(msh, of_regions[region].reshape(-1, of_regions[0].size))
            width = of_regions.shape[2]
            rows = [[function[m * width + i] for i in range(width)] for m in range(count)]
            tau = {key: one.series.tau for key, one in expansions.items()}
            self.series = [
                Prony(
                    {key: tables[one][m, : len(tau[key])] for key, one in expansions.items()}, tau
                )
                for m in range(count)
            ]
        self.g = [row[:terms] for row in rows]
        self.polynomials = [row[terms:-3] for row in rows]
        self.at_centre, self.real, self.lost = ([row[i] for row in rows] for i in (-3, -2, -1))

    @staticmethod
    def _table(one: Expansion, count: int, terms: int) -> Array:
        """A row for each kernel, with the attributes in their order, padded with zeros."""
        series, own = one.series, len(one.weights)
        sums = one.weights.sum(axis=1, keepdims=True)
        g = one.weights / sums
        transform = g @ (1 / (1 + 2j * np.pi * series.law.frequency * series.tau))
        table = np.zeros((count, terms + count + 3))
        table[:own, : len(series.tau)] = g
        table[:own, terms : terms + own] = sums * one.polynomials
        table[:own, -3:] = np.c_[g @ (1 - series.at_centre), transform.real, -transform.imag]
        return table


# The moduli


class _Wave(NamedTuple):
    """A wave's complex modulus, and tan(delta/2) for its phase delta at the stated frequency."""

    unrelaxed: Expr
    strengths: list[Expr]
    half_tangent: Expr


def _wave(kernels: _Kernels, elastic: Expr, loss: Expr) -> _Wave:
    """The modulus with 1/Q = loss, whose phase speed is that of the modulus `elastic`."""
    # Up to `scale`, all is relative to the storage modulus at the band's centre.
    strengths = [loss * _polynomial(row, loss) for row in kernels.polynomials]
    unrelaxed = 1 + _dot(strengths, kernels.at_centre)
    real = unrelaxed - _dot(strengths, kernels.real)
    imaginary = _dot(strengths, kernels.lost)
    size = ufl.sqrt(real**2 + imaginary**2)
    # A modulus M has the phase speed c if rho c² = 2 |M|² / (|M| + Re M).
    scale = elastic * (size + real) / (2 * size**2)
    return _Wave(scale * unrelaxed, [scale * one for one in strengths], imaginary / (size + real))


def _with_passive_bulk(kernels: _Kernels, elastic: Expr, p_wave: _Wave, s_wave: _Wave) -> _Wave:
    """The P wave, changed as little as gives each term of the bulk modulus a weight >= 0.

    That changes only a P wave whose Q is within a few percent of its limit. Its speed is kept.
    """
    from_shear = [4 / 3 * strength for strength in s_wave.strengths]
    bulk = [p - s for p, s in zip(p_wave.strengths, from_shear, strict=True)]

    # The first kernel alone, with the same loss at the stated frequency or none, is passive.
    safe = ufl.max_value(_dot(bulk, kernels.lost), 0) / kernels.lost[0]
    needed = []
    for weights in zip(*kernels.g, strict=True):
        shortfall = ufl.max_value(-_dot(bulk, weights), 0)
        needed.append(shortfall / ufl.max_value(shortfall + safe * weights[0], 1e-100))
    blend = reduce(ufl.max_value, needed)
    bulk = [(1 - blend) * strength for strength in bulk]
    bulk[0] += blend * safe
    strengths = [b + s for b, s in zip(bulk, from_shear, strict=True)]

    # The moduli with the right speed are M = rho c² / (1 − i t)². Find t from the new Im M.
    imaginary = _dot(strengths, kernels.lost) / elastic
    t = p_wave.half_tangent
    for _ in range(_NEWTON_STEPS):
        norm = 1 + t**2
        t -= (2 * t - imaginary * norm**2) * norm / (2 - 6 * t**2)
    real = elastic * (1 - t**2) / (1 + t**2) ** 2
    return _Wave(real + _dot(strengths, kernels.real), strengths, t)


def _require_relaxed_bulk(msh: TaggedMesh, p_wave: _Wave, s_wave: _Wave) -> None:
    """Refuse a solid whose bulk modulus relaxes to 0 or below, so that it would collapse."""
    p, s = (wave.unrelaxed - total(wave.strengths) for wave in (p_wave, s_wave))
    with together(msh.comm):
        bulk = at_midpoints(msh, np.arange(owned_cells(msh)), "material", p - 4 / 3 * s)
        if (wrong := np.flatnonzero(bulk <= 0)).size:
            x = geometry.midpoints(msh)[: msh.topology.dim, wrong[0]]
            raise ValueError(
                f"Qp is so far below Qs at {geometry.place(x)} that the bulk modulus relaxes "
                "below 0; raise Qp or vp, or lower Qs"
            )


def _dot(first: Iterable[Expr], second: Iterable[Expr | float]) -> Expr:
    return total([a * b for a, b in zip(first, second, strict=True)])


def _polynomial(coefficients: Sequence[Expr | float], x: Expr) -> Expr | float:
    """By Horner's rule. The constant comes first."""
    return reduce(lambda higher, coefficient: coefficient + x * higher, reversed(coefficients))
