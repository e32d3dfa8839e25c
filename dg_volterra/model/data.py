"""Turn whatever a user gives as a coefficient into one checked UFL expression."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.algorithms import extract_arguments
from ufl.algorithms.analysis import extract_type

from ..base.arrays import Array
from ..base.parallel import together
from ..mesh.regions import Regions, TaggedMesh, cell_function, owned_cells
from ..symbolic.points import Points
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, is_zero, scalars
from ..symbolic.time import ADVICE, Time
from ..symbolic.trees import balanced

type Shape = tuple[int, ...]

_origins: WeakKeyDictionary[fem.Function, Expr] = WeakKeyDictionary()


def coefficient(
    msh: TaggedMesh,
    name: str,
    value: Any,
    shapes: tuple[Shape, ...] = ((),),
    times: tuple[Time, ...] = (),
    optional: bool = False,
    finite: bool = True,
) -> Expr:
    """`value` as UFL. Collective.

    Args:
        msh: The problem's mesh.
        name: What to call the coefficient in messages.
        value: A number, an array, UFL, a function of `times`, or a dict of these by region.
        shapes: The shapes that it may have.
        times: The time symbols that it may depend on.
        optional: Whether None may stand for zero.
        finite: Whether its numbers must be finite.
    """

    def checked(label: str, part: Any) -> Array | Expr:
        if optional and _means_zero(part):
            return np.zeros(shapes[0])
        return _checked(msh, label, part, shapes, finite)

    with together(msh.comm):
        value = called(name, value, times)
    if not isinstance(value, Mapping):
        with together(msh.comm):
            whole = checked(name, value)
        return _as_ufl(msh, whole)
    with together(msh.comm):
        which = region_of_cells(msh, name, list(value))
        labelled = {f"{name}[{key!r}]": part for key, part in value.items()}
        parts = [checked(label, called(label, part, times)) for label, part in labelled.items()]
    return _piecewise(msh, which, parts)


def _piecewise(msh: TaggedMesh, which: Array, parts: list[Array | Expr]) -> Expr:
    """The expression that is `parts[which[i]]` in cell i. Collective.

    The parts that are numbers go into one function, so their count costs nothing. Beside
    matrices, a scalar stands for a multiple of the identity.
    """
    shape = max(map(shape_of, parts))
    table = np.zeros((len(parts), *shape))
    symbolic = {}
    for i, part in enumerate(parts):
        widen = shape_of(part) != shape
        if isinstance(part, np.ndarray):
            table[i] = part * np.eye(shape[0]) if widen else part
        elif not is_zero(part):
            symbolic[i] = part * ufl.Identity(shape[0]) if widen else part
    zero = ufl.zero(*shape)
    numbers = cell_function(msh, table[which]) if table.any() else zero
    if not symbolic:
        return numbers
    region = cell_function(msh, which)

    def among(first: int, end: int) -> Expr:
        """The parts from `first` up to `end`, told apart by bisection to keep the tree shallow."""
        if end - first == 1:
            return symbolic.get(first, numbers if table[first].any() else zero)
        middle = (first + end) // 2
        lower, upper = among(first, middle), among(middle, end)
        return lower if lower is upper else ufl.conditional(ufl.ge(region, middle), upper, lower)

    return among(0, len(parts))


def region_by_region(formula: Callable[..., Any], **arguments: Any) -> Any:
    """`formula(**arguments)`, or a dict of its results by region if any argument is a dict."""
    dicts = {name: value for name, value in arguments.items() if isinstance(value, Mapping)}
    if not dicts:
        return formula(**arguments)
    regions = next(iter(dicts.values())).keys()
    if any(value.keys() != regions for value in dicts.values()):
        keys = " and ".join(f"{list(value)} for {name}" for name, value in dicts.items())
        raise ValueError(
            f"dicts by region must have the same keys, and so name the same regions; got {keys}"
        )
    return {
        key: formula(**(arguments | {name: value[key] for name, value in dicts.items()}))
        for key in regions
    }


def region_of_cells(
    msh: TaggedMesh, name: str, keys: list[object], cells: Array | slice = slice(None)
) -> Array:
    """For each of some owned cells, the place in `keys` of the one region that holds it.

    It raises only on the ranks that hold a cell at fault.
    """
    regions = msh.cell_regions
    which = np.full(owned_cells(msh), -1)
    try:
        tags = [regions.tag(key) for key in keys]
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for i, tag in enumerate(tags):
        other = which[regions.members[tag]].max(initial=-1)
        if other >= 0:
            both = f"{regions.describe(tags[other])} and {regions.describe(tag)}"
            raise ValueError(f"{name} is given twice for the cells that lie in both {both}")
        which[regions.members[tag]] = i
    missing = np.arange(len(which))[cells][which[cells] < 0]
    if missing.size:
        left = [tag for tag, members in regions.members.items() if np.isin(members, missing).any()]
        where = " or ".join(map(regions.describe, left)) or "no region"
        raise ValueError(f"{name} has no value for the cells in {where}")
    return which[cells]


def places_by_region(which: Array, count: int) -> list[Array]:
    """For each of `count` regions, the places at which `which` names it, in rising order."""
    ends = np.cumsum(np.bincount(which, minlength=count))
    return np.split(np.argsort(which, kind="stable"), ends[:-1])


def at_midpoints(msh: TaggedMesh, cells: Array, name: str, value: Any) -> Array:
    """A scalar coefficient in the middle of some owned cells. It may be inf. Not collective."""
    if isinstance(value, Mapping):
        which = region_of_cells(msh, name, list(value), cells)
        values = np.empty(len(cells))
        for places, part in zip(places_by_region(which, len(value)), value.values(), strict=True):
            values[places] = at_midpoints(msh, cells[places], name, part)
        return values
    if isinstance(value, float):
        return np.full(len(cells), value)
    program = Program(scalars(_checked(msh, name, called(name, value, ()), ((),))))
    middle = basix.geometry(msh.basix_cell()).mean(axis=0, keepdims=True)
    return np.broadcast_to(Points(msh, cells, middle).values(program)[:, 0], len(cells))


def cell_by_cell(name: str, field: Expr, formula: Callable[[Array], Array]) -> fem.Function:
    """A formula of a scalar field's present values in the middle of each cell. Collective."""
    domain = ufl.domain.extract_unique_domain(field)
    msh = TaggedMesh(mesh.Mesh(domain.ufl_cargo(), domain), Regions(), Regions())
    with together(msh.comm):
        values = formula(at_midpoints(msh, np.arange(owned_cells(msh)), name, field))
    function = cell_function(msh, values)
    _origins[function] = field
    return function


def origin_of(terminal: Expr) -> Expr | None:
    """The field from which `cell_by_cell` has made a function, if it has."""
    return _origins.get(terminal) if isinstance(terminal, fem.Function) else None


def called(name: str, value: Any, times: tuple[Time, ...]) -> Any:
    """What a function of the time symbols returns for them; any other value as it is."""
    if not callable(value) or isinstance(value, ufl.core.expr.Expr):
        return value
    if not times:
        raise TypeError(
            f"{name} must not be a Python function: write it in UFL, with "
            "ufl.SpatialCoordinate(mesh), or interpolate it into a fem.Function"
        )
    call = f"{name}({', '.join(time.clock.name for time in times)})"
    try:
        result = value(*times)
    except (TypeError, ValueError, IndexError) as error:
        message = f"{call} failed: {error}"
        if ADVICE not in message:
            message += f". Note that {ADVICE}; x is ufl.SpatialCoordinate(mesh)"
        raise TypeError(message) from error
    except RecursionError:
        raise ValueError(
            f"{call} recursed too deeply. UFL does when about 1000 terms are added one by one; "
            "add them in groups, and then add the groups"
        ) from None
    if result is None:
        raise TypeError(f"{call} returned None; is a `return` missing?")
    return result


def shape_of(value: Any) -> Shape:
    """The shape of UFL, of an array or of nested lists. Anything else has the shape ()."""
    shape: Shape = ()
    while isinstance(value, list | tuple) and value:
        shape += (len(value),)
        value = value[0]
    if isinstance(value, ufl.core.expr.Expr):
        return shape + value.ufl_shape
    return shape + getattr(value, "shape", ())


def _means_zero(value: Any) -> bool:
    return value is None or (isinstance(value, int | float) and value == 0)


def _as_ufl(msh: TaggedMesh, part: Array | Expr) -> Expr:
    # As a Constant, a new value compiles no new form.
    if isinstance(part, np.ndarray):
        return fem.Constant(msh, part) if part.any() else ufl.zero(*part.shape)
    return part


def _checked(
    msh: TaggedMesh, name: str, value: Any, shapes: tuple[Shape, ...], finite: bool = True
) -> Array | Expr:
    """`value` as an array of floats or as UFL."""
    if not isinstance(value, ufl.core.expr.Expr):
        value = _array_or_tensor(name, value)
    if not isinstance(value, np.ndarray):
        value = balanced(value)
    if shape_of(value) not in shapes:
        allowed = " or ".join(f"of shape {shape}" if shape else "a scalar" for shape in shapes)
        raise ValueError(f"{name} must be {allowed}, got shape {shape_of(value)}")
    if isinstance(value, np.ndarray):
        if finite and not np.isfinite(value).all():
            raise ValueError(f"{name} must be finite, got {value.tolist()}")
        return value
    if value.ufl_free_indices or extract_arguments(value):
        raise ValueError(f"{name} must hold no free index and no test or trial function")
    for terminal in extract_type(value, ufl.classes.Terminal):
        if any(domain is not msh.ufl_domain() for domain in ufl.domain.extract_domains(terminal)):
            raise ValueError(f"{name} is defined on another mesh than the problem's")
        dtype = getattr(terminal, "dtype", np.float64)
        if isinstance(terminal, ufl.classes.ComplexValue) or dtype != np.float64:
            raise ValueError(f"{name} must be real, in double precision")
    return value


def _array_or_tensor(name: str, value: Any) -> Array | Expr:
    """Numbers or nested lists as an array of floats; or as a UFL tensor, if they hold any UFL."""
    try:
        if _holds_ufl(value):
            return _tensor(value)
        array = np.asarray(value)
        if array.dtype.kind in "iuf":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise TypeError(
        f"{name} must be a real number, an array, a UFL expression, a fem.Function or a dict of "
        f"these by region; got {value!r}"
    )


def _holds_ufl(item: Any) -> bool:
    is_object_array = isinstance(item, np.ndarray) and item.dtype == object
    if isinstance(item, list | tuple) or is_object_array:
        return any(map(_holds_ufl, item))
    return isinstance(item, ufl.core.expr.Expr)


def _tensor(item: Any) -> Expr:
    if isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim):
        return ufl.as_tensor([_tensor(entry) for entry in item])
    return ufl.as_ufl(item)
