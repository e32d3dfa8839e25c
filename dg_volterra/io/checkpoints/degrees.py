"""The degrees with which a checkpoint was written, for a run that leaves them to the library."""

from pathlib import Path

import numpy as np

from ...base.arrays import Array, join
from ...base.lazy import scipy
from ...base.parallel import Route
from ...mesh import geometry
from ...mesh.regions import TaggedMesh, owned_cells
from .container import FileReader


def stored_degrees(msh: TaggedMesh, path: Path) -> Array:
    """For each owned cell, the degree of the file's nearest cell. Collective.

    If the file is for another mesh they mean nothing, and `Restart.restore` then says why.
    """
    comm, dim = msh.comm, msh.topology.dim
    file = FileReader(comm, path)
    listed = file.facts["degrees"]
    degrees = np.full(owned_cells(msh), listed[0])
    if len(listed) == 1 or file.facts["cell"] != msh.topology.cell_name():
        return degrees
    corners = geometry.vertices(msh)[..., :dim]
    slabs = [file.read(f"nodes/{p}")[:, : corners.shape[1]].mean(axis=1) for p in listed]
    middles = np.concatenate(slabs)
    offered = np.repeat(listed, [len(slab) for slab in slabs])

    box = corners.min(axis=(0, 1), initial=np.inf), corners.max(axis=(0, 1), initial=-np.inf)
    wanted = [
        np.flatnonzero(((middles >= low) & (middles <= high)).all(axis=1))
        for low, high in comm.allgather(box)
    ]
    route = Route(comm, np.repeat(np.arange(comm.size), [len(part) for part in wanted]))
    middles, offered = (route.send(rows[join(wanted, np.int64)]) for rows in (middles, offered))
    if len(offered):
        degrees = offered[scipy.spatial.KDTree(middles).query(corners.mean(axis=1))[1]]
    return degrees
