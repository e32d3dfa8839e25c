"""A fixed sequence of compiled work and messages.

A level of local steps may have a dozen cells, and take a hundred products in a step. So Python
lists the work once, and afterwards only starts the messages and waits for them.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array, Precision
from .structs import INTEGER, POINTER, SCALAR, address, declare, function, load

MAX_FOLLOWERS = 4

INSTRUCTION = declare(
    "instruction",
    work=POINTER,
    subject=POINTER,
    fields=POINTER,
    first=INTEGER,
    last=INTEGER,
    slot=INTEGER,
)
MOVE = declare(
    "move",
    source=POINTER,
    target=POINTER,
    **{"from": POINTER, "to": POINTER},
    lengths=POINTER,
    from_step=INTEGER,
    to_step=INTEGER,
    followers=INTEGER,
    follower=POINTER * MAX_FOLLOWERS,
    factor=SCALAR * MAX_FOLLOWERS,
)
PRODUCT = declare(
    "product",
    source=POINTER,
    target=POINTER,
    to=POINTER,
    starts=POINTER,
    columns=POINTER,
    entries=POINTER,
)
BLOCKS = declare(
    "blocks",
    field=POINTER,
    saved=POINTER,
    places=POINTER,
    offsets=POINTER,
    entries=POINTER,
    share=POINTER,
    size=INTEGER,
)

type Followers = Sequence[tuple[float, Array]]
"""Fields that hold a multiple of another among their terms, each after its factor."""


@cache
def library(dtype: Precision) -> ctypes.CDLL:
    """The compiled `program.c`."""
    return load(Path(__file__).with_suffix(".c"), [INSTRUCTION, MOVE, PRODUCT, BLOCKS], dtype)


class Move:
    """target[places] = source[origins], for fields that `bind` names."""

    def __init__(
        self,
        origins: Array,
        places: Array,
        lengths: Array | None = None,
        steps: tuple[int, int] = (1, 1),
    ) -> None:
        """With `lengths`, each entry starts a run, with these `steps` in source and target."""
        self.count = len(origins)
        self._indices = {"from": origins, "to": places}
        if lengths is not None:
            self._indices["lengths"] = lengths
        self._indices = {name: own.astype(np.int32) for name, own in self._indices.items()}
        pointers = {name: address(own, np.int32) for name, own in self._indices.items()}
        self.struct = MOVE(**pointers, from_step=steps[0], to_step=steps[1])

    def bind(self, source: Array, target: Array, followers: Followers = ()) -> "Move":
        """Name the fields, which the caller keeps alive. Returns the move itself."""
        struct = self.struct
        struct.source, struct.target = address(source, target.dtype), address(target, source.dtype)
        struct.followers = len(followers)
        for i, (factor, field) in enumerate(followers):
            struct.factor[i], struct.follower[i] = factor, address(field, source.dtype)
        return self


class Product:
    """target[places] = a sparse matrix, in compressed rows, times the source."""

    def __init__(self, places: Array, starts: Array, columns: Array, entries: Array) -> None:
        self.places = places.astype(np.int32)
        self._starts = starts.astype(np.int64)
        self._columns = columns.astype(np.int32)
        self._entries = entries

    @classmethod
    def of_entries(cls, places: Array, columns: Array, entries: Array) -> "Product":
        """That with these entries, each given with the place of its row."""
        order = np.lexsort((columns, places))
        distinct, starts = np.unique(places[order], return_index=True)
        return cls(distinct, np.r_[starts, len(places)], columns[order], entries[order])

    def struct(self, source: Array, target: Array) -> ctypes.Structure:
        """The `struct product` for two fields."""
        dtype = source.dtype
        self._entries = self._entries.astype(dtype, copy=False)
        return PRODUCT(
            source=address(source, dtype),
            target=address(target, dtype),
            to=address(self.places, np.int32),
            starts=address(self._starts, np.int64),
            columns=address(self._columns, np.int32),
            entries=address(self._entries, dtype),
        )


class Program:
    """Its methods append to it, and calling it runs it. It keeps alive the structs that it gets."""

    def __init__(self, dtype: Precision) -> None:
        self._dtype = dtype
        self._stages: list[Callable[[], object]] = []
        self._open: list[tuple[int, ...]] = []
        self._kept_alive: list[Any] = []
        self._compiled: Any = None
        self._run = function(library(dtype), "run", POINTER, POINTER, *[INTEGER] * 3)

    def __call__(self) -> None:
        """Run it. It must have been `closed`."""
        for stage in self._stages:
            stage()

    def closed(self) -> "Program":
        """The program itself, to which nothing more is appended."""
        is_compiled = not self._stages
        instructions = self._end_stage()
        if is_compiled:
            self._compiled = instructions
        return self

    def sweep(
        self, work: int, group: ctypes.Structure, fields: ctypes.Structure, batches: int, slot: int
    ) -> None:
        """One of the operator's passes, over a group whose facet values start at `slot`."""
        self._kept_alive += [group, fields]
        self._open.append((work, *map(ctypes.addressof, (group, fields)), 0, batches, slot))

    def clear(self, field: Array, start: int) -> None:
        """Set a field to zero from `start` on."""
        self._append("clear", address(field, self._dtype), start, len(field))

    def move(self, move: Move) -> None:
        """A move, with the fields to which it is bound when the program runs."""
        self._kept_alive.append(move)
        self._append("move", ctypes.addressof(move.struct), 0, move.count)

    def multiply(self, product: Product, source: Array, target: Array) -> None:
        """A sparse product."""
        struct = product.struct(source, target)
        self._kept_alive += [product, struct]
        self._append("multiply", ctypes.addressof(struct), 0, len(product.places))

    def scale(self, factor: float, source: Array, target: Array) -> None:
        """target = factor · source, for arrays of one number."""
        first = np.zeros(1, int)
        self.multiply(Product.of_entries(first, first, np.array([factor])), source, target)

    def subtract_blocks(self, blocks: ctypes.Structure, count: int) -> None:
        """A product with so many dense blocks, as `struct blocks` describes it."""
        self._kept_alive.append(blocks)
        self._append("subtract_blocks", ctypes.addressof(blocks), 0, count)

    def call(self, other: "Program") -> None:
        """Another program, which is closed."""
        self._kept_alive.append(other)
        if other._compiled is None:
            self._add_stage(other)
        else:
            self._append("run", ctypes.addressof(other._compiled), 0, len(other._compiled))

    def start(self, messages: list[MPI.Prequest]) -> None:
        """Start some persistent messages."""
        if messages:
            self._add_stage(partial(MPI.Prequest.Startall, messages))

    def wait(self, messages: list[MPI.Prequest]) -> None:
        """Wait for them."""
        if messages:
            self._add_stage(partial(MPI.Prequest.Waitall, messages))

    def _append(self, name: str, subject: int, first: int, last: int) -> None:
        if last > first:
            work = ctypes.cast(library(self._dtype)[name], POINTER).value or 0
            self._open.append((work, subject, 0, first, last, 0))

    def _add_stage(self, stage: Callable[[], object]) -> None:
        self._end_stage()
        self._stages.append(stage)

    def _end_stage(self) -> Any:
        """Make one call of the instructions that are open, and return them."""
        instructions = (INSTRUCTION * len(self._open))(*(INSTRUCTION(*row) for row in self._open))
        if self._open:
            self._stages.append(partial(self._run, instructions, None, 0, len(self._open), 0))
        self._open = []
        return instructions
