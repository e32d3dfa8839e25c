"""Import DOLFINx in the order that works, or explain how to get it."""

import importlib

ROUTES = """Get DOLFINx 0.11, with real-valued PETSc, by one of these routes:
  conda:   conda install -c conda-forge "python>=3.12" fenics-dolfinx=0.11 petsc4py mpich
  Docker:  docker run -it ghcr.io/fenics/dolfinx/dolfinx:v0.11.0
  pip:     pip install ".[dolfinx]" in a clone of dg_volterra (Linux x86-64, Python >= 3.12)"""


def require_dolfinx() -> None:
    """Import MPI, PETSc and DOLFINx, and refuse a build that the package cannot use."""
    try:
        # DOLFINx's binary wheel finds its MPI library only once mpi4py has loaded it.
        importlib.import_module("mpi4py.MPI")
        petsc = importlib.import_module("petsc4py.PETSc")
        dolfinx = importlib.import_module("dolfinx")
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"dg_volterra needs DOLFINx and petsc4py: {error}.\n{ROUTES}") from error
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ImportError(f"DOLFINx {dolfinx.__version__} is too old for dg_volterra.\n{ROUTES}")
    if (scalar := petsc.ScalarType.__name__) != "float64":
        raise ImportError(
            f"dg_volterra needs PETSc with real float64 scalars, not a complex-valued or "
            f"single-precision build, and this one has {scalar}. In the DOLFINx image, run "
            f"`source dolfinx-real-mode`.\n{ROUTES}"
        )


require_dolfinx()
