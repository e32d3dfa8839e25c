"""`fit_prony`: the fewest non-negative terms that follow a measurement."""

import os

import numpy as np
import numpy.typing as npt

from ...base.checks import count, one_of, positive
from ...model.kernels import Prony
from .curve import Curve, from_arrays
from .measured import from_table
from .spectrum import Fitter, Spectrum
from .table import Columns, read_table
from .text import PathLike, read_text
from .units import FREQUENCY, MODULUS, TIME


class FittedProny(Prony):
    """A `Prony` that came from measurements.

    Attributes:
        instantaneous: The modulus at t = 0, in the unit of the data.
        unit: That unit, such as `"MPa"`, or None if nothing stated it.
        misfit: The root mean square of the relative errors.
    """

    def __init__(self, fit: Spectrum, size: float, unit: str | None) -> None:
        total = fit.weights.sum()
        # Without a long-term modulus, rounding must not lift the sum of the weights above 1.
        super().__init__(fit.weights[1:] / (total * (1 + 1e-14)), np.exp(fit.log_tau))
        self.instantaneous = float(total * size)
        self.unit = unit
        self.misfit = fit.misfit


def fit_prony(
    source: PathLike | npt.ArrayLike,
    modulus: npt.ArrayLike | None = None,
    loss: npt.ArrayLike | None = None,
    /,
    *,
    terms: int | None = None,
    tolerance: float | None = None,
    relative_to: str = "magnitude",
    columns: Columns | None = None,
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    modulus_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> FittedProny:
    """Fit non-negative Prony terms to a relaxation curve, or to storage and loss moduli.

    Call it as `fit_prony(path)`, `fit_prony(time, modulus)` or
    `fit_prony(frequency, storage, loss)`. By default, terms are added until the misfit is 0.2% of
    the fraction by which the data relax, and only those that stand out from the scatter are kept.
    Not collective: each rank reads and fits by itself.

    Args:
        source: A delimited file, or the times, or the frequencies; at most 20,000 rows.
        modulus: The relaxation or storage modulus.
        loss: The loss modulus.
        terms: The most terms to use.
        tolerance: The misfit to reach, with as few terms as the search finds.
        relative_to: What errors in storage and loss are divided by: the `"magnitude"` of the
            complex modulus, or `"each"` by itself, which follows a small loss more closely.
        columns: What each column of the file holds: `"time"` and `"modulus"`, or `"frequency"`,
            `"storage"` and `"loss"`, with None for a column to skip.
        time_unit: The unit of time, where the data have none or an unknown one. Seconds by default.
        frequency_unit: Likewise. Hertz by default.
        modulus_unit: Likewise. It is reported, not converted.
        decimal: The file's decimal mark, `"."` or `","`, where its numbers do not show it.
        encoding: The code page of a file that is neither Unicode nor Windows-1252.

    Returns:
        A `Prony` in seconds, which also has `instantaneous`, its `unit`, and `misfit`.

    Raises:
        ValueError: The data are faulty, ambiguous or not one curve, or `tolerance` is out of reach.
    """
    terms = None if terms is None else count("terms", terms)
    tolerance = None if tolerance is None else positive("tolerance", tolerance)
    one_of("relative_to", relative_to, ("magnitude", "each"))
    scale = TIME.given(time_unit) * FREQUENCY.given(frequency_unit)
    MODULUS.given(modulus_unit)
    if modulus is None and loss is None and isinstance(source, str | os.PathLike):
        table = read_table(read_text(source, encoding), decimal)
        curve = from_table(table, columns, time_unit, frequency_unit, modulus_unit)
    elif modulus is None or (columns, decimal, encoding) != (None, None, None):
        raise TypeError(
            "fit_prony takes a path, (time, modulus) or (frequency, storage, loss); "
            "columns=, decimal= and encoding= go with a path"
        )
    else:
        arrays = [np.asarray(array) for array in (source, modulus, loss) if array is not None]
        curve = from_arrays(arrays, scale, modulus_unit)
    if (time_unit if curve.harmonic else frequency_unit) is not None:
        right = "frequency" if curve.harmonic else "time"
        raise ValueError(f"these data are against {right}, so their unit is {right}_unit=")

    if each := curve.harmonic and relative_to == "each":
        curve.refuse(curve.modulus.imag == 0, 'relative_to="each" needs a positive loss modulus')
    fitter = Fitter(curve, each)
    fit = _select(curve, fitter, terms, tolerance)
    return FittedProny(fitter.polish(fit.log_tau, 1e-10), fitter.size, curve.unit)


def _select(curve: Curve, fitter: Fitter, terms: int | None, tolerance: float | None) -> Spectrum:
    """The first fit within the tolerance or, without one, the best that the data support."""
    relaxed = np.ptp(abs(curve.modulus)) / fitter.size
    goal = tolerance or (1e-10 if terms else max(2e-3 * relaxed, 1e-10))
    fits = []
    for fit in fitter.spectra():
        if terms and len(fit.log_tau) > terms:
            break
        fits.append(fit)
        if fit.misfit <= goal and len(fit.log_tau):
            break
    best, n = fits[-1], len(fits[-1].residual)
    if tolerance is None:
        # Schwarz's criterion. A time is picked from many, so it counts as two parameters.
        best = min(
            fits, key=lambda f: 2 * n * np.log(f.misfit + 1e-12) + 3 * len(f.log_tau) * np.log(n)
        )
    if not len(best.log_tau):
        raise curve.blame(0, "the modulus does not relax; is it creep, or are the columns swapped?")
    if tolerance and best.misfit > tolerance:
        raise ValueError(
            f"tolerance={tolerance:g} is out of reach: the best misfit is {best.misfit:.3g}, "
            f"with {len(best.log_tau)} terms"
        )
    return best
