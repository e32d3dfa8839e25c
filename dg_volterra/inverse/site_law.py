"""The transpose of the law at the receivers' sites, and the gradient that comes through it."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, chunks
from ..dynamics import Dynamics
from ..medium.memory.weights import RecursionWeights
from ..records.law import Law
from ..records.memory import times_modulus
from .gradient import Gradient
from .sensitivity import Sums, add_law
from .terms import Terms


def law_transposed(
    dynamics: Dynamics,
    law: Law,
    gradient: Gradient,
    strains: Array,
    first_change: Array,
    on_stress: Array,
) -> tuple[Array, Array]:
    """From the derivative by the stress to those by `Law`'s two arguments. Collective.

    The law itself depends on the controls, and that part goes to the gradient.
    """
    space, components = law.space, law.components
    terms = Terms(dynamics, gradient, space, space.cells, law.entries, components)
    moduli, form = terms.coefficients, terms.form
    strains, first_change = strains[..., :components], first_change[..., :components]

    def through_moduli(weights: Array, fields: Array) -> Array:
        """For weights (moduli, filters, sites), and fields (times, filters, sites, components)."""
        weighted = np.einsum("mfs,nfsc->mnsc", weights, fields)
        return np.sum(list(map(times_modulus, moduli, weighted)), axis=0)

    def of_variables(weight: Callable[[RecursionWeights], Array], rows: Array) -> Array:
        return through_moduli(terms.by_filter(weight), rows[:, : len(terms.filters.decays)])

    on_strains = times_modulus(moduli[0], on_stress)
    later = on_stress[1:]  # The memory term is zero at t = 0.
    for part in terms.parts:
        newest = (part.c * part.unit.final_strain.real).sum(axis=0)
        on_strains[1:] += times_modulus(moduli[part.modulus], newest[:, None] * later)
        if (transient := part.unit.initial_transient) is not None:
            steps = np.arange(1, len(strains)).reshape(-1, 1, 1, 1)
            weights = (part.c * transient(steps).real).sum(axis=1)
            total = (weights[..., None] * later).sum(axis=0, keepdims=True)
            on_strains[:1] += times_modulus(moduli[part.modulus], total)

    is_staggered = dynamics.rule.staggered
    samples = (strains[:-1] + strains[1:]) / 2 if is_staggered else strains[1:]
    future = _Future(terms)
    filtered = np.zeros((terms.filters.rows, space.size, form.entries))
    for block in reversed(list(chunks(len(later), future.size, budget=1 << 18))):
        rows = future.taking_in(later[block])
        filtered += form.products(rows, samples[block, None])
        on_samples = of_variables(lambda unit: unit.final, rows)
        if is_staggered:
            on_samples /= 2
            on_strains[:-1][block] += on_samples
        on_strains[1:][block] += on_samples

    # The variables start from the first strain and its change.
    rows = future.taking_in(np.zeros_like(on_stress[:1]))
    on_strains[:1] += of_variables(lambda unit: unit.final * unit.initial_weights[0], rows)
    (on_change,) = of_variables(lambda unit: unit.final * unit.initial_weights[1], rows)

    def by_site(products: Array) -> Array:
        return products[..., None, :]

    sums = Sums(
        of_A=by_site(form.products(on_stress, strains)),
        newest=by_site(form.products(later, strains[1:])),
        filtered=by_site(filtered),
        initial=(
            by_site(form.products(rows, strains[:1, None])),
            by_site(form.products(rows, first_change[None, None])),
        ),
        is_final=True,
    )
    if is_staggered and strains[0].any():
        sums.transient = by_site(form.products(later[None], strains[None, :1]))
    add_law(gradient, terms, [sums] * len(space.groups), scale=1)
    return on_strains, on_change


class _Future:
    """Σ_{m>=n} decay^(m−n) zᵐ for each filter, and its derivative by the decay for some."""

    def __init__(self, terms: Terms) -> None:
        decays, self._slopes = terms.filters
        self._rows = np.zeros((terms.filters.rows, terms.space.size, terms.form.components))
        self._decays = np.zeros_like(self._rows)
        for row, decay in zip(self._decays, [*decays, *decays[: self._slopes]], strict=True):
            row[:] = decay[:, None]
        self._filters = len(decays)
        self.size = self._rows.size

    def taking_in(self, z: Array) -> Array:
        """The rows at each of some steps, which come just before those of the last call."""
        found = np.empty((len(z), *self._rows.shape))
        later, filters = self._rows, self._filters
        for rows, newest in zip(found[::-1], z[::-1], strict=True) if self.size else ():
            np.multiply(self._decays, later, out=rows)
            rows[:filters] += newest
            rows[filters:] += later[: self._slopes]
            later = rows
        self._rows = later
        return found
