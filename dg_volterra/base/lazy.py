"""Modules that load when they are first used, so that a small run does not wait for the rest.

A package calls `on_demand`. A module that needs SciPy on some of its paths only takes `scipy` or
`sparse` from here, with `from __future__ import annotations` if its annotations name them.
"""

import ast
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any


def on_demand(name: str) -> None:
    """Let a package load its submodules and its exports when they are first asked for.

    Its exports are what its `__init__.py` imports under `if TYPE_CHECKING:`. Type checkers, editors
    and the reference read the same lines.
    """
    package = sys.modules[name]

    def find(attribute: str) -> Any:
        # Python and its tools ask a module for many special names that it need not have.
        if not attribute.startswith("__"):
            if attribute in _exports(name):
                home, original = _exports(name)[attribute]
                setattr(package, attribute, getattr(_load(home, name), original))
                return getattr(package, attribute)
            if attribute in _submodules(name):
                return _load(f".{attribute}", name)
        raise AttributeError(
            f"module {name!r} has no attribute {attribute!r}", name=attribute, obj=package
        )

    def listed() -> list[str]:
        return sorted({*vars(package), *_exports(name), *_submodules(name)})

    vars(package).update(__getattr__=find, __dir__=listed)


def _load(module: str, package: str) -> ModuleType:
    try:
        return import_module(module, package)
    except AttributeError as error:  # Python would take it for a name that the package lacks.
        raise ImportError(f"{package}{module} failed to load: {error}") from error


@cache
def _exports(package: str) -> dict[str, tuple[str, str]]:
    """For each export, the module that has it and its name there."""
    source = (_folder(package) / "__init__.py").read_text("utf-8")
    exports: dict[str, tuple[str, str]] = {}
    for block in ast.parse(source).body:
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING":
            for line in block.body:
                if isinstance(line, ast.ImportFrom):
                    home = "." * line.level + (line.module or "")
                    exports |= {each.asname or each.name: (home, each.name) for each in line.names}
    return exports


@cache
def _submodules(package: str) -> set[str]:
    folder = _folder(package)
    modules = {file.stem for file in folder.glob("[!_]*.py")}
    return modules | {file.parent.name for file in folder.glob("*/__init__.py")}


def _folder(package: str) -> Path:
    return Path(sys.modules[package].__path__[0])


class Library:
    """Stands for another project's module, and imports it when one of its names is first used.

    That may happen on some ranks only. So a library that is not installed is refused at once.
    """

    def __init__(self, name: str) -> None:
        project = name.partition(".")[0]
        if find_spec(project) is None:
            raise ModuleNotFoundError(f"dg_volterra needs {project}: pip install {project}")
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(import_module(self.__name), attribute)


if TYPE_CHECKING:
    import scipy
    import tqdm
    from scipy import sparse
else:
    scipy = Library("scipy")
    sparse = Library("scipy.sparse")
    tqdm = Library("tqdm")

__all__ = ["on_demand", "scipy", "sparse", "tqdm"]
