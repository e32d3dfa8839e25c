"""A measured curve, and what makes it one curve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from .cells import MAX_ROWS

type Blame = Callable[[int, str], ValueError]


@dataclass(frozen=True)
class Curve:
    """A real modulus against seconds, or a complex one against hertz.

    `blame` makes the error for a point: it names a file's line, or an index.
    """

    x: Array
    modulus: Array
    unit: str | None
    blame: Blame

    @property
    def harmonic(self) -> bool:
        """Whether this is storage + i loss against frequency."""
        return np.iscomplexobj(self.modulus)

    def __post_init__(self) -> None:
        x, size = self.x, abs(self.modulus)
        name = "frequency" if self.harmonic else "time"
        self.refuse(~np.isfinite(x) | ~np.isfinite(size), "values must be finite")
        self.refuse(x < 0, f"{name} must not be negative")
        self.refuse(self.modulus.real <= 0, "the modulus must be positive")
        self.refuse(self.modulus.imag < 0, "the loss modulus must not be negative")
        stacked = "as in stacked isotherms. Keep one, or shift them into one sorted master curve"
        steps = np.sign(np.diff(x, prepend=x[0]))
        self.refuse(steps * steps[abs(steps).argmax()] < 0, f"the {name} turns back, {stacked}")
        _, first, place = np.unique(x, return_index=True, return_inverse=True)
        # Shifted segments may meet at a few points, where their moduli nearly agree.
        slack = 0.1 if len(first) > len(x) / 2 else 0
        self.refuse(
            abs(size / size[first][place] - 1) > slack,
            f"the {name} repeats with another modulus, {stacked}",
        )
        if len(first) < 3:
            raise self.blame(len(x) - 1, f"a fit needs 3 or more values of {name}")

    def refuse(self, faulty: Array, cause: str) -> None:
        """Raise at the first faulty point, if there is one."""
        if faulty.any():
            raise self.blame(int(faulty.argmax()), cause)


def from_arrays(arrays: list[Array], scale: float, unit: str | None) -> Curve:
    """The curve of (time, modulus) or (frequency, storage, loss); `scale` multiplies the first."""
    names = "time and modulus" if len(arrays) == 2 else "frequency, storage and loss"
    if any(array.dtype.kind not in "iuf" for array in arrays):
        raise TypeError(f"{names} must be arrays of real numbers; with a path, name the options")
    shapes = [array.shape for array in arrays]
    if len(set(shapes)) > 1 or len(shapes[0]) != 1 or not 0 < shapes[0][0] <= MAX_ROWS:
        raise ValueError(
            f"{names} must be 1-D arrays of one length, from 3 to {MAX_ROWS:,}; got shapes {shapes}"
        )
    x, modulus, *loss = (array.astype(float) for array in arrays)
    if loss:
        modulus = modulus.astype(complex)
        modulus.imag = loss[0]
    return Curve(x * scale, modulus, unit, lambda i, cause: ValueError(f"at index {i}: {cause}"))
