"""The structs of the C routine, and its variant for each group of cells."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from ...base.arrays import Array, Precision
from ...medium.medium import Medium
from ...medium.memory.relax import RELAXATION
from ...medium.pml.stretching import STRETCHING
from ...mesh.reference import Reference, cleaned, reference
from ...native.riders import RIDER
from ...native.structs import INTEGER, POINTER, SCALAR, declare, function, load
from ...native.updates import UPDATE
from ...shot.probe import PROBE
from ...space.space import Group
from .geometry import flux_struct, metric_struct

_FOLDER = Path(__file__).parent

GROUP = declare(
    "group",
    metric=POINTER,
    flux=POINTER,
    modulus=POINTER,
    mass=POINTER,
    inverse_mass=POINTER,
    across=POINTER,
    start=INTEGER,
    first_batch=INTEGER,
    relaxation=RELAXATION,
    stretching=STRETCHING,
)

FIELDS = declare(
    "fields",
    u=POINTER,
    inertia=POINTER,
    force=POINTER,
    known_stress=POINTER,
    stressed_batches=POINTER,
    q=POINTER,
    out=POINTER,
    memory_variables=POINTER,
    pml_variables=POINTER,
    material_strain=POINTER,
    is_read_soon=INTEGER,
    commit=INTEGER,
    updates=ctypes.c_char_p,
    rider=RIDER,
    then=ctypes.c_char_p,
    taps=POINTER,
    tapped=POINTER,
    mass_factor=SCALAR,
    acceleration_scale=SCALAR,
    traces=POINTER,
    inflows=POINTER,
    trace_stride=INTEGER,
    published=INTEGER,
    finished=INTEGER,
)

TASK = declare("task", work=POINTER, group=POINTER, first=INTEGER, last=INTEGER, slot=INTEGER)

PASSES = "publish_traces", "integrate_cells", "add_fluxes"
"""The functions of `ldg.c`, in the order in which they visit a cell."""


@cache
def task_runner(dtype: Precision) -> Callable[..., None]:
    """`run` of `tasks.c`."""
    library = load(_FOLDER / "tasks.c", [TASK], dtype)
    return function(library, "run", POINTER, INTEGER, ctypes.POINTER(FIELDS))


def passes(
    medium: Medium,
    group: Group,
    modulus: Array,
    mass: Array,
    stretched: bool,
    transposed: bool = False,
) -> list[int]:
    """The addresses of the `PASSES`, compiled for a group.

    Args:
        medium: The medium.
        group: The cells.
        modulus: Their packed modulus, with any of the memory's, of which only the shape counts.
        mass: Their packed mass, likewise.
        stretched: Whether a PML stretches their gradient.
        transposed: Whether that stretching is to be transposed.
    """
    shape = group.reference
    strain, solid = medium.disc.kinematics.table, medium.disc.kinematics.solid
    if shape.tensor:
        tables = _tensor_tables(shape)
    else:
        tables = _simplex_tables(shape)
        if modulus.shape[2] > 1 or not group.affine or stretched:
            tables["TO_POINTS"] = shape.to_points
    library = load(
        _FOLDER / "ldg.c",
        [GROUP, FIELDS, UPDATE, PROBE, metric_struct(group), flux_struct(medium, group)],
        group.dtype,
        LANES=group.lanes,
        DIM=shape.dim,
        STRAINS=strain.shape[0],
        COMPONENTS=strain.shape[1],
        STRAIN=strain,
        STRETCHED=stretched and not solid and not transposed,
        STRETCHED_SOLID=stretched and solid,
        TRANSPOSED_LAYER=transposed,
        NORMAL_PENALTY=medium.facets.has_normal_penalty,
        TENSOR=shape.tensor,
        AFFINE=group.affine,
        NODES=shape.degree + 1,
        DOFS=shape.dofs,
        POINTS=len(shape.points),
        FACETS=len(shape.normals),
        FACET_POINTS=len(shape.facet.points),
        MEMORY_MODULI=modulus.shape[1] - 1,
        MODULUS_POINTS=modulus.shape[2],
        MODULUS_ENTRIES=modulus.shape[3],
        MASS_SIZE=mass[0].size // group.lanes,
        **tables,
    )
    return [ctypes.cast(library[name], POINTER).value or 0 for name in PASSES]


def _tensor_tables(shape: Reference) -> dict[str, int | Array]:
    """Those that `tensor.h` describes."""
    line = reference("interval", shape.degree)
    ends = line.traces[:, 0]
    return {"ENDS": ends, "SLOPES": np.column_stack([ends[0], line.derivatives[0], -ends[1]])}


def _simplex_tables(shape: Reference) -> dict[str, int | Array]:
    """Those that `simplex.h` describes."""
    modal = shape.dofs > 10
    facet_basis = shape.facet.to_legendre
    traces = cleaned(facet_basis.T @ shape.traces) if modal else shape.traces
    trace_parts = np.array([(traces[0] + traces[1]) / 2, (traces[0] - traces[1]) / 2, *traces[2:]])
    facet_parts, facet_images = _even_and_odd(facet_basis, shape.facet.points)
    tables: dict[str, int | Array] = {
        "DERIVATIVES": shape.derivatives,
        "NORMALS": shape.normals,
        "TRACES": traces,
        "TRACE_PARTS": cleaned(trace_parts),
        "MODAL": modal,
        "MODES": traces.shape[1],
        "FACET_PARTS": facet_parts,
        "FACET_IMAGES": facet_images,
    }
    # A tetrahedron's rule is not symmetric, and a large table is too long to write out.
    tables["MIRRORED"] = shape.dim == 2 and shape.dofs <= 28
    if tables["MIRRORED"]:
        tables["PARTS"], tables["IMAGES"] = _even_and_odd(shape.to_points, shape.points)
    return tables


def _even_and_odd(values: Array, points: Array) -> tuple[Array, Array]:
    """Split a table of values at symmetric points, by the mirror that swaps the first two vertices.

    Returns:
        A table in which the first point of each pair has its even part, and the second has the
        first's odd part; and the number of each point's image.
    """
    mirrored = points.copy()
    mirrored[:, 0] = 1 - points.sum(axis=1)
    images = np.abs(mirrored[:, None] - points).sum(axis=-1).argmin(axis=1)
    is_second = images < np.arange(len(points))
    return cleaned((values[images] + np.where(is_second[:, None], -values, values)) / 2), images
