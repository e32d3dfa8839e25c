"""A listing's mesh: its cells, once each, in their own dimension, with their regions.

Each rank that has read the listing gets a share. Cells and nodes have the same numbers however
many they are, and every error is raised on all of them.
"""

from dataclasses import dataclass, replace

from mpi4py import MPI

import basix.ufl
import numpy as np

from ...base.arrays import Array, join, unique_rows
from ...base.parallel import starts
from ...mesh.regions import Regions
from .elements import degree_of, lacks_nodes, lagrange
from .listing import Block, Listing
from .slabs import anywhere, by_key, distinct, even_bounds, places, require_one_rank, to_holders
from .split import collapsed, split_cells, split_facets

# Along an axis, a mesh is flat if it extends by less than this part of its size.
_FLAT = 1e-10
# No length is so large, and a product of a few that are larger would overflow.
_HUGE = 1e50
_NONE = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Share:
    """A slab of a mesh's cells and one of its nodes, as `distribute` takes them.

    `regions` are those of cells and of facets.
    """

    shape: str
    degree: int
    cells: Array
    x: Array
    regions: tuple[Regions, Regions]

    @classmethod
    def of(cls, listing: Listing, split: bool) -> "Share":
        """The mesh that a file's elements of the highest dimension make. Collective.

        With `split`, cells that are not all of one supported shape become simplices.
        """
        comm, dim = listing.comm, listing.dim
        blocks = [b for b in listing.blocks if b.dim == dim and anywhere(comm, len(b.nodes))]
        facets = [b for b in listing.blocks if b.dim == dim - 1 and b.tag is not None]
        if dim == 0:
            raise ValueError("it has no cells; mesh the geometry, and put it in a physical group")
        x = _flattened(listing, join([block.nodes for block in blocks], np.int64), dim)
        if len(set(map(degree_of, blocks))) > 1:
            raise ValueError("it mixes cells of several orders; mesh with one Mesh.ElementOrder")
        if split and dim > 1 and (_is_mixed(blocks) or anywhere(comm, _has_collapsed(blocks))):
            require_one_rank(comm, "its cells have to be split")
            blocks, x = split_cells(blocks, x)
            facets = list(map(split_facets, facets))
        _check_shapes(blocks)
        if len({block.nodes.shape[1] for block in blocks}) > 1:
            raise ValueError("it mixes complete and incomplete cells; mesh with one kind")
        if lacks_nodes(blocks[0]):
            require_one_rank(comm, "its cells of order 2 lack their inner nodes")

        listed = replace(blocks[0], nodes=np.vstack([b.nodes for b in blocks]).astype(np.int64))
        kept, cell = _distinct(comm, listed.vertices, [len(block.nodes) for block in blocks])
        bounds = even_bounds(comm, comm.allreduce(len(kept)))
        if not bounds[-1]:
            raise ValueError("its cells have all collapsed; check their nodes")
        route, rows = to_holders(comm, bounds, cell[kept])
        listed = replace(listed, nodes=route.send(listed.nodes[kept])[np.argsort(rows)])
        cells, x = lagrange(listed, x)
        untagged = cls(listed.shape, degree_of(listed), cells, x, (Regions(), Regions()))
        tags, is_tagged = _tags(blocks)
        cell_regions = _regions(listing, dim, tags, cell[is_tagged], bounds)
        return replace(untagged, regions=(cell_regions, _facet_regions(untagged, listing, facets)))

    @property
    def element(self) -> basix.ufl._ElementBase:
        """The coordinate element."""
        variant = basix.LagrangeVariant["equispaced" if self.degree > 2 else "unset"]
        return basix.ufl.element(
            "Lagrange", self.shape, self.degree, variant, shape=self.x.shape[1:]
        )

    def facets(self, comm: MPI.Comm) -> tuple[Array, Array, Array]:
        """The facets of all cells, with equal ones on one rank. Collective.

        Returns:
            The sorted vertices of those that come here, a facet to a row; their numbers, which
            count the facets of cell after cell, and rise; and where each rank's numbers start.
        """
        local = basix.topology(basix.CellType[self.shape])[-2]
        vertices = np.sort(self.cells[:, local]).reshape(-1, len(local[0]))
        bounds = starts(comm, len(vertices))
        route = by_key(comm, vertices)
        numbers = route.send(np.arange(bounds[comm.rank], bounds[comm.rank + 1]))
        return route.send(vertices), numbers, bounds

    def emptied(self) -> "Share":
        """The same kind of mesh with the same tags, and nothing in it."""
        nothing = np.zeros(0, np.int64)
        cells, facets = (Regions(dict.fromkeys(r.members, nothing), r.names) for r in self.regions)
        return replace(self, cells=self.cells[:0], x=self.x[:0], regions=(cells, facets))


def _is_mixed(blocks: list[Block]) -> bool:
    shapes = {block.shape for block in blocks}
    return len(shapes) > 1 or bool(shapes & {"prism", "pyramid"})


def _has_collapsed(blocks: list[Block]) -> bool:
    return any(collapsed(block.vertices).any() for block in blocks)


def _check_shapes(blocks: list[Block]) -> None:
    if not _is_mixed(blocks):
        return
    if blocks[0].dim == 2:
        raise ValueError(
            "it mixes triangles and quadrilaterals. Pass split=True to get only triangles, or in "
            "Gmsh set Mesh.SubdivisionAlgorithm = 1 to get only quadrilaterals"
        )
    shapes = " and ".join(sorted({block.shape for block in blocks}))
    raise ValueError(
        f"it has {shapes} cells, but needs only tetrahedra or only hexahedra. Pass split=True to "
        "get tetrahedra, or in Gmsh set Mesh.SubdivisionAlgorithm = 2 to get hexahedra"
    )


def _distinct(comm: MPI.Comm, vertices: Array, sizes: list[int]) -> tuple[Array, Array]:
    """The rows where a cell is first listed, and for every row its cell's number.

    The rows are this rank's slabs of some blocks, of these sizes. Cells are numbered in the order
    in which the whole blocks first list them.
    """
    keys = np.sort(vertices)
    route = by_key(comm, keys)
    same = unique_rows(route.send(keys))[1]

    def least(values: Array) -> Array:
        """For each row, the least value of all the rows that list its cell."""
        found = np.full(len(same), _NONE)
        np.minimum.at(found, same, route.send(values))
        return route.reply(found[same])

    place = places(comm, sizes)
    kept = np.flatnonzero(least(place) == place)
    kept_in_block = np.diff(np.searchsorted(kept, np.cumsum([0, *sizes])))
    numbers = np.full(len(keys), _NONE)
    numbers[kept] = places(comm, kept_in_block.tolist())
    return kept, least(numbers)


def _flattened(listing: Listing, nodes: Array, dim: int) -> Array:
    """The points without the coordinates that are the same at all these nodes."""
    comm, points = listing.comm, listing.points
    if listing.lacks(nodes):
        raise ValueError("a cell uses a node that the file does not list; save it again")
    _, rows = to_holders(comm, starts(comm, len(points)), nodes)
    used = points[np.bincount(rows, minlength=len(points)) > 0]
    if anywhere(comm, not (np.abs(used) < _HUGE).all()):
        raise ValueError("a node's coordinates are huge or not finite numbers; save it again")
    ends = [used.min(axis=0), used.max(axis=0)] if len(used) else []
    extent = np.ptp(comm.allreduce(ends), axis=0)
    varies = extent > _FLAT * extent.max()
    if varies.sum() > dim:
        flat, group = ("along an axis", "Surface") if dim == 1 else ("at one z", "Volume")
        raise ValueError(
            f"its cells are {dim}D but do not lie {flat}. If they are the facets of a mesh in "
            f"another file, read that one, with this as facets=. If it should be {dim + 1}D, mesh "
            f"it with gmsh -{dim + 1} and add a Physical {group}: once there are groups, Gmsh "
            "saves only what is in one"
        )
    if varies.sum() < dim:
        raise ValueError(f"its {dim}D cells are all flat; check the nodes' coordinates")
    return points[:, varies]


def _tags(blocks: list[Block]) -> tuple[Array, Array]:
    """The tags of those of the blocks' elements that have one, and which these are."""
    sizes = [len(block.nodes) for block in blocks]
    is_tagged = np.repeat(np.array([block.tag is not None for block in blocks], bool), sizes)
    return np.repeat([block.tag or 0 for block in blocks], sizes)[is_tagged], is_tagged


def _regions(listing: Listing, dim: int, tags: Array, members: Array, bounds: Array) -> Regions:
    """The regions of this rank's slab, from tags and their members' numbers on any rank."""
    every = distinct(listing.comm, tags)
    if every and max(-every[0], every[-1]) >= 2**31:
        raise ValueError("it has tags that do not fit in 32 bits; renumber its groups")
    present = set(every)
    names: dict[str, int] = {}
    for tag, name, of_dim in listing.names:
        if name and of_dim in (dim, None) and tag in present and names.setdefault(name, tag) != tag:
            raise ValueError(f"groups {names[name]} and {tag} are both named {name!r}; rename one")
    route, rows = to_holders(listing.comm, bounds, members)
    return Regions.from_pairs(route.send(tags.astype(np.int64)), rows, every, names)


def _facet_regions(share: Share, listing: Listing, blocks: list[Block]) -> Regions:
    """Each tagged facet, from both of its sides if it has two, and the facets of node sets."""
    if not blocks and not listing.node_sets:
        return Regions()
    comm = listing.comm
    facets, numbers, bounds = share.facets(comm)
    if any(block.vertices.shape[1] != facets.shape[1] for block in blocks):
        raise ValueError(
            f"it has tagged faces that cannot bound {share.shape} cells; mesh it again"
        )
    tagged = np.vstack([facets[:0], *(np.sort(b.vertices) for b in blocks)]).astype(np.int64)
    route = by_key(comm, tagged)
    place = unique_rows(np.vstack([facets, route.send(tagged)]))[1]
    own, listed = np.split(place, [len(facets)])
    listed_tags = route.send(_tags(blocks)[0])
    order = np.argsort(own)
    first, last = (np.searchsorted(own[order], listed, side) for side in ("left", "right"))
    found = first < last
    if lost := comm.allreduce(int((~found).sum())):
        listing.warnings.append(
            f"{lost} facets with the tags {distinct(comm, listed_tags[~found])} "
            "belong to no cell and are left out; embed them in Gmsh"
        )
    members = [order[first[found]], order[last[found] - 1]]
    tags = [listed_tags[found], listed_tags[found]]

    # Where a group has facets of its own, these say more than its nodes do.
    with_facets = {block.tag for block in blocks}
    boundary = np.flatnonzero(np.bincount(own)[own] == 1)
    for tag, nodes in listing.node_sets:
        if tag not in with_facets:
            members.append(boundary[np.isin(facets[boundary], nodes).all(axis=1)])
            tags.append(np.full(len(members[-1]), tag))
    return _regions(
        listing, listing.dim - 1, join(tags, np.int64), numbers[join(members, np.int64)], bounds
    )
