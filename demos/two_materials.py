"""A wave that passes from an elastic material into a slower one with memory.

    python demos/two_materials.py [MESH.msh] [--slow NAME_OR_TAG] [--quick]

It also runs under mpirun. The mesh is any 2D Gmsh file with two or more groups of cells; without
one, the demo makes its own. ParaView opens output/two_materials.bp.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import dg_volterra as dgv

COMM, OUTPUT = MPI.COMM_WORLD, Path("output")
FAST, SLOW = 1.0, 0.6  # The wave speeds.


def own_mesh() -> tuple[mesh.Mesh, mesh.MeshTags]:
    """A rectangle with a slanted interface: tag 1 to its left, and tag 2 to its right."""
    msh = mesh.create_rectangle(COMM, [[0, 0], [2, 1]], [16, 8])
    cells = mesh.locate_entities(msh, 2, lambda x: np.full(x.shape[1], True))
    tags = mesh.meshtags(msh, 2, cells, 1 + (mesh.compute_midpoints(msh, 2, cells)[:, 0] > 1))
    x = msh.geometry.x
    x[:, 0] += 0.4 * (x[:, 1] - 0.5) * (1 - np.abs(x[:, 0] - 1))
    return msh, tags


def midpoints(msh: mesh.Mesh, tags: mesh.MeshTags) -> dict[int, np.ndarray]:
    """The midpoints of each group's cells, from all ranks."""
    owned = tags.indices < msh.topology.index_map(2).size_local
    x = np.vstack(COMM.allgather(mesh.compute_midpoints(msh, 2, tags.indices[owned])))
    values = np.concatenate(COMM.allgather(tags.values[owned]))
    return {int(tag): x[values == tag, :2] for tag in np.unique(values)}


def central(x: np.ndarray) -> np.ndarray:
    """The point nearest to the middle of them all; of equals, the same one on any partition."""
    distance = np.linalg.norm(x - x.mean(axis=0), axis=1) / np.ptp(x).clip(1e-300)
    return x[np.lexsort((*x.T, distance.round(9)))[0]]


def main() -> None:
    """Run the demo."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("mesh", nargs="?", help="a 2D Gmsh file with groups of cells")
    parser.add_argument("--slow", help="the slow material's group; by default the last")
    parser.add_argument("--quick", action="store_true", help="a longer wave, at a lower degree")
    args = parser.parse_args()

    if args.mesh:
        try:
            read = dgv.read_mesh(args.mesh)
        except (OSError, ValueError) as error:
            parser.error(str(error))
        msh, tags, names = read, read.cell_tags, read.cell_regions.names
    else:
        (msh, tags), names = own_mesh(), {}
    groups = midpoints(msh, tags) if tags is not None and msh.topology.dim == 2 else {}
    if len(groups) < 2:
        parser.error("the mesh must be 2D, with two or more groups of cells")

    # A dict gives a coefficient by region, and its keys are names or tags.
    keys = {tag: tag for tag in groups} | {tag: name for name, tag in names.items()}
    chosen = [tag for tag, key in keys.items() if args.slow in (None, str(tag), key)]
    if not chosen:
        parser.error(f"--slow must be one of {', '.join(map(str, keys.values()))}")
    slow = chosen[-1]
    fast = next(tag for tag in groups if tag != slow)
    source, receiver = central(groups[fast]), central(groups[slow])

    # A wavelength that the cells resolve, and time enough to reach the receiver.
    everywhere = np.vstack(list(groups.values()))
    size, count = np.ptp(everywhere, axis=0), len(everywhere)
    f0 = SLOW / np.sqrt(size.prod() / count) / (8 if args.quick else 2)
    T = 1.2 / f0 + 1.7 * float(np.linalg.norm(receiver - source)) / FAST

    problem = dgv.Problem(
        msh,
        cell_tags=None if args.mesh else tags,
        A={key: (SLOW if tag == slow else FAST) ** 2 for tag, key in keys.items()},
        B={key: dgv.Prony(0.1, 0.16 / f0) if tag == slow else None for tag, key in keys.items()},
        bcs=[dgv.Absorbing(lambda x: np.full(x.shape[1], True))],
        sources=[dgv.PointSource(source, dgv.ricker(f0, 1.2 / f0))],
    )
    solution = dgv.solve(
        problem,
        degree=2 if args.quick else 6,
        T=T,
        method=dgv.Explicit(),
        receivers=[receiver],
        output=[
            dgv.VTX(OUTPUT / "two_materials.bp", ["u", "sigma"], times=np.linspace(0, T, 31)),
            dgv.Picture(OUTPUT / "two_materials.png", times=np.linspace(2 / f0, T, 4)),
        ],
    )

    if COMM.rank == 0:
        stats, trace = solution.stats, solution.traces[:, 0]
        print(f"{stats['unknowns']} unknowns, {stats['steps']} steps, path: {stats['system']}")
        print(
            f"peak at the receiver: {trace.max():.6f} at t = {solution.times[trace.argmax()]:.3f}"
        )
        print(f"wrote {OUTPUT}/two_materials.bp and {OUTPUT}/two_materials.png")


if __name__ == "__main__":
    main()
