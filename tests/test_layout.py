"""Imports point one way, in Python and in C, and the tests' folders mirror the package's."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import dg_volterra

pytestmark = pytest.mark.serial
ROOT = Path(dg_volterra.__file__).parent
LAYERS = ["base", "native", "symbolic", "mesh", "model", "space", "medium", "shot", "operators"]
LAYERS += ["dynamics", "stepping", "records", "resolution", "simulation", "io", "supervisor"]
LAYERS += ["solver", "inverse", "analysis", "__main__"]


def imports():
    """For each of the package's modules, those of the others that it imports."""
    graph = {}
    for path in ROOT.rglob("*.py"):
        *package, name = path.relative_to(ROOT.parent).with_suffix("").parts
        found = graph[".".join(package if name == "__init__" else [*package, name])] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(package))
                found |= {f"{base}.{alias.name}" for alias in node.names}
                found |= {base} if node.module else set()
    return {module: found & set(graph) for module, found in graph.items()}


def layers_of(modules):
    return {module.split(".")[1] for module in modules if "." in module}


def test_no_layer_imports_one_above_it():
    for module, found in imports().items():
        for layer in layers_of([module]):
            assert layers_of(found) <= set(LAYERS[: LAYERS.index(layer) + 1]), module


def test_no_c_file_includes_a_layer_above_it():
    for path in ROOT.rglob("*.[ch]"):
        own = LAYERS.index(path.relative_to(ROOT).parts[0])
        included = re.findall(r'#include "(\w+)/', path.read_text("utf-8"))
        assert set(included) <= set(LAYERS[: own + 1]), path


def test_there_is_no_cycle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_a_shot_and_a_medium_know_nothing_of_each_other():
    for module, found in imports().items():
        if module.startswith("dg_volterra.shot"):
            assert "medium" not in layers_of(found), module


def test_linear_systems_know_nothing_of_the_memory():
    for module, found in imports().items():
        if module.startswith("dg_volterra.stepping.systems"):
            assert not any(".memory" in other or ".pml" in other for other in found), module


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders - set(LAYERS) <= {"project", "theory", "verification"}


def test_c_has_one_scalar_type():
    for path in ROOT.rglob("*.[ch]"):
        assert not re.search(r"\b(double|float)\b", path.read_text("utf-8")), path
