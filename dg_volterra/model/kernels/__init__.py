"""Named memory kernels, relative to the unrelaxed modulus: B(t, s) = −K(t − s) A.

Each family has a file. `relaxation.RelaxationKernel` says how to add one.
"""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .constant_q import ConstantQ
    from .fitting.signed import NotExponential
    from .power_law import PowerLaw
    from .power_law_q import PowerLawQ
    from .prony import Prony
    from .relaxation import RelaxationKernel
    from .user import Kernel
    from .zener import FractionalZener

__all__ = [
    "ConstantQ",
    "FractionalZener",
    "Kernel",
    "NotExponential",
    "PowerLaw",
    "PowerLawQ",
    "Prony",
    "RelaxationKernel",
]

on_demand(__name__)
