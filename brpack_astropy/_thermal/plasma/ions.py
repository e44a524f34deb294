"""The ions of a plasma: one charge, an array of charges, or a mixture."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._core.arguments import (
    DENSITY,
    ION_CHARGE,
    RELATIVE_AMOUNT,
    CheckedArray,
    read,
    read_one,
)
from ..._core.arrays import Array, extremes
from ..._core.blocks import evaluate
from ..._core.domain import check_choice
from ...tables._family import HYDROGEN, Blend

Ions: TypeAlias = Mapping[float, Any] | Mapping[int, Any] | str | None

# log10(n / n_H) + 12 from H to Zn: Asplund et al. 2009, ARA&A 47, 481, photosphere.
_SOLAR_DEX = (
    *(12.00, 10.93, 1.05, 1.38, 2.70, 8.43, 7.83, 8.69, 4.56, 7.93),
    *(6.24, 7.60, 6.45, 7.51, 5.41, 7.12, 5.50, 6.40, 5.03, 6.34),
    *(3.15, 4.95, 3.93, 5.64, 5.43, 7.50, 4.99, 6.22, 4.19, 4.56),
)
_SOLAR = {float(z): 10 ** (dex - 12) for z, dex in enumerate(_SOLAR_DEX, 1)}
# Atomic masses from H to Kr, in u: the commonest isotope of H, and standard weights.
ATOMIC_MASSES = (
    *(1.007825, 4.0026, 6.94, 9.012, 10.81, 12.011, 14.007, 15.999, 18.998, 20.180),
    *(22.990, 24.305, 26.982, 28.085, 30.974, 32.06, 35.45, 39.95, 39.098, 40.078),
    *(44.956, 47.867, 50.942, 51.996, 54.938, 55.845, 58.933, 58.693, 63.546, 65.38),
    *(69.723, 72.630, 74.922, 78.971, 79.904, 83.798),
)
_HELIUM_NUCLEONS = 0.2467  # 4 n_He / n_b: Planck 2018 VI, A&A 641, A6, from BBN

# Saved models name their preset, so these numbers must never change.
_PRESETS = {
    "primordial": {1.0: 1.0, 2.0: _HELIUM_NUCLEONS / (4 * (1 - _HELIUM_NUCLEONS))},
    "solar": _SOLAR,
    "hii": {1.0: 1.0 + _SOLAR[2.0]},
}
# A preset is known by its numbers, which survive any way of copying a dict.
_PRESET_NAMES = {frozenset(each.items()): name for name, each in _PRESETS.items()}


class BareNuclei(dict[float, float]):
    """A mixture that is not taken for a preset, even if it has the numbers of one."""


def ion_preset(name: str) -> dict[float, float]:
    """Return a named mixture as ``{charge: ions per hydrogen nucleus}``.

    Parameters
    ----------
    name : {"primordial", "solar", "hii"}
        ``"primordial"`` is bare H and He, with :math:`4 n_{He} / n_b = 0.2467`
        (Planck 2018 VI). ``"solar"`` is bare H to Zn, in the photospheric abundances
        of Asplund et al. (2009). ``"hii"`` is H+ with solar helium as He+.

    Returns
    -------
    dict
        A copy. As ``ions``, any dict with exactly these numbers means the same as the
        name. Once edited, it is a mixture of your own: a charge of 1 then means
        protons, and recombination takes every ion for a bare nucleus.

    Examples
    --------
    >>> import brpack_astropy as brpack
    >>> print(f"{brpack.ion_preset('primordial')[2]:.4f}")
    0.0819
    """
    return dict(_PRESETS[check_choice("ions", name, _PRESETS)])


def mean_mass(preset: str | None) -> float:
    """Return the mass for each ion of a preset, or else of hydrogen, in u."""
    elements = _PRESETS[preset] if preset else {1.0: 1.0}
    if preset == "hii":
        elements = {1.0: 1.0, 2.0: _SOLAR[2.0]}
    masses = [ATOMIC_MASSES[int(number) - 1] for number in elements]
    return float(np.average(masses, weights=list(elements.values())))


class Mixture(NamedTuple):
    """The ions, reduced to what emission needs."""

    blend: Blend
    charge: CheckedArray  # the mean over the ions
    spread: float = 1.0  # <Z^2> / <Z>^2
    hydrogen: float = 0.0  # the fraction of ions that are protons
    helium: float = 0.0  # and that which is He+
    preset: str | None = None  # its name, however it was given

    @property
    def operands(self) -> list[CheckedArray]:
        """What may differ between points."""
        return [self.charge]

    @property
    def charges(self) -> list[Array]:
        return [np.float64(Z) for Z, _ in self.blend or ()] or [self.charge.values]

    def by_charge(
        self, n_e: Array, n_i: Array, composition: Sequence[Array]
    ) -> list[tuple[Array, Array]]:
        """Return each charge with its density, given blocks of the `operands`."""
        mean = composition[0] if composition else self.charge.values
        total = n_e / mean if n_i is None else n_i
        if self.blend is None:
            return [(mean, total)]
        mean_square = self.spread * mean**2  # of which the blend holds the shares
        return [
            (np.float64(Z), total * (share * mean_square / Z**2))
            for Z, share in self.blend
        ]


class Species(NamedTuple):
    """Ions whose relative numbers differ from point to point."""

    mixtures: list[Mixture]  # each of one charge
    operands: list[CheckedArray]  # their relative numbers
    helium: float = 0.0
    preset: None = None

    @property
    def charges(self) -> list[Array]:
        return [each.charge.values for each in self.mixtures]

    def by_charge(
        self, n_e: Array, n_i: Array, composition: Sequence[Array]
    ) -> list[tuple[Array, Array]]:
        """Return each charge with its density, given blocks of the `operands`."""
        total = n_e if n_i is None else n_i
        each_ion = self._for_each(total, composition, n_i is None)
        return [
            (Z, each_ion * amount)
            for Z, amount in zip(self.charges, composition, strict=True)
        ]

    def densities(
        self, total: CheckedArray, *, is_of_electrons: bool
    ) -> list[CheckedArray]:
        """Share out a density of ions, or that of the electrons which they free."""

        def density(k: int, total: Array, *amounts: Array) -> Array:
            return self._for_each(total, amounts, is_of_electrons) * amounts[k]

        return [
            CheckedArray.derived(
                "ions", evaluate(partial(density, k), total, *self.operands)
            )
            for k in range(len(self.mixtures))
        ]

    def _for_each(
        self, total: Array, amounts: Sequence[Array], is_of_electrons: bool
    ) -> Array:
        weights = self.charges if is_of_electrons else None
        return pairs_for_each([total], amounts, weights)


def pairs_for_each(
    pairs: Sequence[Array], amounts: Sequence[Array], charges: list[Array] | None
) -> Array:
    """Return the pairs for a relative number of one: of neutral gas, given charges."""
    if charges is not None:
        amounts = [n * Z for n, Z in zip(amounts, charges, strict=True)]
    total = reduce(np.add, amounts)
    all_pairs = reduce(np.multiply, pairs)
    if np.any((total == 0) & (all_pairs > 0)):
        raise ValueError(
            "ions must hold a positive relative number wherever there is gas"
        )
    return all_pairs / np.where(total == 0, 1.0, total)


def read_composition(Z: Any, ions: Ions) -> Mixture | Species:
    """Check ``Z`` and ``ions``, whose relative numbers may be arrays."""
    if Z is None and isinstance(ions, Mapping):
        charges = [read_one("a charge in ions", each, ION_CHARGE) for each in ions]
        units = (getattr(number, "unit", None) for number in ions.values())
        are_densities = any(DENSITY.unit.is_equivalent(unit or "") for unit in units)
        kind = DENSITY if are_densities else RELATIVE_AMOUNT
        amounts = [
            read(f"the relative number in ions[{charge:g}]", number, kind)
            for charge, number in zip(charges, ions.values(), strict=True)
        ]
        if are_densities or any(amount.raw.ndim for amount in amounts):
            return Species(list(map(_single, charges)), amounts)
    return read_mixture(Z, ions)


def read_mixture(Z: Any, ions: Ions = None) -> Mixture:
    """Check ``Z`` and ``ions``. Neither means hydrogen."""
    if ions is None:
        if Z is None or isinstance(Z, int | float):
            return _single(1 if Z is None else Z)
        return _of_charge(read("Z", Z, ION_CHARGE))
    if Z is not None:
        raise ValueError(f"give Z or ions, not both; got Z={Z!r} and ions={ions!r}")
    if isinstance(ions, str):
        return _preset(ions)
    pairs = read_ions(ions)
    name = _PRESET_NAMES.get(frozenset(pair for pair in pairs if pair[1]))
    return _mixture(pairs) if not name or type(ions) is BareNuclei else _preset(name)


def read_ions(ions: Any) -> tuple[tuple[float, float], ...]:
    """Return a checked mixture as pairs of plain numbers."""
    if not isinstance(ions, Mapping):
        raise TypeError(
            "ions must be {charge: relative number} or one of "
            f"{', '.join(map(repr, _PRESETS))}; got {ions!r}"
        )
    if any(np.ndim(number) for number in ions.values()):
        raise ValueError(
            "a model has one mixture, so each relative number in ions must be a single "
            "value. The functions take arrays."
        )
    pairs = tuple(
        (
            read_one("a charge in ions", charge, ION_CHARGE),
            read_one("a relative number in ions", number, RELATIVE_AMOUNT),
        )
        for charge, number in ions.items()
    )
    if not any(number for _, number in pairs):
        raise ValueError(f"ions must hold a positive relative number; got {ions!r}")
    return pairs


def blend_of(Z: Array) -> Blend:
    """Return the blend of one charge, or None if it differs from point to point."""
    low, high = extremes(Z)
    if low != high or (Z.ndim and np.isnan(Z).any()):  # so too if it is empty
        return None
    return ((low, 1.0),)


def _of_charge(charge: CheckedArray) -> Mixture:
    blend = blend_of(charge.values) if charge.low == charge.high else None
    return Mixture(blend, charge, hydrogen=float(blend == HYDROGEN))


@lru_cache(maxsize=64, typed=True)
def _single(Z: float) -> Mixture:
    return _of_charge(read("Z", Z, ION_CHARGE))


@lru_cache(maxsize=len(_PRESETS))
def _preset(name: str) -> Mixture:
    mixture = _mixture(tuple(ion_preset(name).items()))
    # Presets count per hydrogen nucleus, and He+ has the charge of a proton.
    numbers = _PRESETS[name]
    total = sum(numbers.values())
    helium = (numbers[1] - 1) / total
    return mixture._replace(hydrogen=1 / total, helium=helium, preset=name)


@lru_cache(maxsize=64)
def _mixture(pairs: tuple[tuple[float, float], ...]) -> Mixture:
    charges, numbers = np.array(sorted(pair for pair in pairs if pair[1])).T
    numbers = numbers / numbers.max()
    fractions = numbers / numbers.sum()
    mean, mean_square = fractions @ charges, fractions @ charges**2
    shares = fractions * charges**2 / mean_square
    return Mixture(
        tuple(zip(charges.tolist(), shares.tolist(), strict=True)),
        CheckedArray.constant("ions", mean),
        float(mean_square / mean**2),
        float(fractions[charges == 1].sum()),
    )
