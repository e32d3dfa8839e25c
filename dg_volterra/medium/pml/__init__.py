"""The perfectly matched layer. `docs/theory/pml.md` derives it.

Along axis i the layer stretches x_i by s_i = 1 + d_i(x_i) ∫, where ∫ integrates in time. Multiplied
by s_1 s_2 s_3, the equation changes in two places:

- `stretching.py`, with `stretching.h` for the compiled sweep: the gradient's component i is
  multiplied by s_j s_k / s_i. That is the stage "stretching" of the right side.
- `damping.py`: rho u_tt gains terms in u_t, u and ∫u. That is the stage "damping".
  `medium/damping.py` adds them to those of absorbing boundaries, and `dynamics/damping.py` is where
  they enter a step.

A solid's stretching is in `solid.py` and `solid.h`, and `guides.py` keeps its waves from growing.
`profile.py` has d_i, and `space/pml_region.py` says which cells lie in the layer.
"""

from ...base.lazy import on_demand

on_demand(__name__)
