"""Many shots from one set-up, and finding the material from their traces.

`docs/theory/gradients.md` derives the gradient. The modules, by what they are for:

    what a user calls        forward (`solve_shots`), objective, tao
    the shots                shots, observations, misfit
    groups of ranks          ensemble, teamwork
    the controls             controls, functions
    what has a gradient      dependence, support
    the run, recomputed      sweep, schedule, tape
    the adjoint run          residuals, site_law, reverse, start, stencils
    forward times adjoint    pairings, correlation
    by A and the kernel      response, terms, sensitivity
    by rho and the damping   inertia
    by f, u0 and u1          loads
    back to the controls     gradient
"""

from ..base.lazy import on_demand

on_demand(__name__)
