"""Compile C routines on first use, for the CPU at hand."""

import ctypes
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from .arrays import REAL, Array, Precision
from .cache import cache_folder, locked, unwritable

_PACKAGE = Path(__file__).parents[1]
_FLAGS = ["-std=gnu11", "-O2", "-ffp-contract=fast", "-fPIC", "-shared"]
_CLANG_FLAGS = ["-mllvm", "-pragma-unroll-threshold=1000000"]
"""By default Clang leaves a loop over a large table rolled up, whatever the pragma says."""
_C_TYPES = {"float64": "double", "float32": "float"}


def native_lanes(dtype: Precision = REAL) -> int:
    """How many scalars one of this CPU's vector registers holds."""
    _, macros = _target()
    for macro, width in (("__AVX512F__", 64), ("__AVX__", 32)):
        if macro in macros:
            return width // dtype.itemsize
    return 16 // dtype.itemsize


def build(
    source: Path, settings: Mapping[str, int | Array], assertions: str = "", dtype: Precision = REAL
) -> ctypes.CDLL:
    """Load a C file, compiling it unless the cache has it.

    Args:
        source: The file. It may include `settings.h`, and any header by its path in the package.
        settings: What `settings.h` defines beside `real`: integers as macros, arrays as tables.
        assertions: C that is compiled after the file.
        dtype: What `real` is. `wide`, for single factors and for records, is always a double.
    """
    return _build(source, _header(settings, dtype), assertions)


def _compiler() -> list[str]:
    """The compiler that CC names, or else Python's own, or else the system's."""
    named = shlex.split(os.environ.get("CC", ""))
    if named:
        if not shutil.which(named[0]):
            raise RuntimeError(
                f"no C compiler found: CC names {named[0]!r}, which is not on the PATH; correct "
                "CC, or unset it"
            )
        return named
    for command in (shlex.split(sysconfig.get_config_var("CC") or "cc"), ["cc"]):
        if shutil.which(command[0]):
            return command
    raise RuntimeError("no C compiler found: install GCC or Clang, or name one in CC")


@cache
def _target() -> tuple[list[str], str]:
    """The compiler's command, and its predefined macros, which tell its version and the CPU."""
    chosen = os.environ.get("DG_VOLTERRA_CFLAGS")
    candidates = ["-march=native", "-mcpu=native", ""] if chosen is None else [chosen]
    for flags in candidates:
        command = _compiler() + _FLAGS + shlex.split(flags)
        probe = subprocess.run(
            [*command, "-dM", "-E", "-x", "c", os.devnull], capture_output=True, text=True
        )
        if probe.returncode == 0:
            if "#define __clang__ " in probe.stdout:
                command += _CLANG_FLAGS
            return command, probe.stdout
    raise RuntimeError(f"the C compiler failed: {shlex.join(command)}\n{probe.stderr}")


def _header(settings: Mapping[str, int | Array], dtype: Precision) -> str:
    lines = ["#pragma once\n", f"typedef {_C_TYPES[dtype.name]} real;\n", "typedef double wide;\n"]
    for name, value in settings.items():
        if isinstance(value, np.ndarray):
            shape = "".join(f"[{n}]" for n in value.shape)
            table = str(value.astype(float).tolist()).replace("[", "{").replace("]", "}")
            lines.append(f"static const real {name}{shape} = {table};\n")
        else:
            lines.append(f"#define {name} {int(value)}\n")
    return "".join(lines)


@cache
def _text(source: Path) -> str:
    """A C file, followed by all the package's headers that it includes."""
    text = source.read_text("utf-8")
    headers = re.findall(r'^#include "(?!settings\.h)(.+)"', text, re.MULTILINE)
    return text + "".join(_text(_PACKAGE / header) for header in headers)


@cache
def _build(source: Path, header: str, assertions: str) -> ctypes.CDLL:
    command, macros = _target()
    everything = "".join([*command, macros, header, _text(source), assertions])
    key = hashlib.sha256(everything.encode()).hexdigest()[:24]
    library = cache_folder("routines") / f"{source.stem}-{key}.so"
    if not _is_whole(library):
        try:
            with locked(library.with_suffix(".lock")):
                if not _is_whole(library):
                    _compile(command, source, header, assertions, library)
        except OSError as error:
            raise unwritable(library.parent, error.strerror) from error
    return ctypes.CDLL(str(library))


def _is_whole(library: Path) -> bool:
    """Whether the cache has the library as it was built. A crash can leave it cut short."""
    try:
        return _digest(library) == library.with_suffix(".sha256").read_bytes()
    except OSError:
        return False


def _digest(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


def _compile(command: list[str], source: Path, header: str, assertions: str, library: Path) -> None:
    """Build aside and rename, so that no other process loads half a library."""
    with tempfile.TemporaryDirectory(dir=library.parent) as name:
        scratch = Path(name)
        (scratch / "settings.h").write_text(header)
        unit = scratch / "unit.c"
        unit.write_text(f'#include "{source.name}"\n#include <stddef.h>\n{assertions}')
        built = scratch / library.name
        includes = [f"-I{folder}" for folder in (scratch, source.parent, _PACKAGE)]
        arguments = [*command, *includes, str(unit), "-o", str(built)]
        result = subprocess.run(arguments, capture_output=True, text=True)
        if result.returncode != 0:
            raise RuntimeError(f"could not compile {source.name}:\n{result.stderr}")
        library.with_suffix(".sha256").write_bytes(_digest(built))
        built.replace(library)
