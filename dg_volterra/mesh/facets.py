"""Which cell faces which, on conforming and hanging facets, on this rank or another.

Facets meet by key on some rank, so the mesh needs no ghost cells.
"""

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array, chunks, unique_rows
from ..base.parallel import Lookup, Route, everywhere, together
from . import geometry
from .pairs import FacetPairs
from .reference import reference
from .regions import Lines, TaggedMesh, owned_cells
from .tiling import check_tiling


def mapped(affine: Array, points: Array) -> Array:
    """Points under an affine map, which is a matrix that acts on (point, 1)."""
    return points @ affine[:-1, :-1].T + affine[:-1, -1]


def pair_facets(msh: TaggedMesh) -> FacetPairs:
    """Pair the mesh's facets, and check that its cells tile a domain. Collective."""
    comm = msh.comm
    per_cell = len(reference(msh.topology.cell_name(), 1).facet_vertices)
    first = msh.topology.index_map(msh.topology.dim).local_range[0] * per_cell
    keys, frames = _frames(msh)

    this, that, their_frames = _meet(comm, keys, frames, first)
    my_frames = frames[this - first]

    # The piece is the smaller of the two facets, and has its coordinates.
    my_size, their_size = _sizes(my_frames), _sizes(their_frames)
    larger = my_size > their_size
    hanging = my_size != their_size
    boundary = this == that
    cell, facet = np.divmod(this - first, per_cell)
    is_local = (first <= that) & (that < first + len(keys))
    pairs = FacetPairs(
        cell=cell,
        facet=facet,
        boundary=boundary,
        neighbour=np.where(is_local, (that - first) // per_cell, -1),
        other_facet=that % per_cell,
        mine=_transitions(their_frames, my_frames, larger),
        theirs=_transitions(my_frames, their_frames, ~larger),
        hanging=hanging,
        across=Lookup(comm, owned_cells(msh), that // per_cell),
        any_hanging=not everywhere(comm, not hanging.any()),
        box=geometry.bounding_box(msh, cell[boundary]),
    )
    check_tiling(msh, pairs)
    return pairs


def _meet(comm: MPI.Comm, keys: Array, frames: Array, first: int) -> tuple[Array, Array, Array]:
    """For each piece here: its facet's number, and the number and frame of the facet across it.

    This rank's facets are numbered from `first`.
    """
    route = Route.by_key(comm, keys)
    met_frames = route.send(frames)
    met_numbers = route.send(first + np.arange(len(keys)))
    met_keys = route.send(keys)
    with together(comm):
        one, other = _partners(met_keys, met_frames)

    # Each pair goes back to the rank that has its first facet.
    home = Route(comm, route.senders[one])
    this = home.send(met_numbers[one])
    that = home.send(met_numbers[other])
    order = np.lexsort((that, this))
    return this[order], that[order], home.send(met_frames[other])[order]


def _facet_vertices(msh: TaggedMesh) -> Array:
    """The global numbers of the vertices of each owned cell's facets."""
    topology = msh.topology
    shape = reference(topology.cell_name(), 1)
    local = topology.connectivity(topology.dim, 0).array[: owned_cells(msh) * len(shape.vertices)]
    numbers = topology.index_map(0).local_to_global(local).reshape(-1, len(shape.vertices))
    return numbers[:, shape.facet_vertices]


def _frames(msh: TaggedMesh) -> tuple[Array, Array]:
    """A key for each facet, and a map from its coordinates to ones that both its sides share."""
    dim = msh.topology.dim
    if dim == 2:
        lines = msh.lines or Lines.of_edges(_facet_vertices(msh))
        keys = lines.ends.reshape(-1, 2)
        corners = lines.spans.reshape(-1, 2, 1)
    else:
        vertices = _facet_vertices(msh)
        vertices = vertices.reshape(-1, vertices.shape[-1])
        keys = np.sort(vertices, axis=1)
        # No facet hangs, so the frames are whole numbers, which take an eighth of the memory.
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], np.int8)[_places(vertices), : dim - 1]
    frames = np.zeros((len(keys), dim, dim), corners.dtype)
    frames[:, :-1, :-1] = (corners[:, 1:dim] - corners[:, :1]).swapaxes(1, 2)
    frames[:, :-1, -1] = corners[:, 0]
    frames[:, -1, -1] = 1
    return keys, frames


def _places(vertices: Array) -> Array:
    """Which corner of the shared reference facet each vertex is, from the vertices' numbers."""
    if vertices.shape[1] < 4:
        return vertices.argsort(axis=1).argsort(axis=1)
    # A square's origin is its lowest vertex, and its first axis points to the lower neighbour.
    # Bit a of a corner's number is its coordinate a, so ^ reflects the square.
    rows = np.arange(len(vertices))
    origin = vertices.argmin(axis=1)
    places = np.arange(4) ^ origin[:, None]
    transposed = vertices[rows, origin ^ 1] > vertices[rows, origin ^ 2]
    return np.where(transposed[:, None], np.array([0, 2, 1, 3])[places], places)


def _sizes(frames: Array) -> Array:
    """The share of its line that each facet takes. Facets hang only in 2D."""
    return np.abs(frames[:, 0, 0]) if frames.shape[1] == 2 else np.ones(len(frames))


def _transitions(source: Array, target: Array, needed: Array) -> Array:
    """The maps from one frame's coordinates to another's where `needed`, and else the identity.

    Between frames of whole numbers they are symmetries of the facet, and so whole too.
    """
    maps = np.broadcast_to(np.eye(source.shape[1], dtype=source.dtype), source.shape)
    differ = np.flatnonzero(needed & (source != target).any(axis=(1, 2)))
    if len(differ):
        maps = maps.copy()
    for part in chunks(len(differ), source.shape[1] ** 2):
        solved = np.linalg.solve(target[differ[part]], source[differ[part]])
        maps[differ[part]] = solved.round() if maps.dtype.kind == "i" else solved
    return maps


def _partners(keys: Array, frames: Array) -> tuple[Array, Array]:
    """Pairs of facets that overlap, each listed both ways, and boundary facets with themselves.

    The facets on one key are nested or disjoint. Sorted by start and then by falling length, a
    facet that starts where the next one does holds all that follow, up to the next such facet.
    """
    start = np.zeros(len(keys))
    if frames.shape[1] == 2:
        start = frames[:, 0, 1] + frames[:, 0, 0].clip(max=0)
    key = unique_rows(keys)[1]
    order = np.lexsort((-_sizes(frames), start, key))
    key, start = key[order], start[order]
    holds = np.zeros(len(keys), dtype=bool)
    holds[:-1] = (key[:-1] == key[1:]) & (start[:-1] == start[1:])
    if (holds[:-1] & holds[1:]).any():
        raise ValueError("the mesh has a facet with more than two cells; are cells listed twice?")
    holder = np.maximum.accumulate(np.where(holds, np.arange(len(keys)), 0))
    inside = holds[holder] & (key[holder] == key)
    held = order[inside & ~holds]
    holders = order[holder[inside & ~holds]]
    alone = order[~inside]
    return np.concatenate([held, holders, alone]), np.concatenate([holders, held, alone])
