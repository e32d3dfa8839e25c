"""The extended mixed Ritz-Volterra projection: the scheme's three rows without u_tt."""

from ..base.arrays import Array
from ..base.parallel import everywhere
from ..space.consistency import ExactData
from ..space.discretisation import Discretisation
from ..symbolic.scalars import Expr
from .histories import Grid, make_history
from .systems import Equation, direct_system


def ritz_start(scheme: Discretisation) -> Array:
    """The projection of u0, at t = 0, as a field of the scheme's space. Collective."""
    plain = scheme.with_lanes(1)
    u = project(plain, scheme.problem.u0, None, Grid(1.0, 0, 2, staggered=False), 0.0)[0]
    return scheme.space.adopt(plain.space, u)


def project(
    scheme: Discretisation, u: Expr, sigma: Expr | None, grid: Grid, tolerance: float
) -> tuple[Array, Array, Array]:
    """The projections of u, q and sigma at the grid's last time. Collective.

    Args:
        scheme: A discretisation with one lane.
        u: The function, in the problem's `t`.
        sigma: Its stress, or None for A grad u.
        grid: The times at which the memory integral is sampled.
        tolerance: That of the history.
    """
    if everywhere(scheme.space.comm, not scheme.boundary.fixed.any()):
        raise ValueError(
            "the Ritz-Volterra projection needs u to be given on some of the boundary; "
            "without that, start from the L2 projection"
        )
    data, space, steps = ExactData(scheme, u, sigma), scheme.space, grid.horizon("the projection")
    history = make_history(scheme, grid, False, tolerance) if steps else None
    system = direct_system(
        scheme,
        Equation(0.0, scheme.A, history is not None, history is None or history.symmetric),
        {},
    )
    U, Q, memory = space.zeros(scheme.components), space.zeros(scheme.strains), None

    def solve(t: float) -> None:
        load, lift = data(t)
        system.solve(load, U, memory=memory, q=Q, lift=lift)

    try:
        solve(0.0 if history else steps * grid.dt)
        if history is None:
            return U, Q, scheme.A(Q)
        history.start(Q)
        for n in range(steps):
            system.set_material(scheme.A + history.present())
            memory = history.past()
            solve((n + 1) * grid.dt)
            history.push(Q)
        return U, Q, scheme.A(Q) + history.whole(Q)
    finally:
        system.close()
