"""An isotropic solid's two moduli, or their two kernels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..base import checks
from .kernels import ConstantQ


@dataclass(frozen=True)
class Isotropic:
    """As `A` it makes u a displacement vector, in plane strain or 3D, and q its strain.

    As `B` it holds a kernel for each of A's two moduli: a named one, a function of t and s, or
    None. Each of the two may be a dict by region.

    Attributes:
        bulk: λ + 2μ/3, in plane strain too.
        shear: μ.
    """

    bulk: Any
    shear: Any
    _planar: bool = field(default=False, kw_only=True, repr=False)
    _waves: bool = field(default=False, kw_only=True, repr=False)

    @classmethod
    def planar(cls, bulk: Any, shear: Any) -> Self:
        """In plane strain, from the 2D bulk modulus λ + μ."""
        return cls(bulk, shear, _planar=True)

    @classmethod
    def from_young(cls, E: Any, nu: Any) -> Self:
        """From Young's modulus and Poisson's ratio."""

        def bulk(E: Any, nu: Any) -> Any:
            if isinstance(nu, int | float) and not -1 < checks.real("nu", nu) < 0.5:
                raise ValueError(f"nu must lie strictly between -1 and 0.5, got {nu}")
            return E / (3 - 6 * nu)

        return cls(_each(bulk, E, nu), _each(lambda E, nu: E / (2 + 2 * nu), E, nu))

    @classmethod
    def from_lame(cls, lam: Any, mu: Any) -> Self:
        """From Lamé's constants."""
        return cls(_each(lambda lam, mu: lam + 2 * mu / 3, lam, mu), mu)

    @classmethod
    def from_speeds(cls, vp: Any, vs: Any, rho: Any) -> Self:
        """From the unrelaxed wave speeds. The `Problem` needs the same rho."""
        bulk = _each(lambda vp, vs, rho: rho * (vp**2 - 4 * vs**2 / 3), vp, vs, rho)
        return cls(bulk, _each(lambda vs, rho: rho * vs**2, vs, rho))

    @classmethod
    def from_quality(
        cls, Qp: Any, Qs: Any, band: tuple[float, float], terms: int | None = None
    ) -> Self:
        """As `B`: P waves and S waves each have a `ConstantQ` over the band, in hertz.

        The bulk modulus takes the difference, and a pair that makes it gain energy is refused.
        """
        return cls(ConstantQ(Qp, band, terms), ConstantQ(Qs, band, terms), _waves=True)


def _each(formula: Callable[..., Any], *arguments: Any) -> Any:
    """The formula, region by region if any argument is a dict."""
    keys = [set(a) for a in arguments if isinstance(a, Mapping)]
    if not keys:
        return formula(*arguments)
    if any(other != keys[0] for other in keys):
        raise ValueError(
            f"dicts by region must have the same keys, got {' and '.join(map(str, keys))}"
        )
    first = next(a for a in arguments if isinstance(a, Mapping))
    return {
        key: formula(*(a[key] if isinstance(a, Mapping) else a for a in arguments)) for key in first
    }
