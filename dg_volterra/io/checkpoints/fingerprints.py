"""A few numbers for each cell that tell one material, flux or kernel from another.

They are what each operator makes of a fixed field, so they depend neither on how the data were
written nor on the partition. Everything here is collective.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...model.kernels import Kernel
from ...space.coefficient import Coefficient
from ...space.space import Space
from ...stepping.stepper import Stepper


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
        return np.flatnonzero(~(np.abs(self.values - stored).max(axis=1) <= self.tolerance * scale))


def of_materials(stepper: Stepper) -> Iterator[Fingerprint]:
    """The density, the modulus, the stiffness with its flux, and which facets absorb."""
    scheme, space = stepper.scheme, stepper.scheme.space
    u, q = _probe(space, scheme.components), _probe(space, scheme.strains)
    yield Fingerprint("density", _digest(space, scheme.rho(_probe(space, 1))))
    yield Fingerprint("modulus", _digest(space, scheme.A(q)))
    # With kappa > 0 the product holds a solve.
    stepper.operator(u, out=(force := space.zeros(scheme.components)))
    yield Fingerprint("stiffness", _digest(space, force), 1e-7, local=scheme.flux.ldg)
    absorbing, facets = scheme.boundary.absorbing, np.zeros((len(space.degrees), 3))
    np.add.at(facets[:, 0], scheme.faces.cell[absorbing], 2.0 ** scheme.faces.facet[absorbing])
    yield Fingerprint("absorbing", facets)


def of_kernel(stepper: Stepper, count: int) -> Iterator[Fingerprint]:
    """The kernel, at times within the first `count` steps."""
    if stepper.history is None:
        return
    scheme, space, now = stepper.scheme, stepper.scheme.space, max(count, 1) * stepper.dt
    q = _probe(space, scheme.strains)
    yield Fingerprint("present", _digest(space, stepper.history.present(0)(q)), 1e-9)
    # These histories hold bare samples, so the memory term alone would not tell.
    if stepper.history.varies:
        total = space.zeros(scheme.strains)
        for t, s in now * np.array([[1, 0.07], [1, 0.83], [0.71, 0.37], [0.29, 0.13]]):
            if scheme.problem.B is not None:
                total += (1 + s / now) * Coefficient.of(space, "B", scheme.problem.B, t=t, s=s)(q)
            for part in scheme.problem.kernels:
                if isinstance(part.kernel, Kernel):
                    total += part.kernel(t - s) * scheme.A(q)
        yield Fingerprint("kernel", _digest(space, total), 1e-9, local=False)


def of_memory(stepper: Stepper) -> Iterator[Fingerprint]:
    """The memory term now, which shows whether the variables mean what they meant."""
    if stepper.history is not None and (memory := stepper.strain()[1]) is not None:
        yield Fingerprint("memory", _digest(stepper.scheme.space, memory), 1e-9, local=False)


def _pattern(size: int, rate: float) -> Array:
    return np.cos(rate * np.arange(1, size + 1) ** 2)


def _probe(space: Space, components: int) -> Array:
    """A field with the same irregular coefficients in every cell."""
    field = space.zeros(components)
    for group in space.groups:
        values = _pattern(components * group.reference.dofs, 1).reshape(1, components, -1)
        group.view(field, components)[:] = group.pack(values)
    return field


def _digest(space: Space, field: Array) -> Array:
    digest, n = np.zeros((len(space.degrees), 3)), len(field) // max(1, space.size)
    for group in space.groups:
        values = group.unpack(group.view(field, n)).reshape(len(group.cells), -1)
        size = values.shape[1]
        along = [values @ _pattern(size, rate) / np.sqrt(size) for rate in (2, 3)]
        digest[group.cells] = np.column_stack([np.linalg.norm(values, axis=1), *along])
    return digest
