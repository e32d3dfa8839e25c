"""What an implicit step asks of a linear system."""

from dataclasses import dataclass
from typing import Protocol

from ...base.arrays import Array
from ...space.coefficient import Coefficient
from ...space.damping import Damping
from ...space.operator import Operator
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


class System(Protocol):
    """A way to solve an `Equation`. Everything is collective."""

    name: str
    linear: Linear

    @property
    def operator(self) -> Operator:
        """K, with the material A."""

    def set_material(self, material: Coefficient) -> None:
        """Change the material, which `Equation.varies` must have announced."""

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

    def close(self) -> None:
        """Free the PETSc objects, the operator's too."""
