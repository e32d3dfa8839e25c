"""The gradient by the controls, which sums what the chain rule brings back from the data."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from ..base.arrays import Array
from ..base.parallel import together
from ..mesh import geometry
from ..mesh.regions import TaggedMesh
from ..model.data import places_by_region, region_of_cells
from ..model.kernels.relaxation import fields_in
from ..symbolic.points import Points
from ..symbolic.program import indexed
from ..symbolic.pullback import Pullback, terminal_of
from ..symbolic.scalars import Expr, scalars
from .controls import Control, Controls, entries_of


class Gradient:
    """Each rank adds its own cells' share. Only `own` is collective."""

    def __init__(self, msh: TaggedMesh, controls: Controls) -> None:
        self._mesh = msh
        self._controls = controls
        self._shares = {id(given): np.zeros(len(entries_of(given))) for given in controls.given}

    def pullback(self, expressions: Array | list[Expr]) -> Pullback:
        """Some `scalars`, ready to be differentiated by the controls."""
        return Pullback(expressions, lambda leaf: self._controls.behind(leaf) is not None)

    def controls_in(self, data: Any) -> set[Control]:
        """Those on which some UFL, or dicts and lists of it, depend smoothly."""
        entries = [entry for field in fields_in(data) for entry in scalars(field).flat]
        return set(map(self._controls.behind, self.pullback(entries).variables))

    @np.errstate(invalid="ignore")  # `own` refuses what is not finite.
    def add(
        self, program: Pullback, points: Points | None, weights: Array, **times: float | Array
    ) -> None:
        """Add the derivative of the weighted sum of a program's values.

        Args:
            program: From `pullback`.
            points: Where it is evaluated, or None if it does not vary in space.
            weights: In the full shape of its values there.
            times: Those of its time symbols.
        """
        field = None if points is None else points.leaf
        for leaf, on_leaf in program.on_leaves(weights, field, **times):
            terminal = terminal_of(leaf)
            share = self._shares[id(self._controls.behind(terminal))]
            if isinstance(terminal, fem.Constant):
                share.reshape(terminal.ufl_shape)[indexed(leaf)[1]] += on_leaf.sum()
            else:
                assert points is not None
                share += points.leaf_transposed(leaf, terminal, on_leaf)

    def add_at_midpoints(self, cells: Array, value: Any, weights: Array) -> None:
        """The same for a kernel's parameter, as `at_midpoints` evaluates it in some cells."""
        if isinstance(value, Mapping):
            which = region_of_cells(self._mesh, "a parameter", list(value), cells)
            by_region = places_by_region(which, len(value))
            for places, part in zip(by_region, value.values(), strict=True):
                self.add_at_midpoints(cells[places], part, weights[places])
        elif fields_in(value) and len(cells):
            middles = Points(self._mesh, cells, geometry.centre(self._mesh))
            self.add(self.pullback(scalars(value)), middles, weights[:, None])

    def own(self) -> Array:
        """The sum of all ranks' shares, as an own vector of `Controls`."""
        controls = self._controls
        totals = [self._total(control) for control in controls.given]
        with together(self._mesh.comm):
            for control, total in zip(controls.given, totals, strict=True):
                if not np.isfinite(total).all():
                    raise ValueError(
                        f"{controls.name(control)} cannot be differentiated at its present "
                        "values, as at a root of 0, or at alpha = 1; keep it off them"
                    )
        return controls.own(totals)

    def _total(self, control: Control) -> Array:
        """The sum of its shares, which for a function is complete at the owned dofs."""
        share = self._shares[id(control)]
        if isinstance(control, fem.Constant):
            total = share.copy()
            self._mesh.comm.Allreduce(MPI.IN_PLACE, total)
            return total
        vector = la.vector(control.x.index_map, control.x.block_size)
        vector.array[:] = share
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.copy()
