"""Waves in materials with memory."""

from .base import environment  # noqa: F401

__version__ = "0.1.0"
