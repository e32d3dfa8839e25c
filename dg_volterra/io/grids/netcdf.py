"""NetCDF files, by the CF conventions and those of SeisSol's ASAGI."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..reading import library, through_library
from .contents import Axis, Contents, Key, chosen, direction, named_axis


@dataclass(frozen=True)
class _Field:
    """A variable of numbers, or one member of a compound variable."""

    variable: Any
    member: str | None = None

    def read(self) -> Array:
        """The values, scaled as the file says, with NaN for its fill values."""
        data = self.variable[...]
        data = data if self.member is None else data[self.member]
        return np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)

    def says(self, attribute: str) -> str:
        return str(getattr(self.variable, attribute, "")).strip()

    @property
    def rank(self) -> int:
        return sum(length > 1 for length in self.variable.shape)


def read_netcdf(
    path: Path, variable: Key | None = None, coordinates: Sequence[Key] | None = None
) -> Contents:
    """One variable, with its axes in the order x, y, z. Those of length 1 are dropped."""
    netcdf = library("netCDF4", "netcdf")
    with through_library("NetCDF"):
        _require_whole(path)
        dataset = netcdf.Dataset(path.resolve())
    with dataset:
        with through_library("NetCDF"):
            fields = dict(_fields(dataset))
            candidates = _candidates(fields)
        name = chosen(candidates if variable is None else list(fields), variable)
        with through_library("NetCDF"):
            field = fields[name]
            values, unit = field.read().squeeze(), field.says("units")
            dimensions = [one for one in field.variable.get_dims() if len(one) != 1]
            described = [_axis(dimension, fields) for dimension in dimensions]
            names = [dimension.name for dimension in dimensions]
    if not values.size:
        raise ValueError(f"{name!r} holds no values")
    axes, places = [axis for axis, _ in described], [place for _, place in described]
    order = _order(name, names, places, coordinates)
    return Contents(values.transpose(order), [axes[i] for i in order], unit)


def _require_whole(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file. SciPy's reader raises."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            file.seek(0)
            netcdf_file(file, mmap=False).close()


def _fields(group: Any) -> Iterator[tuple[str, _Field]]:
    prefix = f"{group.path}/".lstrip("/")
    for name, variable in group.variables.items():
        dtype = np.dtype(variable.dtype)
        if dtype.kind in "iuf":
            yield prefix + name, _Field(variable)
        for member in dtype.names or ():
            if dtype[member].kind in "iuf":
                yield prefix + member, _Field(variable, member)
    for inner in group.groups.values():
        yield from _fields(inner)


def _candidates(fields: dict[str, _Field]) -> list[str]:
    """The fields that could be meant: those with most axes that describe no other's grid."""
    mentions = (field.says(key) for field in fields.values() for key in ("bounds", "coordinates"))
    auxiliary = set(" ".join(mentions).split())
    ranks = {
        name: field.rank
        for name, field in fields.items()
        if field.variable.name not in auxiliary.union(field.variable.dimensions)
    }
    return [name for name, rank in ranks.items() if rank == max(ranks.values())]


def _axis(dimension: Any, fields: dict[str, _Field]) -> tuple[Axis, int | None]:
    """A dimension's axis, and its direction if the file tells."""
    along = [field for field in fields.values() if field.variable.get_dims() == (dimension,)]
    own = [field for field in along if field.variable.name == dimension.name]
    own = own or [field for field in along if direction(field.variable.name) is not None]
    if len(own) != 1:
        return named_axis(dimension.name, None), direction(dimension.name)
    field = own[0]
    axis = named_axis(field.variable.name, field.read(), field.says("units"))
    positive = field.says("positive").lower()
    if positive in ("up", "down"):
        return replace(axis, down=positive == "down"), 2
    titles = [field.says(key).lower() for key in ("standard_name", "long_name")]
    if any(title.startswith("depth") for title in titles):
        return replace(axis, down=True), 2
    places = map(direction, [field.says("axis"), axis.name, *titles])
    return axis, next((place for place in places if place is not None), None)


def _order(
    name: str, dimensions: list[str], places: list[int | None], wanted: Sequence[Key] | None
) -> list[int]:
    """The dimensions' numbers, in the order that is wanted or else in that of x, y and z."""
    if wanted is not None:
        order = [dimensions.index(chosen(dimensions, key, "coordinates")) for key in wanted]
        if sorted(order) != list(range(len(dimensions))):
            raise ValueError(f"coordinates= must name each of {tuple(dimensions)} once")
        return order
    if len(dimensions) == 1:
        return [0]
    if None in places or len(set(places)) < len(places):
        raise ValueError(
            f"{name!r} has the dimensions {tuple(dimensions)}, and it is not clear which are x, y "
            f"and z; list them in that order, as in coordinates={tuple(dimensions[::-1])}"
        )
    return np.argsort(np.array(places)).tolist()
