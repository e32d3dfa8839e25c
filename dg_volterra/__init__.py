"""Waves in materials with memory, by an hp discontinuous Galerkin method on FEniCSx."""

__version__ = "0.1.0"

from typing import TYPE_CHECKING

from .base import environment  # noqa: F401  (first: it imports MPI before DOLFINx)
from .base.abort import abort_on_uncaught_errors as _abort_on_uncaught_errors
from .base.lazy import on_demand as _on_demand

# Each of these loads when it is first used. A new export needs a line here, and one in `__all__`.
if TYPE_CHECKING:
    from .analysis import Study, errors, manufactured, measure, predicted_orders, ritz_volterra
    from .inverse.forward import solve_shots
    from .inverse.objective import ModelError, Objective
    from .io.checkpoints import Checkpoint
    from .io.grids import read_grid
    from .io.materials import fit_prony, read_prony
    from .io.meshes import read_mesh
    from .io.traces import load_traces
    from .io.writers import VTX, Picture
    from .mesh.layered import layered_mesh
    from .mesh.refine import refine
    from .model.boundaries import PML, Absorbing, Dirichlet, Neumann
    from .model.flux import Flux
    from .model.gridded import from_grid
    from .model.isotropic import Isotropic
    from .model.kernels import ConstantQ, FractionalZener, Kernel, PowerLaw, PowerLawQ, Prony
    from .model.material import Material
    from .model.problem import Problem
    from .model.resolve import Resolve
    from .model.samples import Samples
    from .model.shot import Shot
    from .model.sources import PointSource, ricker
    from .operators.forms import Forms
    from .solver import Solution, Solver, solve
    from .stepping.methods import Explicit, Implicit

_on_demand(__name__)
_abort_on_uncaught_errors()

__all__ = [
    "PML",
    "VTX",
    "Absorbing",
    "Checkpoint",
    "ConstantQ",
    "Dirichlet",
    "Explicit",
    "Flux",
    "Forms",
    "FractionalZener",
    "Implicit",
    "Isotropic",
    "Kernel",
    "Material",
    "ModelError",
    "Neumann",
    "Objective",
    "Picture",
    "PointSource",
    "PowerLaw",
    "PowerLawQ",
    "Problem",
    "Prony",
    "Resolve",
    "Samples",
    "Shot",
    "Solution",
    "Solver",
    "Study",
    "errors",
    "fit_prony",
    "from_grid",
    "layered_mesh",
    "load_traces",
    "manufactured",
    "measure",
    "predicted_orders",
    "read_grid",
    "read_mesh",
    "read_prony",
    "refine",
    "ricker",
    "ritz_volterra",
    "solve",
    "solve_shots",
]
