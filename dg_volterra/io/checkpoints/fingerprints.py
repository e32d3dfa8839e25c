"""A few numbers for each cell that tell one material, flux or kernel from another.

They are what each operator makes of a fixed field, so they depend neither on how the data were
written nor on the partition. Everything here is collective.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import override

import numpy as np

from ...base.arrays import Array
from ...medium.coefficient import Coefficient
from ...medium.memory import MidpointRule, make_memory
from ...medium.memory.weights import Exponentials, RecursionWeights
from ...model.kernels import Kernel
from ...simulation import Simulation
from ...space.space import Space


@dataclass(frozen=True)
class Fingerprint:
    """What an operator gave.

    Attributes:
        name: Its name in the file.
        values: For each owned cell: the norm of the result, and two projections of it.
        tolerance: The change that rounding may make, relative to the cell's norm.
        local: If false, the tolerance is relative to the largest norm of any cell.
    """

    name: str
    values: Array
    tolerance: float = 1e-10
    local: bool = True

    def differences(self, space: Space, stored: Array) -> Array:
        """The owned cells in which the stored values are not these."""
        scale = np.maximum(self.values[:, 0], stored[:, 0])
        if not self.local:
            scale = space.comm.allreduce(scale.max(initial=0), max)
        tolerance = max(self.tolerance, 1e3 * float(np.finfo(space.dtype).eps))
        return np.flatnonzero(~(np.abs(self.values - stored).max(axis=1) <= tolerance * scale))


def of_materials(simulation: Simulation) -> Iterator[Fingerprint]:
    """The density, the modulus, the stiffness with its flux, and which facets absorb."""
    medium, disc = simulation.medium, simulation.disc
    space = disc.space
    yield Fingerprint("density", _digest(space, medium.rho(_test_field(space, 1))))
    yield Fingerprint("modulus", _digest(space, medium.A(_test_field(space, disc.strains))))

    stiffness = space.zeros(disc.components)
    simulation.dynamics.operator.apply(_test_field(space, disc.components), out=stiffness)
    # With kappa > 0 the product holds a solve, whose rounding reaches all cells.
    yield Fingerprint("stiffness", _digest(space, stiffness), 1e-7, local=medium.facets.ldg)

    absorbing = disc.boundary.absorbing
    bit_masks = np.zeros((len(space.degrees), 3))
    np.add.at(bit_masks[:, 0], disc.pairs.cell[absorbing], 2.0 ** disc.pairs.facet[absorbing])
    yield Fingerprint("absorbing", bit_masks)


def of_kernel(simulation: Simulation, steps: int) -> Iterator[Fingerprint]:
    """The kernel and the PML, at times within the first `steps`."""
    dynamics, medium, space = simulation.dynamics, simulation.medium, simulation.disc.space
    if not dynamics.remembers:
        return
    q = _test_field(space, simulation.disc.strains)
    yield Fingerprint("present", _digest(space, dynamics.added_modulus(0)(q)), 1e-9)
    if medium.disc.pml and medium.disc.kinematics.solid:
        rates = Coefficient.identity(space).times(medium.pml_rates)
        yield Fingerprint("layer", _digest(space, rates(_test_field(space, space.dim))), 1e-9)
    # These histories hold bare samples, so the memory term alone would not tell.
    if dynamics.memory.varies:
        now = max(steps, 1) * dynamics.dt
        total = dynamics.zero_strain()
        for t, s in now * np.array([[1, 0.07], [1, 0.83], [0.71, 0.37], [0.29, 0.13]]):
            if medium.given.B is not None:
                total += (1 + s / now) * Coefficient.of(space, "B", medium.given.B, t=t, s=s)(q)
            for part in medium.given.kernels:
                if isinstance(part.kernel, Kernel):
                    total += part.kernel(t - s) * medium.A(q)
        yield Fingerprint("kernel", _digest(space, total), 1e-9, local=False)


def of_memory(simulation: Simulation) -> Iterator[Fingerprint]:
    """The memory term now, which shows whether the variables mean what they meant."""
    if simulation.dynamics.remembers and simulation.state.step:
        _, memory_term = simulation.strain_and_memory()
        if memory_term is None:
            memory_term = simulation.dynamics.zero_strain()
        yield Fingerprint("memory", _digest(simulation.disc.space, memory_term), 1e-9, local=False)


def of_memory_in_format_1(simulation: Simulation) -> Iterator[Fingerprint]:
    """The same with the rounding error that format 1 has under the paper's scheme.

    That error is large for a `Kernel` whose fit has a term that never decays.
    """
    dynamics, state = simulation.dynamics, simulation.state
    memory = make_memory(simulation.medium, _CancellingRule(simulation.grid), dynamics.options)
    memory_term = memory.memory_term(state.internal.memory, state.step, None)
    yield Fingerprint("memory", _digest(simulation.disc.space, memory_term), 1e-9, local=False)


class _CancellingRule(MidpointRule):
    """The midpoint rule, with its initial transient as a plain difference."""

    @override
    def recursion_weights(self, terms: Exponentials) -> RecursionWeights:
        weights = super().recursion_weights(terms)
        if weights.initial_transient is None:
            return weights
        paper_sum = terms.paper_sum[:, None, None]
        x = np.where(paper_sum, 1, terms.x)
        relaxed = np.where(paper_sum, 0, terms.c / x)

        def initial_transient(n: int | Array) -> Array:
            return (relaxed * (weights.decay**n - np.exp(-n * x))).sum(axis=-3)

        return replace(weights, initial_transient=initial_transient)


def _pattern(size: int, rate: float) -> Array:
    return np.cos(rate * np.arange(1, size + 1) ** 2)


def _test_field(space: Space, components: int) -> Array:
    """A field with the same irregular coefficients in every cell."""
    field = space.zeros(components)
    for group in space.groups:
        values = _pattern(components * group.reference.dofs, 1).reshape(1, components, -1)
        group.view(field, components)[:] = group.pack(values)
    return field


def _digest(space: Space, field: Array) -> Array:
    digest = np.zeros((len(space.degrees), 3))
    n = space.components(field)
    for group in space.groups:
        values = group.unpack(group.view(field, n)).reshape(len(group.cells), -1).astype(float)
        size = values.shape[1]
        along = [values @ _pattern(size, rate) / np.sqrt(size) for rate in (2, 3)]
        digest[group.cells] = np.column_stack([np.linalg.norm(values, axis=1), *along])
    return digest
