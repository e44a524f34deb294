"""Gaunt factors in arbitrary precision, from mpmath's hypergeometric function.

This checks `brpack_astropy.theory` by another route: there is no differential
equation here, and no formula is regrouped.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import common_shape
from .._core.constants import ALPHA
from .._core.pointwise import electron_arguments, warn_if_slow
from ._electron_ion.kernels import (
    Electron,
    digits_lost,
    kernels,
    matrix_element,
    recoil_range,
)
from ._electron_ion.methods import electron_formula

__all__ = ["electron_gaunt"]

_LARGEST_ETA = 100
_SECONDS_PER_POINT = 2.0


def electron_gaunt(
    p1: ArrayLike,
    w: ArrayLike,
    Z: ArrayLike = 1,
    method: str = "eh",
    digits: int = 30,
) -> Any:
    r"""Compute the Gaunt factor of one electron to any number of digits.

    Parameters
    ----------
    p1, w, Z : float, str, mpmath.mpf or array-like
        As for `brpack_astropy.theory.electron_gaunt`. A float stands for its exact
        binary value; pass ``"0.1"`` to mean one tenth.
    method : str
        Any of the :ref:`methods <methods>` but ``"draine"``.
    digits : int
        Significant digits, taking :math:`\alpha = 0.0072973525643` as exact.

    Returns
    -------
    mpmath.mpf or numpy.ndarray of them

    Notes
    -----
    ``"eh"``, ``"nr"``, ``"nr-corrected"`` and ``"kl"`` end at :math:`\eta_1 = 100`
    (:math:`p_1 \approx 7.3 \times 10^{-5} Z`), and raise `ValueError` beyond it: the
    hypergeometric series becomes too slow. One EH value takes about a second, and up
    to a minute near that limit or for a very soft photon.

    Examples
    --------
    >>> import mpmath
    >>> from brpack_astropy.theory import precise
    >>> mpmath.nstr(precise.electron_gaunt("0.5", "0.5", digits=20), 20)
    '1.1047774436936002993'
    """
    import mpmath  # slow to import, and needed nowhere else

    electron_formula(method)
    if not isinstance(digits, int | np.integer) or digits < 1:
        raise ValueError(f"digits must be a positive integer; got {digits!r}")
    arrays = {}
    for name, (value, interval) in electron_arguments(p1, w, Z).items():
        if getattr(value, "unit", None) not in (None, "") or np.ma.is_masked(value):
            raise TypeError(f"{name} must be a plain number; got {value!r}")
        arrays[name] = np.asarray(value).astype(object)
        interval.check(name, arrays[name].astype(float))
    result = np.empty(common_shape({k: v.shape for k, v in arrays.items()}), object)
    warn_if_slow(result.size * _SECONDS_PER_POINT, stacklevel=2)

    mp = mpmath.mp.clone()  # leaves the caller's precision alone
    for index, point in enumerate(np.broadcast(*arrays.values())):
        value = _one_value(mp, point, method, int(digits))
        result.flat[index] = mpmath.mp.make_mpf(value._mpf_)
    return result[()]


def _one_value(mp: Any, point: Any, method: str, digits: int) -> Any:
    mp.dps = 2 * digits + 40
    p1, w, Z = map(mp.mpf, point)
    if mp.isnan(p1 + w + Z):
        return mp.nan
    t1 = p1**2 / (1 + mp.hypot(1, p1))
    if w == 1 and method == "born":
        return mp.zero
    omega = w * t1
    # The tip is a limit, which this approaches to more than the digits asked for.
    t2 = (1 - w) * t1 or min(t1, ALPHA**2) * mp.mpf(10) ** -(digits + 5)
    mp.dps += digits_lost(float(mp.log10(omega)), float(mp.log10(t2)))

    first, second = (
        Electron.from_kinetic(t, mp.sqrt, mp.log) for t in (t2 + omega, t2)
    )
    strength = mp.mpf(repr(ALPHA)) * Z
    eta1, eta2 = (
        strength * (1 if method == "kl" else e.gamma) / e.p for e in (first, second)
    )
    boost1, boost2 = (-2 * mp.pi * e / mp.expm1(-2 * mp.pi * e) for e in (eta1, eta2))
    if method.startswith("kramers"):
        value = mp.one
    elif method in ("born", "bh"):
        value = _born(mp, first, second) * (boost2 / boost1 if method == "bh" else 1)
    elif eta1 > _LARGEST_ETA:
        raise ValueError(
            f"p1 = {float(p1)} and Z = {float(Z)} give eta1 = {float(eta1):.4g}, but "
            f"precise ends at {_LARGEST_ETA}; theory.electron_gaunt has no such limit"
        )
    elif method == "eh":
        value = boost1 * boost2 * _elwert_haug(mp, first, second, eta1, eta2, digits)
    else:
        excess = 4 * eta1 * eta2 / (eta2 - eta1) ** 2
        wave, slope = _wave(mp, eta1, eta2, excess, digits)
        value = mp.sqrt(3) / (2 * mp.pi) * boost1 * boost2 * excess * wave * slope
    if method.endswith("-corrected"):
        value *= first.gamma**2
    mp.dps = digits + 2
    return +value


def _born(mp: Any, first: Electron, second: Electron) -> Any:
    """Return ``eq:dsig_domega_BH``, as printed."""
    (g1, p1, l1), (g2, p2, l2) = first, second
    omega, gg, pp = g1 - g2, g1 * g2, p1 * p2
    log = mp.log((gg + pp - 1) / omega)
    braces = (1 + gg / p1**2) * l1 - (1 + gg / p2**2) * l2
    braces += omega * (1 + (gg + gg**2) / pp**2)
    rest = g2 * p2 * l1 / p1 + g1 * p1 * l2 / p2 - 2 * pp * l1 * l2
    rest += omega * log * braces - gg * (p1 / p2 + p2 / p1)
    return mp.sqrt(3) / mp.pi * (pp / 4 + gg * log + 3 * rest / 8)


def _wave(mp: Any, eta1: Any, eta2: Any, excess: Any, digits: int) -> tuple[Any, Any]:
    """Return G0 / (xi - 1) and dG0/du at xi = 1 + ``excess``."""
    a, b = mp.mpc(1, eta1), mp.mpc(1, eta2)
    twist = mp.mpc(0, (eta1 + eta2) / 2)
    factor = (1 + excess) ** twist * mp.exp(-mp.pi * eta1)
    x = -excess
    series = _hypergeometric(mp, a, b, 2, x, digits)
    derivative = _hypergeometric(mp, a + 1, b + 1, 3, x, digits) * a * b / 2
    slope = series * (1 + excess + twist * excess) + x * (1 + excess) * derivative
    return (factor * series).real, (factor * slope).real


def _hypergeometric(mp: Any, a: Any, b: Any, c: int, x: Any, digits: int) -> Any:
    if abs(b) < 1e5:
        with mp.workdps(digits + 15):  # mpmath adds the digits that the series loses
            return mp.hyp2f1(a, b, c, x, maxterms=10**6, maxprec=10**5)
    # Near the tip, mpmath's fixed-point sum never settles; but there x is tiny.
    with mp.workdps(digits + 15 + int(abs(b * x))):
        total, term, n = mp.zero, mp.one, 0
        while abs(term) > mp.eps:
            total += term
            term *= (a + n) * (b + n) * x / ((c + n) * (n + 1))
            n += 1
        return total


def _elwert_haug(
    mp: Any, first: Electron, second: Electron, eta1: Any, eta2: Any, digits: int
) -> Any:
    """Return g_EH / F."""
    least, width = recoil_range(first, second)
    end, full_precision = mp.log1p(width / least), mp.dps

    def integrand(position: Any) -> Any:
        with mp.workdps(full_precision):
            excess = mp.expm1(position * end)
            y = least * (1 + excess)
            a = Electron.from_kinetic(y, mp.sqrt, mp.log).ell
            wave = _wave(mp, eta1, eta2, excess, digits)
            return matrix_element(*kernels(first, second, y, a), eta1 + eta2, *wave) / y

    # mpmath's tolerance is absolute, so the integrand is scaled to order one.
    scale = max(integrand(mp.mpf(k) / 8) for k in range(1, 9))
    with mp.workdps(digits + 5):
        edges = mp.linspace(0, 1, 2 + int(end / 4 + eta1 / 8))
        value, error = mp.quad(
            lambda v: integrand(v) / scale, edges, method="gauss-legendre", error=True
        )
    if error > value * mp.mpf(10) ** -digits:
        raise ArithmeticError(f"the EH integral did not converge to {digits} digits")
    return 3 * mp.sqrt(3) / (8 * mp.pi) * end * scale * value
