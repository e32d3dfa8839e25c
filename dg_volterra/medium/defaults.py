"""The rules behind the choices that a user leaves to the library."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self


@dataclass(frozen=True)
class Defaults:
    """A run keeps its rules through every restart, so a checkpoint names them.

    Attributes:
        material_flux: Whether the default flux weighs the two sides of a facet by their moduli,
            and gives a solid's normal jump a penalty of its own; see `facets.py`.
        resolved_pml: Whether a PML's default strength follows its resolution, and limits the step
            of `ImplicitNumerov`; see `pml/profile.py`.
        gathered_kernels: Whether many regions' kernels are taken as one; see `model/relaxing.py`.
        pointwise_memory: Whether exponentials whose moduli are not multiples of A share one
            recursion, which is fused; see `memory/pointwise.py`.
        forward_damping: Whether Numerov's method takes the damping by the rule that keeps its
            limit; see `damping_rule.py`.
    """

    material_flux: bool = True
    resolved_pml: bool = True
    gathered_kernels: bool = True
    pointwise_memory: bool = True
    forward_damping: bool = True

    @classmethod
    def named(cls, rules: Mapping[str, bool]) -> Self:
        """Those that a checkpoint names. Any other rule is newer than the file, so it is off."""
        return cls(**{rule.name: False for rule in fields(cls)} | dict(rules))


CURRENT = Defaults()
