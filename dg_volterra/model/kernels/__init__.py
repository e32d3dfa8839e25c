"""Named memory kernels, relative to the unrelaxed modulus: B(t, s) = −K(t − s) A."""

from .constant_q import ConstantQ
from .named import NamedKernel
from .power_law import PowerLaw
from .prony import Prony
from .signed import NotExponential
from .user import Kernel
from .zener import FractionalZener

__all__ = [
    "ConstantQ",
    "FractionalZener",
    "Kernel",
    "NamedKernel",
    "NotExponential",
    "PowerLaw",
    "Prony",
]
