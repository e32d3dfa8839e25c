"""Prony series from users' files: tables of terms, ANSYS and Abaqus input, and measurements."""

from .fit import fit_prony
from .read import read_prony

__all__ = ["fit_prony", "read_prony"]
