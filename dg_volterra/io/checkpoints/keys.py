"""The keys under which formats 1 and 2 hold a state. They must never change.

A key that ends in "fields" holds fields, as rows. Any other holds a few numbers.
"""

import numpy as np

from ...base.arrays import Array
from ...base.parallel import together
from ...dynamics import Dynamics, State
from ...medium.memory.history import Stored
from ...stepping.midpoint import MidpointState
from ...stepping.second_difference import SecondDifferenceState

_FIELD_ORDER = {
    MidpointState: ("u", "v", "increments"),
    SecondDifferenceState: ("u", "difference", "predicted", "accelerations"),
}
"""A state's fields are numbered in this order. Any other kind of state has its members' order."""

_NUMBERS = {"guess_weights": "extrapolation"}
"""The keys of a state's members that are not fields. Any other has its own name."""

_HISTORY = {
    "variables": "fields",
    "samples": "fields",
    "initial_strain": "initial_fields",
    "memory_term": "whole_fields",
    "numbers": "numbers",
    "masses": "masses",
    "room": "room",
}
"""The keys of what `History.stored` gives."""

IMPLIED_BY_FORMAT_1 = {
    "defaults": {"material_flux": False, "resolved_pml": False, "gathered_kernels": False},
    "fits": {},
}
"""The entries that format 2 added to the index, as they are for any file of format 1."""

_PML = "history.layer_fields"
_DAMPING = "damping.fields"
_EARLIER = "damping.earlier_fields"
_STRAIN = "strain.fields"


def of_traces(name: str) -> str:
    """The array that holds one of `Recorder.traces`."""
    return "traces" if name == "u" else f"traces/{name}"


def stored(dynamics: Dynamics, state: State) -> Stored:
    """The state's arrays, by their keys. What lives on some cells is padded to whole fields."""
    internal, disc = state.internal, dynamics.disc
    arrays = {key: field[None] for key, field in _fields(state).items()}
    with together(disc.space.comm):
        _require_fields(state, disc.space.size)
    arrays |= {key: np.array(getattr(state, name)) for name, key in _numbers(state).items()}
    if dynamics.damping.terms:
        arrays[_DAMPING] = np.zeros((1, len(state.u)))
        arrays[_DAMPING][0, dynamics.damping.index] = internal.damping.integral
    if dynamics.damping.impedance is not None:
        arrays[_EARLIER] = np.zeros((2, len(state.u)))
        arrays[_EARLIER][:, dynamics.damping.index] = internal.damping.earlier
    if dynamics.stretching is not None and internal.pml is not None:
        width = dynamics.stretching.components * disc.space.size
        arrays[_PML] = np.zeros((len(internal.pml), width))
        arrays[_PML][:, : internal.pml.shape[1]] = internal.pml
    if internal.strain is not None:
        arrays[_STRAIN] = internal.strain[None]
    of_histories = {
        _history_key(dynamics, i, name): part
        for i, (history, own) in enumerate(dynamics.memory.paired(internal.memory))
        for name, part in history.stored(own, state.step).items()
    }
    return arrays | of_histories


def restore(dynamics: Dynamics, state: State, step: int, arrays: dict[str, Array]) -> None:
    """Overwrite a state with what was `stored` after so many steps."""
    internal = state.internal
    state.step = internal.steps = step
    # These follow from U, and are for `Stepper.resume` to find. If it forgets, that must show.
    internal.damping.previous[:] = np.nan
    for key, field in _fields(state).items():
        field[:] = arrays[key][0]
    for name, key in _numbers(state).items():
        setattr(state, name, arrays[key].tolist())
    if dynamics.damping.terms:
        internal.damping.integral[:] = arrays[_DAMPING][0, dynamics.damping.index]
    if dynamics.damping.impedance is not None:
        internal.damping.earlier[:] = arrays[_EARLIER][:, dynamics.damping.index]
    if internal.pml is not None:
        internal.pml[:] = arrays[_PML][:, : internal.pml.shape[1]]
    if internal.strain is not None:
        internal.strain[:] = arrays[_STRAIN][0]
    for i, (history, own) in enumerate(dynamics.memory.paired(internal.memory)):
        names = history.stored(own, 0)
        history.restore(own, {name: arrays[_history_key(dynamics, i, name)] for name in names})


def _stepper_members(state: State) -> dict[str, list[object]]:
    """The members that the stepper looks after, each as a list."""
    if undeclared := vars(state).keys() - state.members().keys():
        raise TypeError(
            f"a checkpoint would lose {sorted(undeclared)}: declare each member of "
            f"{type(state).__name__}, with its type"
        )
    return {
        name: value if isinstance(value, list) else [value]
        for name, value in state.members().items()
        if name not in ("step", "internal")
    }


def _fields(state: State) -> dict[str, Array]:
    members = _stepper_members(state)
    items = [item for name in _FIELD_ORDER.get(type(state), members) for item in members[name]]
    fields = [item for item in items if isinstance(item, np.ndarray)]
    return {f"stepper.{i}.fields": field for i, field in enumerate(fields)}


def _require_fields(state: State, size: int) -> None:
    """Refuse an array of the stepper's that is no field, and so cannot be stored by cell."""
    for name, items in _stepper_members(state).items():
        for array in (item for item in items if isinstance(item, np.ndarray)):
            if size and (array.ndim != 1 or not len(array) or len(array) % size):
                raise TypeError(f"a checkpoint takes only fields, and the state's {name} is none")


def _numbers(state: State) -> dict[str, str]:
    """From the name of each member that holds no field to its key."""
    return {
        name: _NUMBERS.get(name, name)
        for name, items in _stepper_members(state).items()
        if not any(isinstance(item, np.ndarray) for item in items)
    }


def _history_key(dynamics: Dynamics, i: int, name: str) -> str:
    """The histories are numbered only if there are several."""
    several = len(dynamics.memory.histories) > 1
    return f"history.{i}.{_HISTORY[name]}" if several else f"history.{_HISTORY[name]}"
