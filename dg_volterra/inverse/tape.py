"""What the adjoint run needs of some steps of the forward one."""

from collections.abc import Callable

from ..base.arrays import REAL, Array, aligned_zeros
from ..dynamics import Dynamics, State
from ..stepping.second_difference import SecondDifferenceState
from .pairings import Pairings


def row_sizes(dynamics: Dynamics, pairings: Pairings) -> list[int]:
    """For each of a step's products, the sizes of its strain, and of what each inertia reads."""
    strain = dynamics.disc.strains * dynamics.disc.space.size * pairings.dependence.response
    return [strain, *(inertia.size for inertia in pairings.inertias)]


def row_bytes(dynamics: Dynamics, pairings: Pairings) -> int:
    """The bytes that one step takes on this rank."""
    return REAL.itemsize * pairings.products * sum(row_sizes(dynamics, pairings))


class Tape:
    """For each step: its products' strains, and U*ⁿ and Uⁿ as each inertia reads them.

    Of each pair, a method with one product keeps only the last.
    """

    def __init__(self, length: int, products: int, sizes: list[int]) -> None:
        """`sizes` are the `row_sizes`."""
        self._strains, *self._fields = (aligned_zeros(length, products, size) for size in sizes)

    def strains(self, row: int) -> list[Array]:
        """Those of one step."""
        return list(self._strains[row])

    def fields(self, row: int) -> list[list[Array]]:
        """For each inertia, one step's U*ⁿ, if there is a corrector, and then its Uⁿ."""
        return [list(fields[row]) for fields in self._fields]

    def take_step(
        self,
        row: int,
        step: Callable[[], None],
        state: State,
        dynamics: Dynamics,
        pairings: Pairings,
    ) -> None:
        """Take a step of the state, and keep it in a row. Collective."""
        strains, fields = self.strains(row), self.fields(row)
        corrects = len(strains) > 1
        if corrects:
            assert isinstance(state, SecondDifferenceState)
            for inertia, kept in zip(pairings.inertias, fields, strict=True):
                kept[0][:] = inertia.read(state.predicted)
            if not state.step:  # The first step has no corrector. Its strain gets no weight.
                strains.pop(0).fill(0)
        is_first = not state.step
        dynamics.tape = iter(strains) if pairings.dependence.response else None
        try:
            step()
        finally:
            dynamics.tape = None
        for inertia, kept in zip(pairings.inertias, fields, strict=True):
            for field in kept if is_first else kept[-1:]:
                field[:] = inertia.read(state.u)
