"""The extended mixed Ritz-Volterra projection of the paper's section 4.

It is the scheme's three equations without u_tt, for the right sides that a given function makes.
"""

from contextlib import ExitStack

from ..base.arrays import Array
from ..base.parallel import everywhere, together
from ..base.time_grid import TimeGrid
from ..dynamics import Dynamics, RightSide, State
from ..medium.medium import Medium
from ..medium.memory import LinearRule, MemoryOptions
from ..operators.operator import Known
from ..shot.load import Forcing
from ..symbolic.scalars import Expr
from .path import condensed_system, make_operator
from .systems import Equation


def project(
    medium: Medium, u: Expr, sigma: Expr | None, t: float = 0.0, steps: int = 1
) -> tuple[Array, Array, Array]:
    """The projections of u, q and sigma at time t. Collective.

    Args:
        medium: A medium on a discretisation with one lane.
        u: The function, in the problem's `t`.
        sigma: Its stress, or None for A grad u.
        t: The time.
        steps: Those of the trapezoidal rule for the memory integral up to t.
    """
    disc = medium.disc
    if everywhere(disc.space.comm, not disc.boundary.dirichlet.any()):
        raise ValueError(
            "the Ritz-Volterra projection needs u to be given on some of the boundary; "
            "without that, start from the L2 projection"
        )
    if medium.fluids:
        raise NotImplementedError(
            "the Ritz-Volterra projection does not exist in a fluid, whose stiffness does not "
            "resist eddies; start from the L2 projection"
        )
    with together(disc.space.comm):
        from ..operators.assembled.exact_data import ExactData
    data = ExactData(medium, u, sigma)
    U, Q = disc.space.zeros(disc.components), disc.space.zeros(disc.strains)
    with ExitStack() as stack:
        operator = make_operator("condensed", medium, None)
        stack.callback(operator.close)
        dynamics = None
        if t > 0:
            rule = LinearRule(TimeGrid(t / steps, steps))
            dynamics = Dynamics(operator, rule, MemoryOptions())
        remembers = dynamics is not None and dynamics.remembers
        symmetric = dynamics is None or dynamics.memory.symmetric
        system = condensed_system(Equation(0.0, operator, None, remembers, symmetric), {})
        stack.callback(system.close)

        force, gradient = data(0.0 if remembers else t)
        system.solve(RightSide(operator, Known(force), Q), U, added_gradient=gradient)
        if dynamics is None or not remembers:
            return U, Q, medium.A(Q)

        state = State(0, U, dynamics.new_internal_variables())
        dynamics.memory.start(state.internal.memory, Q)
        while state.step < steps:
            force, gradient = data((state.step + 1) * dynamics.dt)
            right = dynamics.right_side(state, Forcing(force))._replace(strain=Q)
            system.solve(right, U, added_gradient=gradient)
            dynamics.commit_solution(state, right, U)
            state.step += 1
        memory = dynamics.memory
        memory_term = memory.memory_term(state.internal.memory, steps, Q) if memory else None
        return U, Q, dynamics.stress(Q, memory_term)
