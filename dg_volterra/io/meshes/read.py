"""Reading a mesh file, on all ranks if it can be read in slabs, and sharing the mesh out."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ...base.parallel import lasting, together
from ...mesh.distribute import distribute
from ...mesh.facets import pair_facets
from ...mesh.regions import TaggedMesh
from ..encodings import narrowed
from ..reading import first_bytes, naming, require_file
from .abaqus import read_abaqus
from .exodus import read_exodus
from .gmsh import read_gmsh
from .listing import Listing
from .med import read_med
from .nastran import read_nastran
from .other_formats import meshio_format, read_with_meshio
from .share import Share
from .slabs import NeedsOneRank, from_first, require_one_rank
from .tags import check_wanted, with_facets, with_tags
from .validity import check_cells
from .xdmf import read_xdmf

logger = logging.getLogger(__name__)

LARGE = 500_000
"""If one rank has to read so many cells for the others, the log says why."""

_READERS = {
    ".inp": read_abaqus,
    ".med": read_med,
    ".rmed": read_med,
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], read_exodus),
    **dict.fromkeys([".bdf", ".nas", ".fem"], read_nastran),
}


def read_mesh(
    path: str | os.PathLike[str],
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    tags: str | Sequence[str] | None = None,
    facets: str | os.PathLike[str] | None = None,
    split: bool = False,
) -> TaggedMesh:
    """Read a mesh with its groups of cells and facets. Collective.

    Args:
        path: A Gmsh, XDMF, Abaqus, Exodus, MED, Nastran, VTK, VTU or Medit file, or any other
            that meshio reads. Of XDMF with its arrays in HDF5, each rank reads a part. Rank 0
            reads the others whole.
        comm: The ranks that share the mesh.
        tags: The name of the array that holds the tags, or those of several. It is needed only
            where more than one could, or where the array is of a real type.
        facets: A second file, from which the groups of facets are taken.
        split: Whether to cut mixed cells, prisms and pyramids into triangles or tetrahedra, which
            keep their tags. A mesh of one supported shape stays as it is.

    Returns:
        A DOLFINx mesh with ghost cells, in as many dimensions as its cells have. It brings
        `cell_tags`, `facet_tags` and their `names`.

    Raises:
        OSError: On every rank, if the file is missing or cannot be opened.
        ValueError: On every rank, if the file is damaged, mixes shapes or has an inverted cell.
    """
    with together(comm):
        file = _path("path", path)
        second = None if facets is None else _path("facets", facets)
        wanted = _names(tags)
        if not isinstance(split, bool):
            raise TypeError(f"split must be True or False, got {split!r}")
    try:
        mine = _read(lasting(comm), file, second, wanted, split)
    except NeedsOneRank as obstacle:
        reason, mine = str(obstacle), None
    if mine is None:
        with together(comm):
            if comm.rank == 0:
                mine = _read(MPI.COMM_SELF, file, second, wanted, split, reason)
        empty = comm.bcast(mine.emptied() if mine else None)
        mine = mine or empty
    msh = distribute(comm, mine.element, mine.cells, mine.x, mine.regions)
    del mine
    with naming(file):
        pair_facets(msh)  # For its check of folds, overlaps and gaps.
    return msh


def _path(name: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be a string or a Path, got {type(given).__name__}")
    return Path(given).expanduser()


def _names(tags: object) -> tuple[str, ...]:
    if tags is None:
        return ()
    names = [tags] if isinstance(tags, str) else tags
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"tags must be the name of an array, or a list of names; got {tags!r}")
    return tuple(names)


def _read(
    comm: MPI.Comm,
    path: Path,
    second: Path | None,
    wanted: tuple[str, ...],
    split: bool,
    why_alone: str | None = None,
) -> Share:
    """This rank's share. `why_alone` says why it reads for other ranks, if it does. Collective."""
    with naming(path):
        listing = _listing(comm, path, wanted)
    dim = listing.dim
    if why_alone and sum(len(b.nodes) for b in listing.blocks if b.dim == dim) >= LARGE:
        logger.warning(
            "%s: rank 0 reads and holds this whole mesh, because %s. To have each rank read a "
            "part, read it once on one rank, and save it and its tags with DOLFINx's XDMFFile",
            path,
            why_alone,
        )
    others = []
    if second:
        with naming(second):
            others.append(with_tags(_listing(comm, second, wanted, listing), wanted, (dim - 1,)))
            listing = with_facets(listing, others[0])
    with naming(path):
        check_wanted(wanted, listing, *others)
        listing = with_tags(listing, wanted, (dim,) if second else (dim, dim - 1))
        share = Share.of(listing, split)
        warnings = listing.warnings if comm.rank == 0 else []
        del listing, others
        check_cells(comm, share)
    for warning in dict.fromkeys(warnings):
        logger.warning("%s: %s", path, warning)
    return share


def _start(path: Path) -> bytes:
    """A file's first bytes, which tell its format."""
    require_file(path, "mesh file")
    start = narrowed(first_bytes(path))
    if not start.strip():
        raise ValueError("the file is empty; save or copy it again")
    if start.startswith(b"version https://git-lfs"):
        raise ValueError("it is only a pointer of Git LFS; fetch the file with git lfs pull")
    return start


def _listing(
    comm: MPI.Comm, path: Path, wanted: tuple[str, ...], main: Listing | None = None
) -> Listing:
    """What a file lists. A second file may refer to the points of the `main` one. Collective."""
    start = from_first(comm, lambda: _start(path))
    suffix = path.suffix.lower()
    is_gmsh = b"$MeshFormat" in start
    if not is_gmsh and (b"<Xdmf" in start or suffix in (".xdmf", ".xmf")):
        return read_xdmf(path, comm, main.points if main else None)
    require_one_rank(comm, f"{path.name} is not an XDMF file")
    if is_gmsh:
        return read_gmsh(path, with_data=bool(wanted))
    if suffix in _READERS:
        return _READERS[suffix](path)
    if suffix == ".dat" and (b"BEGIN BULK" in start or b"\nGRID" in start):
        return read_nastran(path)
    if name := meshio_format(path, start):
        return read_with_meshio(path, name)
    if start.startswith(b"\x89HDF"):
        raise ValueError("this is an HDF5 file; pass the .xdmf file that goes with it")
    return read_gmsh(path, with_data=bool(wanted))
