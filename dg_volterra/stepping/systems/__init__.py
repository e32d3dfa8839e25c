"""Three ways to solve for an implicit step, and the choice among them."""

from .choice import direct_system, discretise, make_operator, make_system
from .linear import PetscOptions, checked_options
from .system import Equation, System

__all__ = [
    "Equation",
    "PetscOptions",
    "System",
    "checked_options",
    "direct_system",
    "discretise",
    "make_operator",
    "make_system",
]
