"""What is optional loads only when it is used, and every name is there all the same."""

import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import dg_volterra as dgv
from dg_volterra.base import lazy

pytestmark = pytest.mark.serial
ROOT = Path(dgv.__file__).parent
PACKAGES = [
    ".".join(file.parent.relative_to(ROOT.parent).parts) for file in ROOT.rglob("__init__.py")
]

SCRIPT = """
import json, pickle, sys
from functools import reduce
import dg_volterra as dgv
from dolfinx import mesh
from mpi4py import MPI

found = {"imported": list(sys.modules), "listed": dir(dgv), "in steps": []}

msh = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
source = dgv.PointSource((0.4, 0.45), dgv.ricker(3, 0.4))
problem = dgv.Problem(msh, B=dgv.Prony([0.3], [0.5]), sources=[source])
options = {"degree": 2, "T": 0.1, "receivers": [(0.7, 0.6)]}
dgv.solve(problem, method=dgv.Explicit(), **options)
dgv.solve(problem, steps=20, **options)
dgv.ConstantQ(20, (1, 30)).quality(3)
dgv.Problem(msh, material=dgv.Material(rho=1, vp=2, vs=1, Qp=60, Qs=30, frequency=5))
found["run"] = list(sys.modules)

absorbing = dgv.Problem(msh, sources=[source], bcs=[dgv.Absorbing()])
dgv.solve(absorbing, method=dgv.Explicit(), sampling=0.05, **options | {"T": 2})
found["survey"] = list(sys.modules)

output = dgv.Checkpoint(sys.argv[1], every=5)
for method in (dgv.Explicit(), dgv.Implicit(system="condensed")):
    with dgv.Solver(problem, dt=0.005, method=method, output=output, **options) as solver:
        before = set(sys.modules)
        for _ in range(20):
            solver.step()
        found["in steps"] += set(sys.modules) - before

found["unpickled"] = repr(pickle.loads(bytes.fromhex(sys.argv[2])))
found["reached"] = [reduce(getattr, name.split(".")[1:], dgv).__name__ for name in sys.argv[3:]]
print(json.dumps(found))
"""

OPTIONAL = {
    "": ["matplotlib", "tqdm", "meshio", "h5py", "dolfinx.fem.petsc"],
    "scipy.": ["linalg", "optimize", "sparse", "spatial", "special"],
    "dg_volterra.": ["analysis", "mesh.refine", "mesh.layered", "model.gridded"],
    "dg_volterra.io.": ["meshes", "grids", "materials", "checkpoints.restart"],
    "dg_volterra.io.writers.": ["vtx", "picture", "figures", "segy"],
    "dg_volterra.operators.": ["assembled", "forms"],
}
FAR_AWAY = ["dg_volterra.io.meshes.gmsh", "dg_volterra.analysis.plot", "dg_volterra.mesh.refine"]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """What a fresh process has seen."""
    file = tmp_path_factory.mktemp("starting") / "state"
    kernel = pickle.dumps(dgv.FractionalZener(0.3, 0.5, 0.7)).hex()
    command = [sys.executable, "-c", SCRIPT, file, kernel, *FAR_AWAY]
    done = subprocess.run(command, cwd=ROOT.parent, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_import_loads_the_base_alone(found):
    layers = {name.split(".")[1] for name in found["imported"] if name.startswith("dg_volterra.")}
    assert layers == {"base"}
    assert "scipy" not in found["imported"]


def test_a_small_run_loads_nothing_that_is_optional(found):
    optional = {start + end for start, ends in OPTIONAL.items() for end in ends}
    assert "dg_volterra.solver" in found["run"]
    assert not optional & set(found["run"])


def test_damping_and_sampling_load_only_the_sparse_matrices(found):
    heavy = {f"scipy.{name}" for name in ("linalg", "special", "fft", "sparse.csgraph")}
    assert "scipy.sparse" in found["survey"]
    assert not heavy & set(found["survey"])


def test_nothing_loads_during_the_steps(found):
    assert found["in steps"] == []


def test_names_and_submodules_are_there_before_they_load(found):
    assert {*dgv.__all__, "analysis", "io"} <= set(found["listed"])
    assert found["reached"] == FAR_AWAY
    assert found["unpickled"] == repr(dgv.FractionalZener(0.3, 0.5, 0.7))


@pytest.mark.parametrize("name", sorted(PACKAGES))
def test_a_package_has_all_that_it_lists(name):
    package = import_module(name)
    exports = getattr(package, "__all__", [])
    star = {}
    exec(f"from {name} import *", star)
    assert set(exports) <= set(star) & set(dir(package))
    assert all(hasattr(package, listed) for listed in dir(package))
    # Importing a submodule would put it in the place of an export of the same name.
    assert not set(exports) & {file.stem for file in Path(package.__file__).parent.iterdir()}


def test_a_wrong_name_gets_the_usual_error():
    with pytest.raises(AttributeError, match="'dg_volterra' has no attribute 'slove'"):
        dgv.slove  # noqa: B018
    with pytest.raises(ImportError, match="cannot import name 'slove'"):
        from dg_volterra import slove  # noqa: F401


def test_a_missing_library_is_refused_before_its_first_use(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        lazy.Library("tqdm")
