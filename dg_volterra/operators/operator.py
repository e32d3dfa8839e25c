"""What every spatial operator offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

from ..base.arrays import Array
from ..medium.coefficient import Coefficient
from ..medium.medium import Medium
from ..native.updates import Update
from ..shot.probe import Tap


class Known(NamedTuple):
    """What a product reads besides u. None stands for zero.

    Attributes:
        force: The load vector F.
        dirichlet: u at the points of the discretisation's `prescribed_boundary`.
        stress: What adds to Z: the memory's lagged stress, less any moment tensors' density.
        stressed_batches: If given, for each batch of cells, whether that stress may be nonzero.
        memory_variables: Those of a recursion, for an operator that has it fused in.
        pml_variables: Those of the PML's stretching, likewise.
        tap: What receivers read of Q in `accelerate`. Only the compiled sweep fills it.
        material_strain: A field that that sweep fills with Q, after any stretching.
        is_read_soon: Whether that field should stay in the cache.
    """

    force: Array | None = None
    dirichlet: Array | None = None
    stress: Array | None = None
    stressed_batches: Array | None = None
    memory_variables: Array | None = None
    pml_variables: Array | None = None
    tap: Tap | None = None
    material_strain: Array | None = None
    is_read_soon: bool = False


NOTHING = Known()


class Operator(Protocol):
    """K(u) = Gᵀ Z + J u, where M_W Q + J1 Z = G u and Z = modulus · Q + known stress.

    `docs/theory/space.md` derives it from the forms. All the arrays are fields, and everything is
    collective. With `commit`, the variables in `known` take in the product's Q.
    """

    medium: Medium
    modulus: Coefficient

    def with_modulus(self, modulus: Coefficient) -> Self:
        """The same operator with another modulus in A's place. The two share all else."""

    def apply(
        self,
        u: Array,
        known: Known = NOTHING,
        *,
        out: Array | None = None,
        q: Array | None = None,
        commit: bool = False,
    ) -> None:
        """Fill `out` with K(u) − F, or `q` with Q, or both. Neither may be an input."""

    def accelerate(
        self,
        u: Array,
        known: Known,
        out: Array,
        scale: float,
        *,
        q: Array | None = None,
        updates: Sequence[Update] = (),
        commit: bool = False,
    ) -> None:
        """Fill `out` with scale · M⁻¹ (F − K(u)), and then carry out the `updates`.

        `out` may be u, and the updates may change u.
        """

    def close(self) -> None:
        """Free the PETSc objects, also for the operators that share them."""
