"""Which of a file's arrays hold the tags, and facets that lie in a second file.

Everything here is collective over the ranks that have read the listing.
"""

import hashlib
import re
from collections import defaultdict
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array, join, unique_rows
from ...base.parallel import everywhere
from .decoding import are_whole
from .listing import Block, CellArray, Listing
from .slabs import anywhere, by_key, distinct, require_one_rank

# Arrays that a format keeps for its groups, each with the value that stands for no group.
_NATIVE = {"gmsh:physical": 0, "medit:ref": None, "CellEntityIds": -1}
# Arrays in which programs keep their own books.
_BOOKKEEPING = re.compile(
    r"gmsh:.*|vtk.*|.*partition.*|(mpi_?)?rank|proc(ess(or)?)?_?id|(global|pedigree)_?\w*ids?",
    re.IGNORECASE,
)
# An array of a real type is taken for tags only if its name says so.
_TELLING = re.compile(r"material|region|domain|group|marker|tags?\b", re.IGNORECASE)


def with_tags(listing: Listing, wanted: tuple[str, ...], dims: tuple[int, ...]) -> Listing:
    """The listing with groups from its arrays, for the elements of these dimensions.

    Where an array is `wanted`, it takes the place of the file's groups. Elsewhere, elements that
    have no groups take them from the array that can only be meant.
    """
    blocks, names, comm = listing.blocks, listing.names, listing.comm
    for dim in dims:
        arrays = [a for a in listing.arrays if a.block.dim == dim and anywhere(comm, len(a.values))]
        chosen = [array for array in arrays if array.name in wanted]
        if chosen:
            blocks = [replace(b, tag=None) if b.dim == dim else b for b in blocks]
            if all(array.name != "gmsh:physical" for array in chosen):
                names = [name for name in names if name.dim != dim]
        elif all(block.tag is None for block in blocks if block.dim == dim):
            chosen = _default(comm, arrays)
        blocks = blocks + _groups(comm, chosen)
    return replace(listing, blocks=blocks, names=names)


def check_wanted(wanted: tuple[str, ...], *listings: Listing) -> None:
    """Refuse the name of an array that no file has."""
    known = list(dict.fromkeys(array.name for listing in listings for array in listing.arrays))
    for name in wanted:
        if name not in known:
            have = f"it has {_listed(known)}" if known else "it has none, so leave out tags="
            raise ValueError(f"it has no array {name!r} on its cells or facets: {have}")


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names))


def _default(comm: MPI.Comm, arrays: list[CellArray]) -> list[CellArray]:
    """The format's own array, or else the integer ones, if no two of them compete."""
    native = [array for array in arrays if array.name in _NATIVE]
    if native:
        return [array for array in native if array.name == native[0].name]
    arrays = [array for array in arrays if not _BOOKKEEPING.fullmatch(array.name)]
    integer = [array for array in arrays if not array.real]
    by_name = defaultdict[str, list[CellArray]](list)
    for array in integer or [array for array in arrays if _TELLING.search(array.name)]:
        by_name[array.name].append(array)
    candidates = {
        name: parts
        for name, parts in by_name.items()
        if everywhere(comm, all(are_whole(p.values) for p in parts))
    }

    if len(candidates) > 1:
        _refuse_rivals(comm, candidates)
    return [part for parts in candidates.values() for part in parts]


def _refuse_rivals(comm: MPI.Comm, candidates: dict[str, list[CellArray]]) -> None:
    """Arrays on different elements are groups that were saved one by one, and do not compete."""
    by_elements = defaultdict[tuple[bytes, ...], list[str]](list)
    for name, parts in candidates.items():
        digest = hashlib.sha256()
        for part in parts:
            elements = np.sort(part.block.vertices)
            digest.update(unique_rows(by_key(comm, elements).send(elements))[0].tobytes())
        by_elements[tuple(comm.allgather(digest.digest()))].append(name)
    for rivals in by_elements.values():
        if len(rivals) > 1:
            raise ValueError(
                f"the arrays {_listed(rivals)} could each hold the tags; choose one, as in "
                f"tags={rivals[0]!r}"
            )


def _groups(comm: MPI.Comm, arrays: list[CellArray]) -> list[Block]:
    groups = []
    sources: dict[int, str] = {}
    for name, block, values, _ in arrays:
        if not everywhere(comm, are_whole(values)):
            raise ValueError(f"the array {name!r} cannot hold tags: it is not whole numbers")
        here = {group.tag: group for group in block.by_tag(values)}
        for tag in distinct(comm, values.astype(np.int64)):
            if tag == _NATIVE.get(name):
                continue
            if sources.setdefault(tag, name) != name:
                raise ValueError(
                    f"both {sources[tag]!r} and {name!r} use the tag {tag}; choose one, as in "
                    f"tags={name!r}"
                )
            groups.append(here.get(tag) or replace(block, nodes=block.nodes[:0], tag=tag))
    return groups


def _in_space(points: Array) -> Array:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def with_facets(listing: Listing, other: Listing) -> Listing:
    """The listing with the groups of facets of another, whose points may be in another order."""
    dim = listing.dim - 1
    blocks = [block for block in other.blocks if block.dim == dim and block.tag is not None]
    if not blocks:
        raise ValueError(f"it has no tagged facets, which would be elements of dimension {dim}")
    if other.lacks(join([block.nodes for block in blocks], np.int64)):
        raise ValueError("a facet uses a node that the file does not list; save it again")
    mine, theirs = _in_space(listing.points), _in_space(other.points)
    if not everywhere(listing.comm, np.array_equal(mine, theirs)):
        require_one_rank(listing.comm, "the file of its facets has other points than it has")
        from scipy.spatial import KDTree

        distances, nearest = KDTree(mine).query(theirs)
        nearest[distances > 1e-7 * np.ptp(mine, axis=0).max()] = -1
        blocks = [replace(block, nodes=nearest[block.vertices]) for block in blocks]
        if any((block.nodes < 0).any() for block in blocks):
            raise ValueError("its facets have vertices that the mesh lacks; save both again")
    kept = [block for block in listing.blocks if block.dim != dim]
    names = [name for name in listing.names if name.dim is not None and name.dim != dim]
    names += [name._replace(dim=dim + 1) for name in listing.names if name.dim is None]
    names += [name._replace(dim=dim) for name in other.names if name.dim in (dim, None)]
    return replace(listing, blocks=kept + blocks, names=names, node_sets=[])
