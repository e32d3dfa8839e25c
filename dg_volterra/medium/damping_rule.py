"""How the terms of a PML, and of an absorbing boundary, are taken in time."""

from typing import NamedTuple


class DampingRule(NamedTuple):
    """With Dⁿ = Uⁿ − Uⁿ⁻¹ and the step k; see `docs/theory/second-difference.md#damping`.

    Attributes:
        theta: A PML's ∫x grows by k (θ xⁿ⁺¹ + (1 − θ) xⁿ) in a step. It is matched for any θ.
        beta: On an absorbing boundary, k u_t is (Dⁿ⁺¹ + Dⁿ)/2 − β (Dⁿ − 2 Dⁿ⁻¹ + Dⁿ⁻²). That is of
            order 2 for any β.
    """

    theta: float
    beta: float

    @property
    def old_over_new(self) -> float:
        """The weight of xⁿ in the integral, over that of xⁿ⁺¹."""
        return (1 - self.theta) / self.theta


CENTRED = DampingRule(theta=1 / 2, beta=0)
"""The trapezoidal rule, and the centred difference. A mode that alternates feels neither."""

FORWARD = DampingRule(theta=1, beta=1 / 12)
"""To a mode that alternates, these add mass. Numerov's method needs that to keep its limit."""
