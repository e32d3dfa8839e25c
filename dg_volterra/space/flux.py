"""The paper's family of numerical fluxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base import checks
from ..base.arrays import Array


@dataclass(frozen=True)
class Flux:
    """C11 = zeta · min (h/p²)^alpha and C22 = kappa · min (h/p²)^beta, over a facet's cells.

    h is a cell's diameter and p its degree. The parameters are taken literally, so they carry
    the units of the problem.

    Attributes:
        zeta: Positive.
        alpha: From −1 to 0.
        kappa: Zero, for the LDG method, or positive.
        beta: From 0 to 1.
        C12: A vector of order one that shifts the means to one side; None for zero.
    """

    zeta: float = 1
    alpha: float = -1
    kappa: float = 0
    beta: float = 1
    C12: Sequence[float] | None = None

    def __post_init__(self) -> None:
        checks.positive("zeta", self.zeta)
        checks.within("alpha", self.alpha, -1, 0)
        checks.within("kappa", self.kappa, 0, np.inf)
        checks.within("beta", self.beta, 0, 1)
        if self.C12 is not None:
            entries = np.atleast_1d(np.array(self.C12, dtype=object))
            object.__setattr__(self, "C12", tuple(checks.real("C12", x) for x in entries))


DEFAULT = Flux(zeta=0.25)
"""A smaller zeta lets spurious modes in among the resolved ones, and a larger one shortens the
explicit step. `benchmarks/flux.py` measures both."""


@dataclass(frozen=True)
class Stabilisation:
    """A flux on a mesh. `C11` and `C22` hold each owned cell's value; a facet takes the least."""

    C11: Array
    C22: Array
    C12: Array
    ldg: bool

    @classmethod
    def of(cls, flux: Flux | None, size: Array, modulus: Array, dim: int) -> "Stabilisation":
        """The values for cells whose h/p² is `size`. No flux means `DEFAULT` times the modulus."""
        if not isinstance(flux, Flux | None):
            raise TypeError(f"flux must be a Flux or None, got {flux!r}")
        scale, flux = (modulus, DEFAULT) if flux is None else (1.0, flux)
        C12 = np.zeros(dim) if flux.C12 is None else np.array(flux.C12)
        if C12.shape != (dim,):
            raise ValueError(f"C12 must have {dim} components on this mesh, got {flux.C12}")
        C11, C22 = scale * flux.zeta * size**flux.alpha, flux.kappa * size**flux.beta
        return cls(C11, C22, C12, ldg=flux.kappa == 0)

    def theta(self, normals: Array, whole: Array, free: Array) -> Array:
        """The weight of a cell's own side in {w} − C12 [w], given its outward unit normals.

        It is 1 where `whole` says so, and 0 on the `free` boundary.
        """
        return np.where(free, 0.0, np.where(whole, 1.0, 0.5 - normals @ self.C12))
