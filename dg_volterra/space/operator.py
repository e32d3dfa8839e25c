"""What every spatial operator offers."""

from collections.abc import Sequence
from typing import Protocol, Self

from ..base.arrays import Array
from ..base.combine import Assignment
from .coefficient import Coefficient


class Operator(Protocol):
    """K(u) = Gᵀ Z + J u, where M_W Q + J1 Z = G u and Z = material · Q + memory.

    `wall` is u on the driven boundary, as `Load.wall` gives it. The other arrays are fields, and
    no output may be an input. Everything is collective.
    """

    material: Coefficient

    def with_material(self, material: Coefficient) -> Self:
        """The same operator for another material. The two share all else."""

    def __call__(
        self,
        u: Array,
        *,
        out: Array | None = None,
        q: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
    ) -> None:
        """Fill `out` with K(u), or `q` with Q, or both."""

    def accelerate(
        self,
        u: Array,
        out: Array,
        scale: float,
        load: Array | None,
        *,
        q: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        then: Sequence[Assignment] = (),
    ) -> None:
        """Fill `out` with scale · M⁻¹ (load − K(u)), and carry out `then`.

        `out` may be u, and `then` may change u.
        """

    def close(self) -> None:
        """Free the PETSc objects, also for the operators that share them."""
