"""The paper's scheme, (6.1) to (6.4), in its one-step form. With X^{n+1/2} = (Xⁿ + Xⁿ⁺¹)/2:

    (Uⁿ⁺¹ − Uⁿ)/k = V^{n+1/2}
    M (Vⁿ⁺¹ − Vⁿ)/k + Gᵀ Z^{n+1/2} + J U^{n+1/2} = F^{n+1/2}
    M_W Q^{n+1/2} + J1 Z^{n+1/2} = G U^{n+1/2}
    Z^{n+1/2} = A Q^{n+1/2} + e^{n+1/2},    eⁿ = k Σ_{j<n} B(t_n, t_{j+1/2}) Q^{j+1/2}

`docs/theory/midpoint.md` shows that this is the paper's scheme on three levels.
"""

from dataclasses import dataclass
from typing import override

from ..base.arrays import Array
from ..dynamics import Dynamics, State
from ..dynamics.damping import MidpointDamping
from ..medium.memory import MidpointRule
from ..native.updates import Update, carry_out
from ..shot.load import Load
from . import extrapolation
from .stepper import Method, Stepper
from .systems import System


@dataclass(eq=False)
class MidpointState(State):
    """The state of `Midpoint`.

    Attributes:
        v: Vⁿ.
        increments: The d of the last steps, newest first. They only serve to guess the next.
        guess_weights: Their weights in that guess.
    """

    v: Array
    increments: list[Array]
    guess_weights: list[float]


class Midpoint(Stepper[MidpointState]):
    """The implicit midpoint rule: order 2, one solve a step, and stable at any step.

    It solves for the increment d = U^{n+1/2} − (Uⁿ + k/2 Vⁿ), which keeps the digits of the
    velocity. By the scheme's first line Vⁿ⁺¹ − Vⁿ = 4 d/k, so the other three become

        4/k² M d + K(Uⁿ + k/2 Vⁿ + d) = F^{n+1/2}.

    Attributes:
        u_half: The last step's U^{n+1/2}.
    """

    RULE = MidpointRule
    TAKES_DAMPING = True

    def __init__(self, method: Method, dynamics: Dynamics, system: System | None) -> None:
        super().__init__(method, dynamics, system)
        self._damping = MidpointDamping(dynamics.damping, self.dt)
        self.u_half = self.zeros()
        self._increment = self.zeros()

    @classmethod
    @override
    def mass_factor(cls, dt: float) -> float:
        return 4 / dt**2

    @override
    def start(self, u: Array, v: Array, load: Load) -> MidpointState:
        state = MidpointState(
            step=0,
            u=u,
            internal=self.dynamics.new_internal_variables(),
            v=v,
            increments=[self.zeros() for _ in range(extrapolation.DEPTH)],
            guess_weights=[0.0] * extrapolation.DEPTH,
        )
        self.dynamics.start(state, load.dirichlet([(1, 0)]))
        return state

    @override
    def step(self, state: MidpointState, load: Load) -> None:
        k, n = self.dt, state.step
        u, v, d, u_half = state.u, state.v, self._increment, self.u_half

        # What is known: F^{n+1/2}, the damping of Uⁿ and Vⁿ, and the earlier Q's in e^{n+1/2}.
        forcing = load.summed([(1 / 2, n * k), (1 / 2, (n + 1) * k)])
        force = self._damping.damped_force(state.internal.damping, forcing.force, u, v)
        right = self.dynamics.right_side(state, forcing._replace(force=force))

        # The last three lines: from a guess, solve for d and U^{n+1/2}, and so for Q and Z.
        carry_out(
            Update(d, *zip(state.guess_weights, state.increments, strict=True)),
            Update(u_half, (1, u), (k / 2, v), (1, d)),
        )
        # The first line follows at once: Uⁿ⁺¹ and Vⁿ⁺¹.
        first_line = Update(u, (1, u), (k, v), (2, d)), Update(v, (1, v), (4 / k, d))
        self.solve(right, d, u_half, then=first_line)

        # Q^{n+1/2} joins the sum in e.
        self.dynamics.commit_solution(state, right, u_half)
        self._damping.commit(state.internal.damping, u_half)
        state.step += 1
        self._remember_increment(state)

    def _remember_increment(self, state: MidpointState) -> None:
        """Put d first among the increments. The oldest one's array serves for the next d."""
        state.increments.insert(0, self._increment)
        if extrapolation.is_due(state.step):
            comm = self.dynamics.disc.space.comm
            new_weights = extrapolation.weights(comm, state.step, state.increments)
            state.guess_weights = new_weights or state.guess_weights
        self._increment = state.increments.pop()

    @override
    def velocity(self, state: MidpointState) -> Array:
        return state.v
