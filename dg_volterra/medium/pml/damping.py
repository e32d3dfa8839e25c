"""The damping terms of a perfectly matched layer. `dynamics/damping.py` brings them into a step."""

from itertools import combinations

from ...base.arrays import Array
from ..medium import Medium


def damping_coefficients(medium: Medium) -> list[list[Array]]:
    """c1, c2 and c3 in rho s_1 s_2 s_3 u_tt = rho u_tt + c1 u_t + c2 u + c3 ∫u. Collective.

    With s_i = 1 + d_i ∫, c_m is rho times the sum of all products of m different rates d_i. There
    are as many as the mesh has dimensions, each as a `Coefficient`'s values.
    """
    by_group = [
        [rho * product[..., None, None] for product in rate_products(d)]
        for rho, d in zip(medium.rho.values, medium.pml_rates, strict=True)
    ]
    return [[values[m] for values in by_group] for m in range(medium.space.dim)]


def rate_products(d: Array) -> list[Array]:
    """Those sums, for m from 1 on, from rates that have the axes on their last axis."""
    dim = d.shape[-1]

    def of_order(m: int) -> Array:
        products = [d[..., axes].prod(axis=-1) for axes in combinations(range(dim), m)]
        return sum(products[1:], start=products[0])

    return [of_order(m) for m in range(1, dim + 1)]
