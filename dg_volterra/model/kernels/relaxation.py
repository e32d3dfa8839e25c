"""What all named kernels offer."""

import abc
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import numpy.typing as npt

from ...base import checks
from ...base.arrays import Array
from .parameters import Cellwise, Derivative, Varies
from .plot import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RelaxationKernel(abc.ABC):
    """A memory kernel relative to the unrelaxed modulus: B(t, s) = −K(t − s) A.

    A new family of kernels is one subclass, and nothing else has to know of it:

    - If it is a finite sum of exponentials, subclass `Prony` and pass on g and tau.
    - If K(t) has a formula whose parameters are numbers, subclass `Kernel` and pass on K.
    - Otherwise subclass this class, as `PowerLaw` does. Keep each parameter as an attribute, from
      `Parameter.accept`. Write `exponentials`, which is all that a solver calls, and `_integral`
      and `_transform`, from which the curves follow. An `Objective` also needs `derivatives`.
    """

    def __repr__(self) -> str:
        public = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(public)})"

    @property
    def needs_horizon(self) -> bool:
        """Whether `exponentials` must know the final time, as a fit must."""
        return False

    @property
    def fields(self) -> list[Any]:
        """Its parameters that are UFL expressions, `fem.Constant`s or `fem.Function`s."""
        return fields_in(vars(self))

    @abc.abstractmethod
    def exponentials(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise
    ) -> tuple[Array, Array]:
        """Weights and times such that K(t) ≈ Σ g_i/tau_i exp(−t/tau_i). Not collective.

        A cell's terms depend on its own parameters alone, so not on the partition. Their number
        may differ between ranks, and a bad value in a cell raises only on the ranks that hold it.

        Args:
            dt: The time step.
            T: The final time. It may be None unless `needs_horizon`.
            tolerance: The bound on the error of ∫_0^t K, and of that integral's mean over
                (0, t), for t in [dt/10, T].
            cellwise: Evaluates a parameter that is not a number on the local cells.

        Returns:
            g and tau, each of shape (terms, cells) or (terms, 1). There may be no terms.
        """

    def derivatives(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise, varies: Varies
    ) -> Iterator[Derivative]:
        """Those of the `exponentials`, for each parameter that `varies`. Not collective."""
        raise NotImplementedError(f"{type(self).__name__} has no method `derivatives`")

    def for_gradients(self) -> Self:
        """The same kernel, with terms that are smooth in its parameters at their likely values."""
        return self

    @abc.abstractmethod
    def _integral(self, t: Array) -> Array:
        """∫_0^t K, for a flat array of t >= 0."""

    @abc.abstractmethod
    def _transform(self, omega: Array) -> Array:
        """The Laplace transform K̂ at iω, for a flat array of ω >= 0."""

    def _band(self) -> tuple[float, float]:
        """The frequencies that `plot` shows by default, in hertz."""
        return 1e-3, 1e3

    def relaxation(self, t: npt.ArrayLike) -> Any:
        """The stress under a unit strain held from time 0, over A: 1 − ∫_0^t K."""
        t = checked_times("t", t)
        return (1 - self._integral(t.ravel())).reshape(t.shape)[()]

    def modulus(self, omega: npt.ArrayLike) -> Any:
        """The complex modulus over A, 1 − K̂(iω), at angular frequency `omega`."""
        omega = checks.finite_numbers("omega", omega)
        modulus = (1 - self._transform(np.abs(omega).ravel())).reshape(omega.shape)
        return np.where(omega < 0, modulus.conj(), modulus)[()]

    def quality(self, omega: npt.ArrayLike) -> Any:
        """Q = Re M / Im M at angular frequency `omega`; inf where nothing is lost."""
        return quality_of(np.asarray(self.modulus(omega)))[()]

    def plot(
        self, path: str | os.PathLike[str] | None = None, band: tuple[float, float] | None = None
    ) -> "Figure":
        """Draw the relaxation function, the storage and loss moduli, and Q.

        Args:
            path: A file to save the figure to.
            band: The lowest and highest frequency f, in hertz. The times shown are 1/(2πf).

        Returns:
            A matplotlib figure of four panels.
        """
        low, high = self._band() if band is None else frequency_band(band)
        f = np.geomspace(low, high, 241)
        t = 1 / (2 * np.pi * f[::-1])
        modulus = self.modulus(2 * np.pi * f)
        figure = draw(self._title(), t, self.relaxation(t), f, modulus, quality_of(modulus))
        if path is not None:
            figure.savefig(path)
        return figure

    def _title(self) -> str:
        """The heading of a plot."""
        return repr(self)

    def _window(self, dt: float, T: float | None, tolerance: float) -> tuple[float, float]:
        """The times between which a fit must hold, with the arguments checked."""
        if T is None:
            raise ValueError(
                f"{type(self).__name__} is fitted by exponentials up to the final time: give T"
            )
        checks.positive("tolerance", tolerance)
        T = checks.positive("T", T)
        dt = checks.positive("dt", dt)
        return min(dt, T) / 10, T


def fields_in(value: Any) -> list[Any]:
    """The UFL objects in nested dicts and lists."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [field for part in value for field in fields_in(part)]
    return [value] if hasattr(value, "ufl_shape") else []


def checked_times(name: str, t: npt.ArrayLike) -> Array:
    """`t` as an array of finite times that are not negative."""
    t = checks.finite_numbers(name, t)
    if (t < 0).any():
        raise ValueError(f"{name} must not be negative, got {t.min()}")
    return t


def quality_of(modulus: Array) -> Array:
    """Re M / Im M, and inf where Im M = 0."""
    lossless = np.full(modulus.shape, np.inf)
    with np.errstate(over="ignore"):
        return np.divide(modulus.real, modulus.imag, out=lossless, where=modulus.imag != 0)


def frequency_band(band: Any) -> tuple[float, float]:
    """`band` as two increasing positive frequencies."""
    if np.shape(band) != (2,):
        raise ValueError(f"band must be (lowest, highest) in hertz, got {band!r}")
    low, high = (checks.positive("band", f) for f in band)
    if low >= high:
        raise ValueError(f"band must be (lowest, highest) with lowest < highest, got {band!r}")
    return low, high


def no_terms() -> tuple[Array, Array]:
    """The exponentials of a lossless material."""
    return np.zeros((0, 1)), np.ones((0, 1))
