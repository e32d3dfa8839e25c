"""Ways to keep the past of Q, and the choice among them."""

from .choice import make_history
from .history import Grid, History
from .recursion import Recursion

__all__ = ["Grid", "History", "Recursion", "make_history"]
