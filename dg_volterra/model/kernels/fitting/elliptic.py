"""Jacobi's elliptic functions, for Zolotarev's approximations on a band [low, 1].

The modulus is k = sqrt(1 − low²), which is near 1 for a wide band. So they take `low` itself, and
lose no digits to that difference.
"""

import math

import numpy as np

from ....base.arrays import Array


def quarter_period(low: float) -> float:
    """K(k), by the arithmetic-geometric mean of 1 and `low`."""
    arithmetic, geometric = 1.0, low
    while arithmetic - geometric > 1e-9 * arithmetic:  # The next mean's error is its square.
        arithmetic, geometric = (arithmetic + geometric) / 2, math.sqrt(arithmetic * geometric)
    return math.pi / (arithmetic + geometric)


def sc_and_dn(u: Array, low: float) -> tuple[Array, Array]:
    """sn/cn and dn at u, from 0 to half the quarter period.

    sc(u, k) = −i sn(iu, low), and Landen's transformation takes the modulus of that sn down to 0,
    where it is a sine.
    """
    moduli = [low]
    while moduli[-1] > 1e-17 * low:
        last = moduli[-1]
        moduli.append((last / (1 + math.sqrt((1 - last) * (1 + last)))) ** 2)
    sc = np.sinh(u / math.prod(1 + modulus for modulus in moduli[1:]))
    for modulus in moduli[:0:-1]:
        sc = (1 + modulus) * sc / (1 - modulus * sc**2)
    return sc, np.hypot(1, low * sc) / np.hypot(1, sc)
