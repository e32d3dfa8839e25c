"""From the sums of forward times adjoint strains to the gradient by A and by the kernel."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, chunks
from ..space.space import Group
from .gradient import Gradient
from .terms import COMPLEX_STEP, Part, Terms


@dataclass
class Sums:
    """The derivatives of the misfit by each way in which a modulus enters the stress.

    All are for one group, and end in the axes (cells, points or 1, entries). None is zero.

    Attributes:
        of_A: For A.
        newest: For the memory's weight of the newest strain.
        filtered: For that of a variable, with a first axis for the rows of the `Filters`.
        initial: The same for the part of that variable that starts as Q⁰, and as k Q'(0).
        startup: For the three startup weights.
        transient: For the initial transient, with a first axis for the steps from 1 on.
        is_final: Whether the weights are those of eⁿ after a step, and not those in the step.
    """

    of_A: Array
    newest: Array
    filtered: Array
    initial: tuple[Array | None, Array | None] = (None, None)
    startup: tuple[Array | None, ...] = (None, None, None)
    transient: Array | None = None
    is_final: bool = False


def add_law(gradient: Gradient, terms: Terms, sums: list[Sums], scale: float) -> None:
    """Add to the gradient what each group's sums, times a scale, give. Not collective."""
    cells = len(terms.space.degrees)
    on_c = [np.zeros((len(part.c), cells)) for part in terms.parts]
    on_x = [np.zeros((len(part.c), cells)) for part in terms.parts]
    for group, own in zip(terms.space.groups, sums, strict=True):
        _, width, entries = own.of_A.shape
        for chunk in chunks(len(group.cells), width, budget=1 << 14):
            points = group.points(group.reference.points[:width], chunk)
            moduli = points.values(terms.program)
            on_moduli = np.zeros((len(points.cells), width, len(terms.moduli), entries))
            on_moduli[:, :, 0] = own.of_A[chunk]
            for part, part_on_c, part_on_x in zip(terms.parts, on_c, on_x, strict=True):
                for term in range(len(part.c)):
                    unit = _of_unit_term(terms, part, term, own, group, chunk)
                    c = _in_cells(part.c, term, group, chunk)
                    on_moduli[:, :, part.modulus] += c * unit.real
                    total = (moduli[:, :, part.modulus] * unit).sum(axis=(1, 2))
                    part_on_c[term, group.cells[chunk]] = total.real
                    part_on_x[term, group.cells[chunk]] = c.ravel() * total.imag / COMPLEX_STEP
            gradient.add(terms.program, points, scale * terms.form.symmetric_part(on_moduli))
    for part, part_on_c, part_on_x in zip(terms.parts, on_c, on_x, strict=True):
        part.pull_back(scale * part_on_c, scale * part_on_x)


def _in_cells(weights: Array, term: int, group: Group, chunk: slice) -> Array:
    """One term's row of (..., terms or 1, cells or 1), with the axes of a chunk's sums."""
    row = weights[..., min(term, weights.shape[-2] - 1), :]
    return (row if row.shape[-1] == 1 else row[..., group.cells[chunk]])[..., None, None]


def _of_unit_term(
    terms: Terms, part: Part, term: int, sums: Sums, group: Group, chunk: slice
) -> Array:
    """The derivative by a modulus that multiplies one term with c = 1.

    If the term's x has taken a complex step, so has the result.
    """
    unit = part.unit

    def own(weights: Array) -> Array:
        return _in_cells(weights, term, group, chunk)

    def of_variable(rows: Array, variable: int) -> Array:
        number = part.filters[term][variable]
        if variable > 0 or not part.moves[term]:
            return rows[number, chunk]
        slope = rows[len(terms.filters.decays) + number, chunk]
        return rows[number, chunk] + 1j * own(unit.decay[0]).imag * slope

    newest, lagged = unit.instantaneous, unit.lagged
    if sums.is_final:
        newest, lagged = unit.final_strain, unit.final
    total = own(newest) * sums.newest[chunk]
    for variable in range(len(part.filters[term])):
        filtered = of_variable(sums.filtered, variable)
        for weights, rows in zip(unit.initial_weights, sums.initial, strict=True):
            if rows is not None:
                filtered = filtered + own(weights[variable]) * of_variable(rows, variable)
        total = total + own(lagged[variable]) * filtered
    for weights, products in zip(unit.startup, sums.startup, strict=True):
        if products is not None:
            total = total + own(weights) * products[chunk]
    if sums.transient is not None and unit.initial_transient is not None:
        steps = np.arange(1, 1 + len(sums.transient)).reshape(-1, 1, 1, 1)
        total = total + (own(unit.initial_transient(steps)) * sums.transient[:, chunk]).sum(axis=0)
    return total
