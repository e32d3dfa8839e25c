"""Named memory kernels, relative to the unrelaxed modulus: B(t, s) = −K(t − s) A."""

from dg_volterra.model.kernels.named import NamedKernel
from dg_volterra.model.kernels.prony import Prony

__all__ = ["NamedKernel", "Prony"]
