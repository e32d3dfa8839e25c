"""NumPy's .npy and .npz files. Pickles are never loaded."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ..reading import through_library
from .contents import Contents, Key, chosen, direction, named_axis
from .points import arranged


def read_numpy(
    path: Path,
    variable: Key | None = None,
    coordinates: Sequence[Key] | None = None,
    holes: bool = False,
) -> Contents:
    """One array, with the coordinates that an archive has beside it."""
    arrays = _arrays(path)
    if coordinates is None:
        directions = {name: direction(name) for name in arrays if arrays[name].size > 1}
        names = [name for place in range(3) for name in directions if directions[name] == place]
    else:
        names = [chosen(list(arrays), key, "coordinates") for key in coordinates]
    if variable is None:
        others = [name for name in arrays if name not in names and arrays[name].size > 1]
        others = others or names[-1:]  # Heights, as in x, y and z.
        widest = max((arrays[name].ndim for name in others), default=0)
        name = chosen([name for name in others if arrays[name].ndim == widest], None)
    else:
        name = chosen(list(arrays), variable)
    values = arrays[name]
    names = [other for other in names if other != name]
    if not names:
        return Contents.bare(values)

    lines = [arrays[other] for other in names]
    if len(lines) > 1 and all(line.shape == values.shape for line in lines):
        values, lines = arranged([line.ravel() for line in lines], values.ravel(), holes)
    elif coordinates is None:
        values = _in_order(values, lines)
    if [line.shape for line in lines] != [(length,) for length in values.shape]:
        shapes = ", ".join(f"{other} {arrays[other].shape}" for other in names)
        raise ValueError(
            f"{name!r} has the shape {values.shape}, which its coordinates do not match: {shapes}. "
            "Give coordinates=, with an array's name for each of its axes"
        )
    axes = list(map(named_axis, names, lines))
    places = [direction(other) for other in names]
    order = list(range(len(axes))) if None in places else np.argsort(np.array(places)).tolist()
    return Contents(values.transpose(order), [axes[i] for i in order])


def _arrays(path: Path) -> dict[str, Array]:
    """The file's arrays of real numbers, with each field of a structured one by its name."""
    found: dict[str, Array] = {}
    has_objects = False
    with through_library("a NumPy file"), path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        archive = np.load(file, allow_pickle=False) if is_archive else None
        for name in ["values"] if archive is None else archive.files:
            try:
                array = np.lib.format.read_array(file) if archive is None else archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                has_objects = True
                continue
            if isinstance(array, np.ndarray):
                found |= {field: array[field] for field in array.dtype.names or ()} or {name: array}
    found = {name: array for name, array in found.items() if array.dtype.kind in "iuf"}
    if has_objects and not found:
        raise ValueError("it holds pickled objects, which are never loaded; save plain arrays")
    return found


def _in_order(values: Array, lines: list[Array]) -> Array:
    """The values with their axes in the order of the lines, if the lengths tell which that is."""
    lengths = tuple(line.size for line in lines)
    if values.ndim != len(lines) or values.shape == lengths:
        return values
    turned = [values.transpose(order) for order in permutations(range(values.ndim))]
    fitting = [one for one in turned if one.shape == lengths]
    return fitting[0] if len(fitting) == 1 else values
