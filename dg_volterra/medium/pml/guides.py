"""How much a solid's layer must also damp along its other axes; see `docs/theory/pml.md`.

A wave whose energy runs against its phase grows in a perfectly matched layer. Damping across the
layer stops that, but is not matched, so each cell gets only as much as its material calls for.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array, chunks
from ...model.kinematics import Kinematics
from ...space.discretisation import Discretisation
from ..coefficient import Coefficient, widened

_IN_A_GUIDE = 0.3
"""The share that guided waves need at the layer's far end. It is measured."""

_ALIKE = 1.2
"""Solids whose shear impedances differ by less than this factor count as one."""

_ONSET = 2, 3
"""Softer ground begins to guide backward waves as the ratio of the shear impedances, times its own
(vp/2vs)², goes from one of these to the other."""

_IN_SOFT_GROUND = 0.15
_SOFTNESS = 2.5, 4
"""The share for the mesh's own modes, and the ratios vp/vs between which they begin to need it."""

_ON_SOFT_SIMPLICES = 0.03
"""Those cells need so much from the layer's start on, since d does not follow their facets."""

_MARGIN = 1.5
"""On the share that plane waves in an anisotropic solid need."""


class CrossDamping(NamedTuple):
    """For each owned cell, the share of a side's rate d that the other axes get too.

    Attributes:
        graded: The part that grows with the square of the depth, at the layer's far end.
        constant: The part that is the same at every depth.
    """

    graded: Array
    constant: Array


def cross_damping(
    disc: Discretisation, A: Coefficient, rho: Coefficient, fluid: Array, side: int
) -> CrossDamping:
    """That of a side: the user's, or else what its material needs. Collective."""
    none = np.zeros(len(fluid))
    if (across := disc.pml.sides[side].across) is not None:
        return CrossDamping(none + across, none)
    if not disc.kinematics.solid:
        return CrossDamping(none, none)
    solid = disc.pml.cells_of[side] & ~fluid
    shear = np.maximum(A.least, 1e-12 * A.largest) / 2
    p_wave = 2 * shear + (A.largest - 2 * shear) / disc.space.dim
    vp_over_vs = np.sqrt(p_wave / shear)
    guiding = _guiding(disc, np.sqrt(rho.least * shear), vp_over_vs, solid)
    softness = solid * np.interp(vp_over_vs, _SOFTNESS, (0, 1))
    constant = _MARGIN * _for_anisotropy(disc.kinematics, A, solid, side // 2)
    if disc.space.cell in ("triangle", "tetrahedron"):
        constant += _ON_SOFT_SIMPLICES * softness
    return CrossDamping(np.maximum(_IN_A_GUIDE * guiding, _IN_SOFT_GROUND * softness), constant)


def _guiding(disc: Discretisation, impedance: Array, vp_over_vs: Array, solid: Array) -> Array:
    """From 0 to 1, how much each of a side's `solid` cells belongs to a waveguide. Collective."""
    comm, region = disc.space.comm, disc.pml
    contrast = comm.allreduce(impedance[solid].max(initial=0), MPI.MAX) / impedance
    stiffest = solid & (contrast < _ALIKE)

    # Where the stiffest solid ends on both sides, before it meets another layer, it is a plate.
    leaks = np.zeros(disc.space.dim, dtype=bool)
    for side, cells in region.cells_of.items():
        leaks[side // 2] |= (stiffest & cells).any()
    comm.Allreduce(MPI.IN_PLACE, leaks, MPI.LOR)
    if not leaks.all():
        return 1.0 * solid
    return (solid & ~stiffest) * np.interp(contrast * (vp_over_vs / 2) ** 2, _ONSET, (0, 1))


def _for_anisotropy(kinematics: Kinematics, A: Coefficient, cells: Array, axis: int) -> Array:
    """The share that each of some cells needs for its mean stiffness, and 0 for the others."""
    shares = np.zeros(len(cells))
    for group, values in A.by_group():
        chosen = cells[group.cells]
        if not chosen.any():
            continue
        means = widened(values[chosen if len(values) > 1 else [0]].mean(axis=1), kinematics.strains)
        isotropic = means[:, -1:, -1:] * np.eye(kinematics.strains)
        isotropic[:, 0, 0] = means[:, 0, 0]
        is_anisotropic = np.abs(means - isotropic).max(axis=(1, 2)) > 1e-10 * means[:, 0, 0]
        distinct, which = np.unique(means[is_anisotropic], axis=0, return_inverse=True)
        needed = np.zeros(len(means))
        needed[is_anisotropic] = _for_plane_waves(kinematics, distinct, axis)[which.ravel()]
        shares[group.cells[chosen]] = needed
    return shares


def _for_plane_waves(kinematics: Kinematics, stiffnesses: Array, axis: int) -> Array:
    """For each stiffness, the least share with which no plane wave grows.

    A wave decays at the rate d (f + share (1 − f)), where f = k_a (∂ω/∂k_a) / ω along the axis a.
    """
    directions = _directions(kinematics.dim)
    strain = np.einsum("sci,ki->ksc", kinematics.table, directions)
    along_axis = kinematics.table[:, :, axis] * directions[:, axis, None, None]
    shares = np.zeros(len(stiffnesses))
    for part in chunks(len(stiffnesses), len(directions) * kinematics.strains**2):
        stress = stiffnesses[part, None] @ strain
        squared_speeds, polarisations = np.linalg.eigh(strain.swapaxes(1, 2) @ stress)
        work = ((along_axis @ polarisations) * (stress @ polarisations)).sum(axis=2)
        f = (work / squared_speeds).min(axis=(1, 2)).clip(max=0)
        shares[part] = -f / (1 - f)
    return shares


def _directions(dim: int) -> Array:
    """Unit vectors a few degrees apart, over half a circle or half a sphere."""
    if dim == 2:
        angles = np.linspace(0, np.pi, 90, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    heights = (np.arange(600) + 0.5) / 600
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(600)  # By the golden angle, for an even spread.
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
