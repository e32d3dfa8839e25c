"""Arrays from HDF5 files, through the library that DOLFINx has loaded.

DOLFINx's own reader takes only the layouts that it writes. h5py brings a second HDF5, so it is
needed only for compressed arrays that the first cannot unpack. Nothing here communicates.
"""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import cpp

from ...base.arrays import Array, join
from ..reading import library, through_library

_Id = ctypes.c_int64
_DEFAULT = _Id(0)
_SET = 0  # A box takes the place of the last selection.

type _Box = tuple[slice, ...]


def dataset_size(path: Path, name: str) -> int:
    """The number of a dataset's entries."""
    with _Dataset(path, name) as dataset:
        dataset.open()
        return dataset.size


def read_dataset(path: Path, name: str, start: int, stop: int) -> Array:
    """The entries from `start` up to `stop` of a dataset, as if it were flat, as floats."""
    if start == stop:
        return np.zeros(0)
    with _Dataset(path, name) as dataset:
        dataset.open()
        boxes = list(_boxes(dataset.shape, start, stop))
        if dataset.can_unpack():
            return join([dataset.read(box) for box in boxes])
    h5py = library("h5py", "meshes", f"unpacking {path}, which DOLFINx's HDF5 cannot do,")
    with through_library("XDMF"), h5py.File(path, "r") as file:
        return join([np.asarray(file[name][box], dtype=float) for box in boxes])


def _boxes(shape: list[int], start: int, stop: int) -> Iterator[_Box]:
    """A flat range of entries as boxes: the end of a row, some whole rows, the start of another."""
    if not shape:
        yield ()
        return
    width = math.prod(shape[1:])
    while start < stop:
        row, column = divmod(start, width)
        rows = 0 if column else (stop - start) // width
        if rows:
            yield slice(row, row + rows), *(slice(0, length) for length in shape[1:])
            start += rows * width
        else:
            end = min(width, column + stop - start)
            yield from ((slice(row, row + 1), *box) for box in _boxes(shape[1:], column, end))
            start += end - column


class _Dataset(ExitStack):
    """A dataset, whose handles are closed at the end of the block."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__()
        self._path = path
        self._name = name
        # A library's handle also finds the symbols of the libraries that it links to.
        self._hdf5 = ctypes.CDLL(cpp.__file__)

    def open(self) -> None:
        """Open it, with HDF5's own messages off, and find its `shape` and `size`."""
        call = self._call
        call("H5open")
        printer, context = ctypes.c_void_p(), ctypes.c_void_p()
        call("H5Eget_auto2", _DEFAULT, ctypes.byref(printer), ctypes.byref(context))
        call("H5Eset_auto2", _DEFAULT, None, None)
        self.callback(call, "H5Eset_auto2", _DEFAULT, printer, context)

        file = self._opened("H5Fopen", "H5Fclose", os.fsencode(self._path), 0, _DEFAULT)
        self._id = self._opened("H5Dopen2", "H5Dclose", file, self._name.encode(), _DEFAULT)
        self._space = self._opened("H5Dget_space", "H5Sclose", self._id)
        lengths = _sizes([0] * call("H5Sget_simple_extent_ndims", self._space))
        call("H5Sget_simple_extent_dims", self._space, lengths, None)
        self.shape = list(lengths)
        self.size = call("H5Sget_simple_extent_npoints", self._space, returns=ctypes.c_int64)

    def can_unpack(self) -> bool:
        """Whether this HDF5 has the filters that the dataset has passed through."""
        properties = self._opened("H5Dget_create_plist", "H5Pclose", self._id)
        return bool(self._call("H5Pall_filters_avail", properties))

    def read(self, box: _Box) -> Array:
        """The entries in a box."""
        values = np.empty([side.stop - side.start for side in box])
        # HDF5 is slow on compressed data unless the memory has the shape of the box.
        lengths = _sizes(list(values.shape))
        memory = self._opened("H5Screate_simple", "H5Sclose", values.ndim, lengths, None)
        if box:
            corner = _sizes([side.start for side in box])
            self._call("H5Sselect_hyperslab", self._space, _SET, corner, None, lengths, None)
        double = _Id.in_dll(self._hdf5, "H5T_NATIVE_DOUBLE_g")
        target = ctypes.c_void_p(values.ctypes.data)
        self._call("H5Dread", self._id, double, memory, self._space, _DEFAULT, target)
        return values

    def _call(self, function: str, *arguments: Any, returns: Any = ctypes.c_int) -> int:
        routine = getattr(self._hdf5, function)
        routine.restype = returns
        result = routine(*arguments)
        if result < 0:
            raise ValueError(
                f"cannot read {self._name} from {self._path}, which is truncated, damaged or still "
                "open for writing; save or copy it again"
            )
        return result

    def _opened(self, function: str, close: str, *arguments: Any) -> _Id:
        handle = _Id(self._call(function, *arguments, returns=_Id))
        self.callback(self._call, close, handle)
        return handle


def _sizes(values: list[int]) -> ctypes.Array[ctypes.c_uint64]:
    return (ctypes.c_uint64 * len(values))(*values)
