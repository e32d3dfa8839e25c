"""What an implicit step asks of a linear system."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ...base.arrays import Array
from ...base.combine import Assignment, combine
from ...space.coefficient import Coefficient
from ...space.damping import Damping
from ...space.discretisation import Discretisation
from ...space.operator import Operator
from ..histories import History
from .linear import Linear


@dataclass(frozen=True)
class Equation:
    """shift · M d + K(base + d) = load, with K as `Operator` defines it.

    Attributes:
        shift: The factor of the mass matrix.
        material: The modulus in the first solve.
        varies: Whether later solves have others.
        symmetric: Whether all of them are symmetric.
        damping: Its `extra` adds to M.
    """

    shift: float
    material: Coefficient
    varies: bool = False
    symmetric: bool = True
    damping: Damping | None = None


class System(abc.ABC):
    """A way to solve an `Equation`. Everything is collective.

    Attributes:
        operator: K, with the material A.
    """

    name: str
    linear: Linear
    operator: Operator

    def __init__(self, scheme: Discretisation) -> None:
        self._scheme = scheme

    def advance(
        self,
        load: Array,
        d: Array,
        u: Array,
        wall: Array | None,
        history: History | None,
        then: Sequence[Assignment],
    ) -> None:
        """`solve` with a history's memory term, push the solution's Q, and carry out `then`.

        `u` is base + d, for the guess and then for the solution.
        """
        if history is not None and history.varies:
            self.set_material(self._scheme.A + history.present())
        base, (memory, q) = u - d, (None, None) if history is None else (history.past(), self._q)
        self.solve(load, d, base=base, memory=memory, wall=wall, q=q)
        if history is not None:
            history.push(self._q)
        combine((u, (1, base), (1, d)), *then)

    @cached_property
    def _q(self) -> Array:
        return self._scheme.space.zeros(self._scheme.strains)

    @abc.abstractmethod
    def set_material(self, material: Coefficient) -> None:
        """Change the material, which `Equation.varies` must have announced."""

    @abc.abstractmethod
    def solve(
        self,
        load: Array,
        d: Array,
        *,
        base: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        q: Array | None = None,
    ) -> None:
        """Replace the guess in `d` by the solution, and fill `q` with its Q."""

    @abc.abstractmethod
    def close(self) -> None:
        """Free the PETSc objects, the operator's too."""
