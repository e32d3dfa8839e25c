"""Compile C routines on first use, for the CPU at hand."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from .arrays import Array
from .cache import cache_folder, locked

_SHARED = Path(__file__).parent
_view = ctypes.c_char.from_buffer
_FLAGS = ["-std=gnu11", "-O2", "-ffp-contract=fast", "-fPIC", "-shared"]


@cache
def _target() -> tuple[list[str], str]:
    """The compiler's command, and its predefined macros, which tell its version and the CPU."""
    names = [os.environ.get("CC"), sysconfig.get_config_var("CC"), "cc"]
    found = [shlex.split(name) for name in names if name and shutil.which(shlex.split(name)[0])]
    if not found:
        raise RuntimeError("no C compiler found: install GCC or Clang, or name one in CC")
    chosen = os.environ.get("DG_VOLTERRA_CFLAGS")
    for flags in ["-march=native", "-mcpu=native", ""] if chosen is None else [chosen]:
        command = found[0] + _FLAGS + shlex.split(flags)
        probe = subprocess.run(
            [*command, "-dM", "-E", "-x", "c", os.devnull], capture_output=True, text=True
        )
        if probe.returncode == 0:
            return command, probe.stdout
    raise RuntimeError(f"the C compiler failed: {shlex.join(command)}\n{probe.stderr}")


def native_lanes() -> int:
    """How many doubles one of this CPU's vector registers holds."""
    macros = _target()[1]
    return 8 if "__AVX512F__" in macros else 4 if "__AVX__" in macros else 2


def build(source: Path, **settings: int | Array) -> ctypes.CDLL:
    """Load a C file, compiling it unless the cache has it.

    Args:
        source: The file. It may include the headers beside it, `vectors.h` and `settings.h`.
        settings: What `settings.h` defines: integers as macros, arrays as constant tables.
    """
    return _build(source, _header(settings))


def _header(settings: Mapping[str, int | Array]) -> str:
    lines = []
    for name, value in settings.items():
        if isinstance(value, np.ndarray):
            shape = "".join(f"[{n}]" for n in value.shape)
            table = str(value.astype(float).tolist()).replace("[", "{").replace("]", "}")
            lines.append(f"static const double {name}{shape} = {table};\n")
        else:
            lines.append(f"#define {name} {int(value)}\n")
    return "".join(lines)


@cache
def _build(source: Path, header: str) -> ctypes.CDLL:
    command, macros = _target()
    files = [source, *sorted(source.parent.glob("*.h")), *sorted(_SHARED.glob("*.h"))]
    text = "".join([*command, macros, header, *(file.read_text("utf-8") for file in files)])
    folder = cache_folder("routines")
    library = folder / f"{source.stem}-{hashlib.sha256(text.encode()).hexdigest()[:24]}.so"
    if not library.exists():
        with locked(library.with_suffix(".lock")):
            if not library.exists():
                _compile(command, source, header, library)
    return ctypes.CDLL(str(library))


def _compile(command: list[str], source: Path, header: str, library: Path) -> None:
    """Build aside and rename, so that the cache never holds half a library."""
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        Path(scratch, "settings.h").write_text(header)
        built = Path(scratch, library.name)
        arguments = [*command, f"-I{scratch}", f"-I{_SHARED}", str(source), "-o", str(built)]
        result = subprocess.run(arguments, capture_output=True, text=True)
        if result.returncode != 0:
            raise RuntimeError(f"could not compile {source.name}:\n{result.stderr}")
        built.replace(library)


def address(array: Array | None) -> int:
    """Where a contiguous array starts, or 0 for None. The caller keeps the array alive."""
    if array is None:
        return 0
    try:
        return ctypes.addressof(_view(array))  # Several times faster than NumPy's ways.
    except (TypeError, ValueError):
        return array.ctypes.data
