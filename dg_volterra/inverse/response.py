"""The part of the gradient that comes through the stress in the cells: by A and by the kernel."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..base.parallel import everywhere
from ..dynamics import Dynamics
from ..symbolic.scalars import scalars
from .correlation import MOST_STEPS, Correlation
from .gradient import Gradient
from .sensitivity import Sums, add_law
from .terms import Terms


class Response:
    """Pairs the forward strains with the adjoint ones, over all shots. All of it is collective.

    Attributes:
        is_prompt: Whether it pairs each step's before the next step, while they are in the cache.
    """

    def __init__(self, dynamics: Dynamics, gradient: Gradient, pairs: int) -> None:
        """A step has so many products, each with a strain."""
        disc = dynamics.disc
        self._space = space = disc.space
        self._gradient = gradient
        self._dt = dynamics.dt
        self._pairs = pairs
        cells = np.arange(len(space.degrees))
        self._terms = terms = Terms(dynamics, gradient, space, cells, scalars, disc.strains)
        self._steps = Correlation(space, terms.form, terms.filters, pairs)
        # Taking steps together spares only the traffic of filters, and of sums at every point.
        self.is_prompt = not (terms.filters.rows or terms.form.pointwise)
        steps = 1 if self.is_prompt else MOST_STEPS
        self._rooms = list(aligned_zeros(steps * pairs, disc.strains * space.size))
        self._forward: list[Array] = []
        self._of_start: dict[object, Correlation] = {}
        self._rows = range(terms.filters.rows)

    def start_shot(self) -> None:
        """Before a shot's last step."""
        self._steps.forget_future()

    def rooms(self, forward: list[Array] | None) -> Iterator[Array]:
        """Take in a step's forward strains. Returns the fields that must receive its adjoint ones.

        The forward ones are read by the next `catch_up`, at the latest. With None, only the
        filters are of use.
        """
        if len(self._forward) == len(self._rooms):
            self.catch_up()
        first = len(self._forward)
        rooms = self._rooms[first : first + self._pairs]
        self._forward += forward or rooms
        return iter(rooms)

    def catch_up(self) -> None:
        """Pair the strains that are waiting."""
        self._steps.add(self._forward, self._rooms[: len(self._forward)])
        self._forward = []

    def add_start(self, adjoint: Array, strain: Array, startup: dict[int, Array]) -> None:
        """Take in a product of the start: its two strains, and those with each startup weight."""
        self._pair("A", adjoint, strain)
        for weight, forward in startup.items():
            self._pair(("startup", weight), adjoint, forward)

    def add_initial(self, which: int, strain: Array) -> None:
        """After the first step, take in Q⁰ or else k Q'(0), from which the variables started."""
        if everywhere(self._space.comm, not strain.any()):
            return
        # The ranks may differ in their filters, and making a correlation is collective.
        for row in range(self._space.comm.allreduce(len(self._rows), max)):
            filtered = self._steps.filtered(row) if row in self._rows else strain
            self._pair(("initial", which, row), filtered, strain)

    def initial_stress(self, which: int) -> Array:
        """The Z for which ∫ Z·Q is what the lagged stresses make of a change Q of that strain."""
        terms, space = self._terms, self._space
        weights = terms.by_filter(lambda unit: unit.lagged * unit.initial_weights[which])
        stress = space.zeros(terms.form.components)
        for modulus, by_filter in zip(terms.coefficients, weights, strict=True):
            for number, weight in enumerate(by_filter):
                if weight.any():
                    filtered = self._steps.filtered(number)
                    modulus(space.weigh([weight[None]], [filtered]), out=stress, add=True)
        return stress

    def pull_back(self) -> None:
        """Add all that it has taken in to the gradient."""
        sums = [self._sums(group) for group in range(len(self._space.groups))]
        add_law(self._gradient, self._terms, sums, scale=-(self._dt**2))

    def _pair(self, key: object, adjoint: Array, forward: Array) -> None:
        if key not in self._of_start:
            self._of_start[key] = Correlation(self._space, self._terms.form)
        self._of_start[key].add([forward], [adjoint])

    def _sums(self, group: int) -> Sums:
        of_start = {key: found.sums(group)[0] for key, found in self._of_start.items()}

        def initial(which: int) -> Array | None:
            if ("initial", which, 0) not in of_start:
                return None
            return np.array([of_start["initial", which, row] for row in self._rows])

        of_steps = self._steps.sums(group)
        return Sums(
            of_A=of_steps[0] + of_start.get("A", 0),
            newest=of_steps[0],
            filtered=of_steps[1:],
            initial=(initial(0), initial(1)),
            startup=tuple(of_start.get(("startup", weight)) for weight in range(3)),
        )
