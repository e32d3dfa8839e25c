"""Ways to keep the past of Q, and the choice among them."""

from .choice import make_history
from .history import Grid, History

__all__ = ["Grid", "History", "make_history"]
