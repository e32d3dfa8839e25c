"""What the kernels share that are given by their quality factor over a band."""

import abc
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl

from ...base import checks
from ...base.arrays import Array
from ...symbolic.quotients import divided
from ..data import cell_by_cell, region_by_region
from .parameters import Cellwise, Derivative, Parameter, Varies, equals, slope
from .prony import ExponentialSum
from .relaxation import no_terms

QUALITY = Parameter("Q", "be positive (inf is lossless)", lambda Q: Q > 0)

_ALL_BUT_LOSSLESS = 1e20
"""From this Q on, the derivatives of the weights by 1/Q are the same to rounding."""


class QualityKernel(ExponentialSum):
    """A Prony series that follows from one number Q in each cell.

    Attributes:
        Q: As `QUALITY` has accepted it.
        band: The lowest and highest frequency, in hertz.
    """

    Q: Any
    band: tuple[float, float]

    @abc.abstractmethod
    def _distinct_series(self, Q: Array) -> tuple[Array, Array]:
        """g and tau, with a column for each Q."""

    @property
    def g(self) -> Array:
        """The weights, if Q is the same everywhere."""
        return self._uniform()[0]

    @property
    def tau(self) -> Array:
        """The relaxation times, if Q is the same everywhere."""
        return self._uniform()[1]

    def unrelaxed_modulus(self, speed: Any, frequency: float, rho: Any = 1.0) -> Any:
        """The A for which waves of `frequency`, in hertz, have the phase speed `speed`.

        It is rho · (speed · Re (M/A)^(−1/2))², for this kernel's complex modulus M there.

        Args:
            speed: The phase speed: a number, a `fem.Function`, a UFL expression, or a dict of
                these by region.
            frequency: Where the speed is meant.
            rho: The density, in the same forms.

        Returns:
            A number if Q, `speed` and `rho` are numbers, and otherwise a UFL expression; or a
            dict of these if any of the three is a dict. If Q is a field, the call is collective,
            and the result holds for the values that Q has now.
        """
        frequency = checks.positive("frequency", frequency)

        def slowness(Q: Array) -> Array:
            # A field may hold anything outside the kernel's region. Inside, a run checks it.
            Q = np.where(QUALITY.allows(Q), Q, np.inf)
            # The wavenumber is ω sqrt(rho / M), and the phase speed is ω over its real part.
            return (self.moduli(Q, frequency) ** -0.5).real

        def modulus(Q: Any, speed: Any, rho: Any) -> Any:
            speed = _positive_or_field("speed", speed)
            rho = _positive_or_field("rho", rho)
            if isinstance(Q, float):
                unrelaxed_speed = speed * slowness(np.array([Q])).item()
            elif isinstance(Q, ufl.core.expr.Expr):
                unrelaxed_speed = speed * cell_by_cell("Q", Q, slowness)
            else:
                raise TypeError(f"Q must be a number, a fem.Function or UFL, got {Q!r}")
            # Unlike a square, this keeps a negative speed, such as a grid's mark for missing
            # data, from passing as a positive A.
            return rho * (unrelaxed_speed * abs(unrelaxed_speed))

        return region_by_region(modulus, Q=self.Q, speed=speed, rho=rho)

    def moduli(self, Q: Array, frequency: float) -> Array:
        """M/A at a frequency in hertz, for this band and these terms with each value of `Q`."""
        g, tau = self._series(Q)
        return 1 - (g / (1 + 2j * np.pi * frequency * tau)).sum(axis=0)

    def exponentials(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise
    ) -> tuple[Array, Array]:
        """The best series for each cell's Q. The series is the kernel, so this is exact."""
        if equals(self.Q, math.inf):
            return no_terms()
        return self._series(QUALITY.on_cells(self.Q, cellwise), squeeze=True)

    def derivatives(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise, varies: Varies
    ) -> Iterator[Derivative]:
        """They are by 1/Q, in which the terms are smooth up to a lossless material."""
        if varies(self.Q):
            Q = QUALITY.on_cells(self.Q, cellwise)
            distinct, place = np.unique(np.minimum(Q, _ALL_BUT_LOSSLESS), return_inverse=True)
            g, tau = self._slopes(distinct)
            loss = region_by_region(_loss, Q=self.Q)
            yield Derivative(loss, g[:, place], None if tau is None else tau[:, place])

    def _slopes(self, Q: Array) -> tuple[Array, Array | None]:
        """The derivatives of g and tau by 1/Q, from differences that are good to 1e-11."""
        g, tau = Q * slope(lambda change: np.array(self._distinct_series(Q / (1 + change))), 1e-4)
        return g, tau

    def _series(self, Q: Array, squeeze: bool = False) -> tuple[Array, Array]:
        """g and tau, with a column for each Q. With `squeeze`, one column serves if all agree."""
        distinct, place = np.unique(Q, return_inverse=True)
        g, tau = self._distinct_series(distinct)
        if squeeze and len(distinct) == 1:
            return g, tau
        return g.take(place, axis=1), tau.take(place, axis=1)

    def _uniform(self) -> tuple[Array, Array]:
        g, tau = self._series(np.array([QUALITY.uniform(self.Q)]))
        return g[:, 0], tau[:, 0]

    def _band(self) -> tuple[float, float]:
        return self.band[0] / 4, self.band[1] * 4


def _positive_or_field(name: str, value: Any) -> Any:
    return value if isinstance(value, ufl.core.expr.Expr) else checks.positive(name, value)


def _loss(Q: Any) -> Any:
    return 1 / Q if isinstance(Q, float) else divided(1, Q)
