"""Inspect UFL expressions, and evaluate them with NumPy.

Data are evaluated here and not by the form compiler, so a new coefficient, load or kernel
compiles nothing, and a kernel can be evaluated at many times at once.
"""
