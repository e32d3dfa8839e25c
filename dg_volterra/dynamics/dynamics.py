"""The right side of M u_tt = F − K(u) − damping. It is a chain of stages:

    gradient     the LDG gradient, G u           operators/
    stretching   in a PML, of that gradient      medium/pml/stretching.py, or solid.py
    strain       Q, from the gradient            operators/, by model/kinematics.py
    memory       the memory term, from Q         medium/memory/
    modulus      Z = A Q + the memory term       operators/, by medium/coefficient.py
    divergence   K(u) = Gᵀ Z + J u               operators/
    damping      of a PML, or of `Absorbing`     medium/damping.py and dynamics/damping.py
    load         F; a moment tensor adds to Z    shot/load.py

The operator always runs the stages that remember nothing. Stretching and memory are *fused* into
its compiled sweep where they can be, so that Q never leaves the registers. Elsewhere they run
around the operator: each is linear in the step's Q, so it splits into a lagged stress, which is
known beforehand, and an instantaneous modulus, which adds to A. A solid's stretching acts on Z too,
and is always fused. The damping follows a step's updates, and an explicit stepper hands it to the
sweep as a `Rider`.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

from ..base import log
from ..base.arrays import Array
from ..medium.coefficient import Coefficient
from ..medium.damping import DampingMatrices
from ..medium.damping_rule import CENTRED, DampingRule
from ..medium.memory import MemoryOptions, MemoryRule, make_memory
from ..medium.memory.recursion import RecursionState, RecursiveHistory
from ..medium.pml.solid import SolidStretching
from ..medium.pml.stretching import Stretching
from ..native.riders import Rider
from ..native.updates import Update
from ..operators.matrix_free import MatrixFree
from ..operators.operator import Known, Operator
from ..shot.load import Forcing
from ..shot.probe import Tap
from .damping import DampingState
from .state import InternalVariables, State

STAGES = ("gradient", "stretching", "strain", "memory", "modulus", "divergence", "damping", "load")


class RightSide(NamedTuple):
    """F − K(u) in one step, as a function of u alone.

    Attributes:
        operator: What applies K.
        known: All else that the operator reads.
        strain: If not None, the field that must receive the Q which is to be committed.
    """

    operator: Operator
    known: Known
    strain: Array | None = None


def known_of(forcing: Forcing, lagged_stress: Array | None = None) -> Known:
    """What an operator reads, from a shot's forcing and the memory's lagged stress."""
    force, dirichlet, source_stress, source_batches, _ = forcing
    if lagged_stress is None:
        return Known(force, dirichlet, source_stress, source_batches)
    if source_stress is None:
        return Known(force, dirichlet, lagged_stress)
    return Known(force, dirichlet, lagged_stress + source_stress)


class Dynamics:
    """A medium's stages for one time step and memory rule. It holds no state, and no shot.

    Everything here is collective.

    Attributes:
        operator: The operator with the modulus A, and no memory.
        stretching: The PML's, if there is one.
        memory: The histories of the memory integral.
        damping: The damping's matrices.
        remembers: Whether there is a stretching or a memory.
        damping_rides: Set by a stepper that gives all its damping to `accelerate`.
        tap: If a recorder has set one, it goes with each `accelerate` that commits.
        filter: If local steps have set one, it gets each acceleration with its updates.
        filters_damped_cells: Whether that changes any.
        tape: If a gradient has set one, it gives each of a step's products a field, which receives
            the strain that the material sees.
        tape_is_short: Whether those fields are read after each step.
    """

    def __init__(
        self,
        operator: Operator,
        rule: MemoryRule,
        options: MemoryOptions,
        damping_rule: DampingRule = CENTRED,
    ) -> None:
        self.operator = operator
        self.medium = medium = operator.medium
        self.disc = medium.disc
        self.rule = rule
        self.options = options
        self.dt = rule.grid.dt
        self.memory = make_memory(medium, rule, options)
        self.stretching: Stretching | SolidStretching | None = None
        self._least_fused = operator
        if self.disc.pml and self.disc.kinematics.solid:
            assert isinstance(operator, MatrixFree)
            self.stretching = SolidStretching(medium, self.dt, damping_rule)
            self._least_fused = operator.fused_with(self.stretching, None, medium.A)
        elif self.disc.pml:
            self.stretching = Stretching(medium, self.dt, damping_rule)
        self.damping = DampingMatrices(medium, self.dt, damping_rule)
        self.remembers = bool(self.memory) or self.stretching is not None

        self._fused_operator = self._fuse()
        self.damping_rides = False
        self._instantaneous: tuple[int, Operator] | None = None
        self.tap: Tap | None = None
        self.filter: Callable[[Array, Sequence[Update]], None] | None = None
        self.filters_damped_cells = False
        self.tape: Iterator[Array] | None = None
        self.tape_is_short = False

    def transposed(self) -> Self:
        """The right side with the transpose of K, for an adjoint run. It shares the tables.

        The moduli must be symmetric, and any stretching fused. Then only the stretching changes.
        """
        other = copy.copy(self)
        other.tap = other.tape = None
        if self.stretching is not None:
            assert isinstance(self.operator, MatrixFree)
            other.stretching = copy.copy(self.stretching)
            other.stretching.is_transposed = True
            if isinstance(other.stretching, SolidStretching):
                other._least_fused = self.operator.fused_with(other.stretching, None, self.medium.A)
                other._instantaneous = None
            if self._fused_operator is not None:
                other._fused_operator = other._fuse()
        return other

    def _fuse(self) -> Operator | None:
        """The operator that runs all stages up to the divergence by itself, if there is one."""
        if not self.remembers:
            return self.operator
        if not isinstance(self.operator, MatrixFree):
            return None
        match self.memory.histories:
            case []:
                return self.operator.fused_with(self.stretching, None, self.medium.A)
            case [RecursiveHistory() as one] if modulus := one.fused_modulus(self.medium.A):
                return self.operator.fused_with(self.stretching, one.relaxation, modulus)
        if self.memory.name == RecursiveHistory.name:
            log.warn(
                self.disc.space.comm,
                "the memory is not fused into the operator, so a step takes up to three times as "
                "long: B varies inside a cell unlike A, and either in more than 8 ways, or the "
                "run goes on from a checkpoint of a release that could not fuse that",
            )
        return None

    @property
    def fused(self) -> tuple[str, ...]:
        """The names of the stages that run in one compiled sweep."""
        return self._sort_stages()[0]

    @property
    def unfused(self) -> tuple[str, ...]:
        """Those of the problem's other stages."""
        return self._sort_stages()[1]

    def _sort_stages(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        optional = {
            "stretching": self.stretching is not None,
            "memory": bool(self.memory),
            "damping": bool(self.damping.terms),
        }
        present = [stage for stage in STAGES if optional.get(stage, True)]
        if not isinstance(self.operator, MatrixFree):
            return (), tuple(present)
        apart = {"damping"} if self._fused_operator is not None else set(optional)
        if isinstance(self.stretching, SolidStretching):
            apart.discard("stretching")
        if self.damping_rides and not self.filters_damped_cells:
            apart.discard("damping")
        return (
            tuple(stage for stage in present if stage not in apart),
            tuple(stage for stage in present if stage in apart),
        )

    @property
    def symmetric(self) -> bool:
        """Whether each `instantaneous_operator` is."""
        return self.memory.symmetric and (self.stretching is None or self.stretching.symmetric)

    @property
    def history_name(self) -> str:
        """How the past is kept, for `stats` and for checkpoints."""
        names = [] if self.stretching is None else ["stretching"]
        if self.memory:
            names.append(self.memory.name)
        return " + ".join(names) or "none"

    def history_fields(self, state: State) -> int:
        """How many fields of Q's kind that takes."""
        internal = state.internal
        in_pml = 0
        if self.stretching is not None and internal.pml is not None:
            in_pml = math.ceil(len(internal.pml) * self.stretching.components / self.disc.strains)
        return in_pml + self.memory.field_count(internal.memory, state.step)

    # The start.

    def new_internal_variables(self) -> InternalVariables:
        """Those of a medium with no past. `start` must follow."""
        keeps_strain = self.remembers and not (self.medium.facets.ldg or self.rule.staggered)
        return InternalVariables(
            memory=self.memory.new_states(),
            pml=None if self.stretching is None else self.stretching.new_variables(),
            damping=DampingState.at_rest(self.damping, self.disc.space.dtype),
            strain=self.zero_strain() if keeps_strain else None,
        )

    def start(self, state: State, dirichlet: Array | None) -> None:
        """Let the memory take in the strain of U⁰, which has these boundary values."""
        state.internal.steps = 0
        if self.memory:
            self.memory.start(state.internal.memory, self.elastic_strain(state.u, dirichlet))

    def initial_right_side(self, u: Array, forcing: Forcing) -> RightSide:
        """The right side at t = 0, where U is u, for a rule that is not staggered."""
        if self.rule.staggered:
            raise TypeError("a staggered rule has no right side at a whole step; take LinearRule")
        stress = None
        if self.memory:
            stress = self.memory.startup_stress(self.elastic_strain(u, forcing.dirichlet), None)
        return RightSide(self.operator, known_of(forcing, stress))

    # A step.

    def right_side(self, state: State, forcing: Forcing) -> RightSide:
        """The right side in the state's next step, at the time of the rule's next sample."""
        internal = state.internal
        if self.remembers and forcing.time is not None:
            t = (state.step + self.rule.end_weight) * self.dt
            if abs(forcing.time - t) > 0.01 * self.dt:
                raise NotImplementedError(
                    f"the stepper asks for a right side at t = {forcing.time:g}, but its "
                    f"{type(self.rule).__name__} has the memory term only at {t:g}"
                )
        if self._fused_operator is None:
            known = known_of(forcing, self._lagged_stress(state))
            if isinstance(self.stretching, SolidStretching):
                known = known._replace(pml_variables=internal.pml)
            return RightSide(self.instantaneous_operator(state.step), known, self._step_strain)
        variables = None
        if internal.memory:
            (recursion,) = internal.memory
            assert isinstance(recursion, RecursionState)
            variables = recursion.variables
        force, dirichlet, source_stress, source_batches, _ = forcing
        known = Known(force, dirichlet, source_stress, source_batches, variables, internal.pml)
        return RightSide(self._fused_operator, known)

    def accelerate(
        self,
        right: RightSide,
        u: Array,
        out: Array,
        updates: Sequence[Update] = (),
        *,
        commit_to: State | None = None,
        rider: Rider | None = None,
        then: Sequence[Update] = (),
    ) -> None:
        """Fill `out` with a = k² M⁻¹ (F − K(u)), without the damping. `out` may be u.

        Args:
            right: The step's right side.
            u: Where to evaluate it.
            out: The result.
            updates: What to carry out next, in the same sweep. They may read `out` and change u.
            commit_to: The state whose internal variables take in u's Q. Commit once in a step,
                with its last use of `right`.
            rider: The damping that goes with the updates. It is done in the sweep, unless it must
                follow a `filter` that changes damped cells.
            then: Updates that read the damped fields. They need the routine, and no `filter`.
        """
        commit = commit_to is not None
        q = right.strain if commit else None
        known = right.known._replace(tap=self.tap) if commit and self.tap else right.known
        if self.tape is not None:
            known = known._replace(material_strain=next(self.tape), is_read_soon=self.tape_is_short)
        operator, scale = right.operator, self.dt**2
        if not self.filters_damped_cells and isinstance(operator, MatrixFree):
            operator.accelerate(
                u, known, out, scale, q=q, updates=updates, commit=commit, rider=rider, then=then
            )
            rider = None
        else:
            assert not then
            if rider is not None:
                rider.before()
            operator.accelerate(u, known, out, scale, q=q, updates=updates, commit=commit)
        if self.filter is not None:
            self.filter(out, updates)
        if rider is not None:
            rider.after()
        if commit_to is not None:
            if q is not None:
                self._commit_strain(commit_to, q)
            commit_to.internal.steps += 1

    def commit_solution(self, state: State, right: RightSide, u: Array) -> None:
        """Let the internal variables take in the Q of u, which a system has found for `right`."""
        known = right.known
        if self.tape is not None:
            known = known._replace(material_strain=next(self.tape))
        written = known.memory_variables, known.pml_variables, known.material_strain
        if any(field is not None for field in written):
            right.operator.apply(u, known, q=right.strain, commit=True)
        if right.strain is not None:
            self._commit_strain(state, right.strain)
        state.internal.steps += 1

    # Stretching and memory where they are not fused.

    def instantaneous_operator(self, step: int) -> Operator:
        """The operator that gives K's change with u in a step. It reads no internal variable."""
        if not self.remembers:
            return self.operator
        if not self.memory.varies:
            step = 0
        if self._instantaneous is None or self._instantaneous[0] != step:
            modulus = self.medium.A + self.added_modulus(step)
            self._instantaneous = step, self._least_fused.with_modulus(modulus)
        return self._instantaneous[1]

    def added_modulus(self, step: int) -> Coefficient:
        """What stretching and memory add to A, as a factor of the step's own Q."""
        if not isinstance(self.stretching, Stretching):
            return self.memory.instantaneous_modulus(step) if self.memory else 0.0 * self.medium.A
        return self._modulus_with_memory(step).times(self.stretching.gain) + -1.0 * self.medium.A

    def _modulus_with_memory(self, step: int) -> Coefficient:
        A = self.medium.A
        return A + self.memory.instantaneous_modulus(step) if self.memory else A

    def _lagged_stress(self, state: State) -> Array:
        internal = state.internal
        if self.memory:
            stress = self.memory.lagged_stress(internal.memory, state.step)
        else:
            stress = self.zero_strain()
        if isinstance(self.stretching, Stretching) and internal.pml is not None:
            modulus = self._modulus_with_memory(state.step) if self.memory.varies else self._modulus
            in_pml = self.stretching.lagged_stress(internal.pml, modulus)
            stress = stress.copy()
            stress[: len(in_pml)] += in_pml
        return stress

    @cached_property
    def _modulus(self) -> Coefficient:
        return self._modulus_with_memory(0)

    @cached_property
    def _step_strain(self) -> Array:
        return self.zero_strain()

    def _commit_strain(self, state: State, q: Array) -> None:
        internal = state.internal
        if internal.strain is not None:
            internal.strain[:] = q
        if isinstance(self.stretching, Stretching) and internal.pml is not None:
            q = self.stretching.commit(internal.pml, q)
        self.memory.commit(internal.memory, state.step, q)

    # Reading a state.

    def zero_strain(self) -> Array:
        """A new field of Q's kind."""
        return self.disc.space.zeros(self.disc.strains)

    def elastic_strain(self, u: Array, dirichlet: Array | None) -> Array:
        """The Q of u with these boundary values. Unless kappa > 0, no memory changes it."""
        q = self.zero_strain()
        self.operator.apply(u, Known(dirichlet=dirichlet), q=q)
        return q

    def strain_and_memory(
        self, state: State, dirichlet: Array | None
    ) -> tuple[Array, Array | None]:
        """Qⁿ and the memory term eⁿ, as new fields, given u's boundary values at t_n."""
        q, memory_term = self._strain_and_memory(state, dirichlet)
        self.medium.fluids.drop_shear(q)
        return q, memory_term

    def _strain_and_memory(
        self, state: State, dirichlet: Array | None
    ) -> tuple[Array, Array | None]:
        internal, n = state.internal, state.step
        has_past = bool(self.memory) and n > 0
        if has_past and self.rule.staggered:
            memory_term = self.memory.memory_term(internal.memory, n, None)
            q = self.zero_strain()
            self.operator.apply(state.u, Known(None, dirichlet, memory_term), q=q)
            return q, memory_term
        if internal.strain is not None and n > 0:
            q = internal.strain.copy()
        else:
            q = self.elastic_strain(state.u, dirichlet)
        return q, self.memory.memory_term(internal.memory, n, q) if has_past else None

    def stress(self, q: Array, memory_term: Array | None) -> Array:
        """Z = A Q + e. It overwrites `memory_term`."""
        return self.medium.A(q, out=memory_term, add=memory_term is not None)
