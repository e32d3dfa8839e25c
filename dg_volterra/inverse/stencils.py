"""The differences in time with which the mass and the damping act on U, and their transposes.

The equation of the step that finds Uⁿ⁺¹ has, for each such matrix, the term

    matrix · (taps[0] Uⁿ⁺¹ + taps[1] Uⁿ + taps[2] Uⁿ⁻¹ + … + on_sum · Σ_{m<=n} Uᵐ).

`dynamics/damping.py` has the same in the form in which a step solves it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..medium.damping_rule import DampingRule
from ..native.updates import Term, Update, carry_out


class Stencil(NamedTuple):
    """One matrix's difference.

    Attributes:
        taps: As above. The first is the matrix's factor in N.
        on_sum: As above.
        first_in_sum: The weight of U⁰ in that sum.
        on_start: That of U⁰ in the first step's equation, beside taps[0] (U¹ − U⁰).
        on_velocity: That of k V⁰ there.
    """

    taps: Array
    on_sum: float = 0
    first_in_sum: float = 0
    on_start: float = 0
    on_velocity: float = 0


OF_MASS = Stencil(np.array([1.0, -2, 1]), on_velocity=-1)


def of_damping(rule: DampingRule, is_midpoint: bool) -> list[Stencil]:
    """Those of a PML's k C1, k² C2 and k³ C3."""
    theta, r = rule.theta, rule.old_over_new
    change = np.array([1, r - 1, -r])
    mean = np.array([0, theta, 1 - theta])
    third = theta**3 * change + (2 * theta - 1) * mean - np.array([0, 1 - theta, 0])
    return [
        Stencil(theta * change),
        Stencil(theta**2 * change + mean, on_start=is_midpoint / 2),
        Stencil(third, on_sum=1, first_in_sum=1 - theta, on_start=is_midpoint / 4),
    ]


def of_impedance(rule: DampingRule) -> Stencil:
    """That of k times an absorbing boundary's impedance."""
    return Stencil(np.array([1, 0, -1, 0, 0]) / 2 - rule.beta * np.array([0, 1, -3, 3, -1]))


class Multipliers:
    """The last few α of an adjoint run, or their values at some places, and their sum."""

    def __init__(self, size: int, stencils: list[Stencil]) -> None:
        """It keeps what these stencils need."""
        depth = max(len(stencil.taps) for stencil in stencils)
        self._newest_first = [aligned_zeros(size) for _ in range(depth)]
        self._sum = aligned_zeros(size) if any(stencil.on_sum for stencil in stencils) else None
        self._outs = aligned_zeros(size), aligned_zeros(size)

    def room(self) -> Array:
        """The array that must receive the next α."""
        if self._sum is not None:
            carry_out(Update(self._sum, (1, self._sum), (1, self._newest_first[0])))
        self._newest_first.insert(0, self._newest_first.pop())
        return self._newest_first[0]

    def on_step(self, stencil: Stencil, size: int, star: Array | None) -> list[Array]:
        """With αⁿ⁻¹ the newest, what multiplies the matrix times Uⁿ. The next call overwrites it.

        Only the first `size` entries are found. Given α*ⁿ⁻¹, the same with that in the newest's
        place comes first.
        """
        newest, *older = zip(stencil.taps, self._newest_first, strict=False)
        of_older = [*older, (stencil.on_sum, self._sum)]
        updates = [_sum_into(self._outs[1], size, [newest, *of_older])]
        if star is not None:
            updates.insert(0, _sum_into(self._outs[0], size, [(newest[0], star), *of_older]))
        carry_out(*updates)
        return [update.out for update in updates]

    def on_start(self, stencil: Stencil) -> tuple[Array, Array]:
        """With α⁰ the newest, the same for U⁰ and for k V⁰, as new arrays.

        An equation that reaches back past U⁰ finds U⁰ − k V⁰ and U⁰ − 2 k V⁰ there.
        """
        first, taps = self._newest_first[0], stencil.taps
        on_u: list[Term] = [(stencil.on_start - taps[0], first), (stencil.first_in_sum, self._sum)]
        on_kv: list[Term] = [(stencil.on_velocity, first)]
        for n, alpha in enumerate(self._newest_first[1:], start=1):
            earlier = taps[n + 1 :]
            on_u.append((earlier.sum(), alpha))
            on_kv.append((float(-earlier @ np.arange(len(earlier))), alpha))
        on_both = [_sum_into(np.empty_like(first), len(first), terms) for terms in (on_u, on_kv)]
        carry_out(*on_both)
        return on_both[0].out, on_both[1].out


def _sum_into(out: Array, size: int, terms: Sequence[Term]) -> Update:
    """The update of so many first entries, without the terms that are zero."""

    def first_of(field: Array) -> Array:
        return field if len(field) == size else field[:size]

    acting = [(factor, first_of(field)) for factor, field in terms if factor and field is not None]
    return Update(first_of(out), *acting)
