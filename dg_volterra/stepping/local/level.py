"""One level's short steps, with those of the levels inside it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...native.program import Followers, Move, Program
from ...native.transfer import Binding
from ...native.updates import Update
from ...operators.matrix_free import MatrixFree
from ..lanczos import largest_eigenvalue
from .damped import Damped
from .patch import Patch, Seats
from .polynomials import Polynomial
from .stiffness import Stiffness

_ITERATIONS = 32
_MARGIN = 1.02
"""With so many of Lanczos's iterations, the estimate is low by much less than this factor."""


_FIRST = np.zeros(1, int)


class _Term(NamedTuple):
    """A factor times a field, whose boundary values are so many times the acceleration's."""

    factor: float
    field: Array | None
    on_boundary: float


class Level:
    """Applies Ψ(B), for B = Φ M⁻¹ K W on a patch. Everything here is collective.

    K is the fine cells' share of the stiffness, Φ is what the inner levels apply, and W is N⁻¹ M,
    which differs from 1 only at an absorbing boundary.

    Attributes:
        patch: Its cells.
        boundary: The acceleration's values on the prescribed boundary.
        damped: What applies W, if it is not 1. It must be set before the polynomial.
        polynomial: Ψ, or None for 1.
        largest: A little above B's largest eigenvalue, to three digits, when it was last measured.
        inner: The next level, if there is one.
    """

    def __init__(
        self, operator: MatrixFree, depths: Array, ranks: list[Array], around: Seats
    ) -> None:
        """The cells whose `depths` are above 0 are in it, and those above 1 in the next too.

        `ranks` are those of `share_out`.
        """
        self.patch = patch = Patch(operator, depths > 0, ranks[0], around)
        self._comm = operator.medium.space.comm
        self._dtype = operator.medium.space.dtype
        self._stiffness = Stiffness(patch)
        self.boundary = self._stiffness.boundary
        self._given, self._product, *self._recurrence = (patch.zeros() for _ in range(4))
        self.damped: Damped | None = None
        self._steps: Program | None = None
        self._alone: tuple[Program, Binding, Binding] | None = None
        self._result = self._given
        self.polynomial: Polynomial | None = None
        self.largest = np.nan
        self.inner = None
        if ranks[1:]:
            self.inner = Level(operator, depths - 1, ranks[1:], patch.seats)

    def __iter__(self) -> Iterator["Level"]:
        """It, and those inside it."""
        yield self
        yield from self.inner or ()

    def counts(self) -> list[tuple[int, int]]:
        """For it and each inner level with a polynomial: its cells, and its products in a call."""
        found, calls = [], 1
        for level in self:
            if level.polynomial is not None:
                degree = len(level.polynomial.coefficients) - 1
                found.append((self._comm.allreduce(int(level.patch.fine.sum())), calls * degree))
                calls *= degree + 1
        return found

    def set_polynomial(self, polynomial: Polynomial | None) -> None:
        """Take Ψ, or None for 1. The inner levels must have theirs."""
        self.polynomial = polynomial
        self._steps = self._alone = None
        if polynomial is None and (self.inner is None or self.inner._steps is None):
            return
        program, given = Program(self._dtype), self._given
        self._result = given
        if self.inner is not None:
            own_share, inner_share = self.boundary.share, self.inner.boundary.share
            program.move(Move(_FIRST, _FIRST).bind(own_share, inner_share))
            self.inner.append(program, given)
            program.clear(inner_share, 0)
        if polynomial is not None:
            self._result = self._append_recurrence(program, polynomial)
        self._steps = program.closed()

    def apply(self, field: Array, followers: Followers) -> None:
        """field ← Ψ(B) Φ field, for a field of the layout around this level."""
        if self._steps is None:
            return
        if self._alone is None:
            program = Program(self._dtype)
            bindings = self._append(program, field, followers)
            self._alone = program.closed(), *bindings
        program, inwards, outwards = self._alone
        inwards(field, self._given, ())
        outwards(self._result, field, followers)
        program()

    def append(self, program: Program, field: Array, followers: Followers = ()) -> None:
        """Append the same to a program."""
        if self._steps is not None:
            self._append(program, field, followers)

    def _append(
        self, program: Program, field: Array, followers: Followers
    ) -> tuple[Binding, Binding]:
        assert self._steps is not None
        inwards = self.patch.transfer.forward(program, field, self._given)
        program.call(self._steps)
        return inwards, self.patch.transfer.backward(program, self._result, field, followers)

    def measure(self, noise: Array, unit: float) -> float:
        """Find `largest`, from a field of this level and a rough guess, and return it."""
        u = self._recurrence[0]
        product, inverse_mass = Program(self._dtype), Program(self._dtype)
        self._stiffness.append(product, u, self._product, -1 / unit)
        if self.inner is not None:
            self.inner.append(inverse_mass, u)
        if self.damped is not None:
            self.damped.append(inverse_mass, u, 0)
        product.closed()
        inverse_mass.closed()

        def filtered(field: Array) -> Array:
            u[:] = field
            inverse_mass()
            return u

        def accelerate(_: Array, into: Array, scale: float) -> None:
            product()
            np.multiply(self._product, scale * unit, out=into)

        found = largest_eigenvalue(
            self._comm, noise.copy(), accelerate, self.patch.times_mass, filtered, _ITERATIONS, unit
        )
        self.largest = float(f"{_MARGIN * found:.2e}")
        return self.largest

    def taken_in(self, field: Array) -> Array:
        """This level's part of a field of the layout around it, as a new field."""
        program, own = Program(self._dtype), self.patch.zeros()
        self.patch.transfer.forward(program, field, own)
        program.closed()()
        return own

    def close(self) -> None:
        """Free the messages, the inner levels' too."""
        for level in self:
            level._stiffness.close()
            level.patch.transfer.close()
            if level.damped is not None:
                level.damped.transfer.close()

    def _append_recurrence(self, program: Program, polynomial: Polynomial) -> Array:
        """Append Clenshaw's recurrence, and return the field that will hold its sum.

        It is b_j = c_j a + 2 Y b_{j+1} − b_{j+2}, with Y = 1 − 2 B / reach. But for its term in a,
        that is a leapfrog step whose square is 4 / reach. The boundary values follow it with Y = 1.
        """
        *lower, highest = polynomial.coefficients
        last, before_last = _Term(highest, self._given, 1), _Term(0, None, 0)
        for j, c in reversed(list(enumerate(lower))):
            assert last.field is not None
            weight = last.factor * (2 if j else 1)  # The sum itself has Y, and not 2 Y.
            new = self._recurrence[j % 2]
            terms = [(c, self._given), (weight, last.field), (1, self._product)]
            update = Update(new, *terms, (-before_last.factor, before_last.field))
            scale = 2 * weight / polynomial.reach
            if self.damped is not None:
                self.damped.append(program, last.field, last.on_boundary)
            self._stiffness.append(
                program, last.field, self._product, scale, update, on_boundary=last.on_boundary
            )
            if self.damped is not None:
                in_new = weight + (c if last.field is self._given else 0)
                self.damped.append_undoing(program, last.field, [(in_new, new)])
            if self.inner is not None:
                self.inner.append(program, self._product, [(1, new)])
            on_boundary = c + weight * last.on_boundary
            on_boundary -= before_last.factor * before_last.on_boundary
            last, before_last = _Term(1, new, on_boundary), last
        return new
