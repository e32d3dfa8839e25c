"""Splitting chosen cells while their neighbours stay whole."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import MeshTags

from ..base.arrays import Array, unique_rows
from ..base.parallel import Route, everywhere, number, ranks_of, starts, together
from .distribute import Move, distribute
from .regions import Lines, Regions, TaggedMesh, owned_cells, tagged

# Each part of the reference cell is its image under X -> origin + scale X. Part 0 is all of it.
_PARTS = {
    "interval": ([[0], [0], [0.5]], [1, 0.5, 0.5]),
    "triangle": ([[0, 0], [0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]], [1, 0.5, 0.5, 0.5, -0.5]),
    "quadrilateral": ([[0, 0], [0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]], [1, 0.5, 0.5, 0.5, 0.5]),
}
# A side shorter than this part of its line, or of its coordinates, has no midpoint to speak of.
_SHORTEST = 2.0**-48


def refine(
    mesh: object,
    marker: Callable[[Array], Array],
    *,
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
) -> TaggedMesh:
    """Split the marked cells through their edges' midpoints, leaving hanging nodes. Collective.

    Args:
        mesh: A mesh of triangles, quadrilaterals or intervals, which may have been refined before.
        marker: From the owned cells' midpoints, of shape (3, cells), to whether each is split.
            It must not communicate, since a rank without cells does not call it.
        cell_tags: Tags to carry over, in place of those that `mesh` brings.
        facet_tags: Likewise.

    Returns:
        A new mesh of the same domain, with its tags. Its cells keep their order in
        `topology.original_cell_index`, with each split cell's parts in its place.
    """
    msh = tagged(mesh, cell_tags, facet_tags)
    comm = msh.comm
    element = msh.ufl_domain().ufl_coordinate_element()
    parts = _Parts.of(element.basix_element)
    nodes = msh.geometry.dofmaps[0][: owned_cells(msh)]
    corners = nodes[:, : parts.corners.shape[1]]
    with together(comm):
        marked = _marked(marker, msh.geometry.x[corners].mean(axis=1).T)

    # In their original order, the cells give the same result on any number of ranks.
    move = Move.into_order(comm, _original(msh), starts(comm, len(nodes)))
    marked = move.rows(marked)
    x = move.rows(msh.geometry.x[nodes, : msh.geometry.dim])
    vertices = move.rows(msh.geometry.input_global_indices[corners])
    lines = None
    if msh.topology.dim == 2:
        lines = move.lines(msh.lines) if msh.lines else Lines.of_edges(vertices[:, parts.edges])
    with together(comm):
        _check_sizes(x[marked][:, parts.edges], lines.spans[marked] if lines else np.array([0, 1]))

    # For each new cell: the old one that it comes from, and which part of that it is.
    counts = np.where(marked, len(parts.corners) - 1, 1)
    first = np.cumsum(counts) - counts
    parent = np.repeat(np.arange(len(counts)), counts)
    part = np.where(marked[parent], 1 + np.arange(len(parent)) - first[parent], 0)

    points = _points(comm, vertices, marked, lines, parts)
    vertices = points[parent[:, None], parts.corners[part]]
    cells = _nodes(comm, vertices, parts.edges, element.basix_element)
    # Term by term, since the rounding of a matrix product depends on its size.
    terms = (parts.weights[part, :, i, None] * x[parent, None, i] for i in range(x.shape[1]))
    x = reduce(np.add, terms)
    if lines:
        inner = Lines.of_edges(vertices[:, parts.edges])
        outer = parts.outer[part, :, None]
        start, end = np.split(lines.spans[parent], 2, axis=-1)
        lines = Lines(
            np.where(outer, lines.ends[parent], inner.ends),
            np.where(outer, start + (end - start) * parts.along[part], inner.spans),
        )
    cell_regions = move.regions(msh.cell_regions)
    facet_regions = move.regions(msh.facet_regions, msh.ufl_cell().num_facets)
    regions = (
        _inherited(cell_regions, first, counts, np.ones((len(part), 1), bool)),
        _inherited(facet_regions, first, counts, parts.outer[part]),
    )
    return distribute(comm, element, cells, _by_number(comm, cells, x), regions, lines)


@dataclass(frozen=True)
class _Parts:
    """The whole reference cell, then the parts into which it splits.

    Attributes:
        edges: (edges, 2): the vertices of each edge.
        corners: (parts, vertices): places among the cell's vertices, edge midpoints and centre.
        weights: (parts, nodes, nodes): from the cell's nodes to the part's.
        outer: (parts, facets): whether the facet lies in the cell's facet of the same number.
        along: (parts, edges, 2): if so, where its vertices lie along it, from 0 to 1.
    """

    edges: Array
    corners: Array
    weights: Array
    outer: Array
    along: Array

    @classmethod
    def of(cls, element: basix.finite_element.FiniteElement) -> "_Parts":
        """The parts of a cell that has this coordinate element."""
        shape = element.cell_type
        if shape.name not in _PARTS:
            raise ValueError(
                f"refine splits triangles, quadrilaterals and intervals, but the mesh has "
                f"{shape.name} cells; grade it in the mesher, or use dolfinx.mesh.refine"
            )
        if element.family != basix.ElementFamily.P or element.discontinuous:
            raise ValueError("refine needs a mesh whose coordinate element is continuous Lagrange")
        origins, scales = map(np.array, _PARTS[shape.name])
        vertices = basix.geometry(shape)
        edges = np.array(basix.topology(shape)[1])
        facets = np.array(basix.topology(shape)[-2])
        corners, nodes = (
            origins[:, None] + scales[:, None, None] * X for X in (vertices, element.points)
        )
        points = np.vstack([vertices, vertices[edges].mean(axis=1), vertices.mean(axis=0)])
        places = (corners[:, :, None] == points).all(axis=-1).argmax(axis=-1)

        weights = np.array([element.tabulate(0, X)[0, :, :, 0] for X in nodes])
        dyadic = np.round(weights * 1024) / 1024
        weights = np.where(np.abs(weights - dyadic) < 1e-14, dyadic, weights)

        # Only a part at a corner touches the cell's facets: those that meet at that corner.
        outer = (places[:, facets] == facets).any(axis=-1)
        start, end = vertices[edges[:, :1]], vertices[edges[:, 1:]]
        along = np.abs(corners[:, edges] - start).max(axis=-1) / np.abs(end - start).max(axis=-1)
        return cls(edges, places, weights, outer, along)


def _marked(marker: Callable[[Array], Array], midpoints: Array) -> Array:
    count = midpoints.shape[1]
    example = "such as lambda x: x[0] < 0.5"
    if not callable(marker):
        raise TypeError(
            f"marker must be a function of the cells' midpoints, {example}; "
            f"got {type(marker).__name__}"
        )
    marked = np.asarray(marker(midpoints) if count else False)
    if marked.dtype != bool:
        raise TypeError(f"marker must return booleans, {example}; got {marked.dtype}")
    if marked.shape not in ((), (count,)):
        raise ValueError(
            f"marker must return one boolean for each of the {count} midpoints, {example}; "
            f"got the shape {marked.shape}"
        )
    return np.broadcast_to(marked, count)


def _original(msh: TaggedMesh) -> Array:
    """The owned cells' original numbers, or their present ones in a submesh. Collective."""
    index_map = msh.topology.index_map(msh.topology.dim)
    try:
        original = msh.topology.original_cell_index[: index_map.size_local]
    except RuntimeError:
        original = np.zeros(0, np.int64)
    known = len(original) == index_map.size_local
    return original if everywhere(msh.comm, known) else np.arange(*index_map.local_range)


def _check_sizes(edges: Array, spans: Array) -> None:
    """Refuse cells that rounding would spoil. `edges` is of shape (cells, edges, 2, dim)."""
    short = np.ptp(edges, axis=2).max(axis=2) <= _SHORTEST * np.abs(edges).max(axis=(2, 3))
    tiny = (short | (np.ptp(spans, axis=-1) <= _SHORTEST)).any(axis=1)
    if tiny.any():
        raise ValueError(
            f"the cell at {edges[tiny][0, 0, 0].tolist()} is too small to split in double "
            "precision; refine fewer times"
        )


def _after(comm: MPI.Comm, numbers: Array) -> int:
    """The lowest number above all that any rank has. Collective."""
    return comm.allreduce(int(numbers.max(initial=-1)), MPI.MAX) + 1


def _fresh(comm: MPI.Comm, taken: Array, *shape: int) -> Array:
    """An array of distinct numbers that no rank has taken. Collective."""
    size = int(np.prod(shape))
    return _after(comm, taken) + starts(comm, size)[comm.rank] + np.arange(size).reshape(shape)


def _points(
    comm: MPI.Comm, vertices: Array, marked: Array, lines: Lines | None, parts: _Parts
) -> Array:
    """Numbers for each cell's vertices and, if marked, edge midpoints and centre. Collective.

    Vertices keep their numbers from mesh to mesh, since lines are known by them.
    """
    count = vertices.shape[1]
    points = np.pad(vertices, ((0, 0), (0, parts.corners.max() + 1 - count)), constant_values=-1)
    if lines:
        middles = _middles(comm, lines, vertices[:, parts.edges], marked)
        points[marked, count : count + len(parts.edges)] = middles.reshape(-1, len(parts.edges))
    # What is left is a centre, which no other cell shares.
    left = marked[:, None] & (points < 0)
    points[left] = _fresh(comm, points, int(left.sum()))
    return points


def _middles(comm: MPI.Comm, lines: Lines, ends: Array, marked: Array) -> Array:
    """Numbers for the marked cells' edge midpoints; some hang there already. Collective."""

    def keys(lines: Array, positions: Array) -> Array:
        return np.column_stack([lines.reshape(-1, 2), (positions.ravel() * 2**52).astype(np.int64)])

    within = (lines.spans > 0) & (lines.spans < 1)
    wanted = keys(lines.ends[marked], lines.spans[marked].mean(axis=-1))
    present = keys(lines.ends[within.nonzero()[:2]], lines.spans[within])
    both = np.vstack([wanted, present])
    route = Route.by_key(comm, both)
    distinct, place = unique_rows(route.send(both))
    numbers = np.full(len(distinct), -1)
    np.maximum.at(numbers, place, route.send(np.r_[np.full(len(wanted), -1), ends[within]]))
    new = numbers < 0
    numbers[new] = _fresh(comm, ends, int(new.sum()))
    return route.reply(numbers[place])[: len(wanted)]


def _nodes(
    comm: MPI.Comm, vertices: Array, edges: Array, element: basix.finite_element.FiniteElement
) -> Array:
    """Numbers for all the nodes of cells with these vertices. Collective."""
    nodes = vertices
    per_edge = element.degree - 1
    if per_edge:
        ends = vertices[:, edges]
        edge = number(comm, np.sort(ends).reshape(-1, 2)).reshape(-1, len(edges), 1)
        # An edge's nodes are numbered from its lower vertex, so both its cells agree on them.
        steps = np.arange(per_edge)
        step = np.where(ends[..., :1] < ends[..., 1:], steps, steps[::-1])
        on_edges = _after(comm, vertices) + edge * per_edge + step
        nodes = np.hstack([vertices, on_edges.reshape(-1, len(edges) * per_edge)])
    return np.hstack([nodes, _fresh(comm, nodes, len(nodes), element.dim - nodes.shape[1])])


def _by_number(comm: MPI.Comm, cells: Array, x: Array) -> Array:
    """This rank's share of the nodes, placed where each one's first cell has it. Collective."""
    bounds = _after(comm, cells) * np.arange(comm.size + 1) // comm.size
    route = Route(comm, ranks_of(bounds, cells.ravel()))
    numbers, first = np.unique(route.send(cells.ravel()), return_index=True)
    share = np.zeros((bounds[comm.rank + 1] - bounds[comm.rank], x.shape[2]))
    share[numbers - bounds[comm.rank]] = route.send(x.reshape(-1, x.shape[2]))[first]
    return share


def _inherited(regions: Regions, first: Array, counts: Array, inherits: Array) -> Regions:
    """The regions over the new cells, of which old cell i gives `counts[i]` from `first[i]` on.

    `inherits` tells for each new cell, or each of its facets, whether it takes the old one's tags.
    """
    tags, members = regions.pairs()
    cell, local = np.divmod(members, inherits.shape[1])
    pair, offset = np.nonzero(np.arange(counts.max(initial=0)) < counts[cell, None])
    heirs = (first[cell[pair]] + offset) * inherits.shape[1] + local[pair]
    kept = inherits.ravel()[heirs]
    return Regions.from_pairs(tags[pair][kept], heirs[kept], list(regions.members), regions.names)
