"""The LDG operator as a compiled, vectorised routine. `ldg.c` tells how it works."""

from .mortars import covers
from .operator import MatrixFree

__all__ = ["MatrixFree", "covers"]
