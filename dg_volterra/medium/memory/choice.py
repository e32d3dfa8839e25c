"""Which histories keep a problem's past."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...base import log
from ...base.arrays import Array
from ...model.kernels import Kernel, NotExponential
from ...model.relaxing import Relaxing
from ...symbolic.scalars import Expr, scalars
from ..coefficient import Coefficient, positive_definite
from ..fluids import solid_or_fluid
from ..medium import Medium
from .compression import Compression
from .convolution import Convolution, unrolled
from .exponentials import merged, of_named_kernel, of_written_kernel
from .history import History, Memory, require_room, require_room_for_steps, require_room_for_terms
from .options import MemoryOptions
from .pointwise import MAX_MODULI, PointwiseRecursion
from .recursion import Recursion
from .rules import MemoryRule
from .sampled import Sampled
from .sampled_kernel import SampledKernel
from .unfitted import Unfitted
from .weights import Exponentials


def make_memory(medium: Medium, rule: MemoryRule, options: MemoryOptions) -> Memory:
    """The cheapest histories for the medium's kernel, or the full ones. Collective."""
    choice = _Choice(medium, rule, options)
    for place, share in enumerate(medium.numbered_kernels()):
        choice.add_named(share, place)
    if medium.given.B is not None:
        choice.add_written(medium.given.B)
    memory = Memory(choice.histories())
    if memory:
        _require_positive_modulus(medium, memory, rule.grid.dt)
    return memory


class _Choice:
    """Sorts the kernel's parts into sums of exponentials, and those that need their samples."""

    def __init__(self, medium: Medium, rule: MemoryRule, options: MemoryOptions) -> None:
        self._A = medium.A
        self._space = medium.space
        self._strains = medium.disc.strains
        self._rule = rule
        self._options = options
        self._pointwise = medium.defaults.pointwise_memory
        self._moduli = {id(None): medium.A}  # By the identity of a share's expression.
        self._sampled: list[History[Any]] = []
        self._sums: list[tuple[Coefficient, Exponentials]] = []

    def add_named(self, share: Relaxing, place: int) -> None:
        """Take in a named kernel, which has that place among them."""
        if id(share.modulus) not in self._moduli:
            self._moduli[id(share.modulus)] = Coefficient.of(self._space, "A", share.modulus)
        modulus = self._moduli[id(share.modulus)]
        try:
            terms = of_named_kernel(share, place, self._rule.grid, self._options)
        except NotExponential as reason:
            if not isinstance(share.kernel, Kernel):  # Only that has another way to be summed.
                raise
            unfitted = Unfitted(share.kernel, modulus, share.mask)
            self._sampled.append(self._unfitted(unfitted, reason))
        else:
            self._sums.append((modulus, terms))

    def add_written(self, B: Expr) -> None:
        """Take in the kernel that is written in UFL."""
        space, rule = self._space, self._rule
        entries = scalars(B)
        # The midpoint sum of the full history is the yardstick, and takes B as it is written.
        is_yardstick = self._options.full and rule.staggered
        sums = None if is_yardstick else of_written_kernel(space, rule.grid.dt, entries)
        if sums is None:
            self._sampled.append(self._general(SampledKernel.of(space, entries)))
            return
        self._sums += sums
        fastest = space.comm.allreduce(max((terms.x.max() for _, terms in sums), default=0), max)
        if rule.staggered and fastest > 1:
            log.warn(
                space.comm,
                "B decays by exp(-%.3g) in a step, too fast for the paper's midpoint sum; "
                "give it as a Prony kernel, or take more steps",
                fastest,
            )

    def histories(self) -> list[History[Any]]:
        """All of them. The exponentials go into one recursion, if their moduli allow it."""
        # A polynomial that is constant in a cell has values that differ by rounding.
        tolerance = 1e-12 if self._pointwise else 1e-14
        sums = [(modulus, terms) for modulus, terms in self._sums if len(terms.c)]
        factors = {self._A: np.ones((1, 1))}
        others = []
        for modulus in dict.fromkeys(modulus for modulus, _ in sums if modulus is not self._A):
            if (found := modulus.multiple_of(self._A, tolerance)) is None:
                others.append(modulus)
            else:
                factors[modulus] = found
        is_pointwise = bool(others) and self._pointwise and not self._options.full
        if is_pointwise and (recursion := self._pointwise_recursion(sums, factors)):
            return [*self._sampled, recursion]

        histories = list(self._sampled)
        histories += [self._exponential(m, terms) for m, terms in sums if m in others]
        multiples = [replace(terms, c=terms.c * factors[m]) for m, terms in sums if m in factors]
        if multiples:
            histories.append(self._exponential(self._A, merged(self._space.comm, multiples)))
        return histories

    def _pointwise_recursion(
        self, sums: list[tuple[Coefficient, Exponentials]], factors: dict[Coefficient, Array]
    ) -> PointwiseRecursion | None:
        """One for all the sums, unless they have too many moduli.

        Args:
            sums: Each modulus with its exponentials.
            factors: For the moduli that are multiples of A, their `multiple_of`.
        """
        numbers = {modulus: found for modulus, found in factors.items() if len(found) == 1}
        sums = [
            (self._A, replace(terms, c=terms.c * numbers[m])) if m in numbers else (m, terms)
            for m, terms in sums
        ]
        moduli = list(dict.fromkeys(modulus for modulus, _ in sums))
        if len(moduli) > MAX_MODULI:
            return None
        # The moduli take the axis on which a plain recursion has the components.
        own_row = dict(zip(moduli, np.eye(len(moduli))[..., None], strict=True))
        parts = [replace(terms, c=terms.c * own_row[modulus]) for modulus, terms in sums]
        terms = merged(self._space.comm, parts, one_rate=True)
        require_room_for_terms(self._space, len(terms.c), self._strains)
        weights = self._rule.recursion_weights(terms)
        return PointwiseRecursion(moduli, weights, self._strains)

    def _exponential(self, modulus: Coefficient, terms: Exponentials) -> History[Any]:
        if not self._options.full:
            require_room_for_terms(self._space, len(terms.c), self._strains)
        weights = self._rule.recursion_weights(terms)
        if not self._options.full:
            return Recursion(modulus, weights, self._strains)
        steps = self._rule.grid.horizon("the full history")
        require_room(self._space, steps, self._strains)
        return Convolution(modulus, unrolled(weights, steps), self._strains)

    def _general(self, kernel: SampledKernel) -> History[Any]:
        steps = self._rule.grid.horizon("the history of a general B")
        if self._options.full:
            require_room(self._space, steps, self._strains)
        require_room_for_steps(self._space, steps)
        compression = None
        if not self._options.full:
            compression = Compression.plan(kernel, self._rule, self._options.tolerance)
        if compression is None:
            self._warn_of_full_history(f"B does not compress to {self._options.tolerance:g}")
        return Sampled(kernel, self._rule, self._strains, compression)

    def _unfitted(self, unfitted: Unfitted, reason: NotExponential) -> History[Any]:
        if self._rule.order == 2:
            self._warn_of_full_history(str(reason))
            require_room(self._space, self._rule.grid.horizon("a Kernel"), self._strains)
            return unfitted.convolution(self._rule, self._strains)
        try:
            unfitted.kernel(0.0)
        except (ValueError, ArithmeticError):
            raise NotImplementedError(
                f"order 4 needs a Kernel that exponentials fit, or that is finite at 0, "
                f"but {reason}. Use order=2"
            ) from None
        return self._general(unfitted.as_general())

    def _warn_of_full_history(self, reason: str) -> None:
        if not self._options.full:
            log.warn(self._space.comm, "%s, so the full history is kept", reason)


def _require_positive_modulus(medium: Medium, memory: Memory, dt: float) -> None:
    """Refuse a step in which A, with the memory's instantaneous modulus, is not positive."""
    A, fluids = medium.A, medium.fluids
    if fluids and medium.given.B is not None:
        fluids.require_no_shear(A + memory.instantaneous_modulus(0), "B")
    least = np.where(fluids.cells, A.largest, A.least).min(initial=np.inf)
    least = medium.space.comm.allreduce(least, min)
    for step in np.flatnonzero(memory.norm_bound() >= least).tolist():
        (A + memory.instantaneous_modulus(step)).require(
            solid_or_fluid if medium.disc.kinematics.solid else positive_definite,
            f"the step dt = {dt:g} is too long for B, so take more steps: A + dt/2·B must be "
            f"positive definite, and at t = {(step + 1) * dt:g} it is not",
        )
