"""Inspect UFL expressions, and evaluate them with NumPy.

Data are evaluated here and not by the form compiler, so a new coefficient, load or kernel
compiles nothing, and a kernel can be evaluated at many times at once.

`scalars` writes a tensor out as scalar expressions, a `Program` turns those into NumPy calls, and
`Points` gives it the values of x and of functions. `separation` and `exponentials` find the
structure in time that makes a load or a kernel cheap.
"""

from ..base.lazy import on_demand

on_demand(__name__)
