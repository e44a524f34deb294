"""The ions of a plasma, as the arguments ``Z`` and ``ions`` describe them.

Every form of those arguments becomes a `Mixture`, which is a list of groups. The ions
of a group are in fixed proportions, so one table of the Gaunt factor serves them all:

    sum_i n_i Z_i^2 g_i = n <Z^2> sum_i share_i g_i,    share_i = n_i Z_i^2 / (n <Z^2>),

where n = sum_i n_i, and <> is the mean over the group's ions.

    Argument                        Groups           What may differ between points
    Z                               one              the charge
    a preset, or a dict of numbers  one              nothing
    a dict of arrays or densities   one per charge   the abundance of each group

The last column is the mixture's ``operands``. Long arrays are evaluated in blocks, and
the ``composition`` is the list of plain arrays with one block of each operand.
"""

import math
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
# A dict is recognised as a preset by its numbers, so that any copy of one is too.
_PRESET_NAMES = {frozenset(each.items()): name for name, each in _PRESETS.items()}


class BareNuclei(dict[float, float]):
    """A dict of ions that is not taken for a preset, even with the numbers of one.

    The reader of saved models uses it, since a file stores a preset by its name.
    """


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


class IonGroup(NamedTuple):
    """Ions in fixed proportions, which share one table of the Gaunt factor."""

    blend: Blend  # each charge with its share, or None if Z differs between points
    charge: CheckedArray  # <Z>
    spread: float = 1.0  # <Z^2> / <Z>^2
    hydrogen: float = 0.0  # the fraction of its ions that are protons


class GroupDensity(NamedTuple):
    """How much there is of one group, in a block of points."""

    group: IonGroup
    Z: Array  # <Z>
    factors: tuple[Array, ...]  # kept apart, since their product may overflow
    # If so, the product counts the electrons that the ions gave up, <Z> for each.
    counts_electrons: bool


class Mixture(NamedTuple):
    """All the ions of a plasma."""

    groups: tuple[IonGroup, ...]
    # The relative number of each group. Ions in fixed proportions need none.
    abundances: tuple[CheckedArray, ...] = ()
    helium: float = 0.0  # the fraction of the ions that are He+
    preset: str | None = None  # its name, even if it was given as a dict

    @property
    def operands(self) -> list[CheckedArray]:
        """The arrays that may differ between points."""
        return list(self.abundances) or [self.charge]

    @property
    def charge(self) -> CheckedArray:
        """The mean charge of ions in fixed proportions, such as those of a model."""
        (group,) = self.groups
        return group.charge

    @property
    def blend(self) -> Blend:
        """The charges and shares of ions in fixed proportions."""
        (group,) = self.groups
        return group.blend

    @property
    def hydrogen(self) -> float:
        """The fraction of protons among ions in fixed proportions."""
        (group,) = self.groups
        return group.hydrogen

    @property
    def charges(self) -> list[Array]:
        """The charge of every kind of ion."""
        charges = []
        for group in self.groups:
            if group.blend is None:
                charges.append(group.charge.values)
            else:
                charges += [np.float64(Z) for Z, _ in group.blend]
        return charges

    def by_group(
        self,
        factors: tuple[Array, ...],
        counts_electrons: bool,
        composition: Sequence[Array],
    ) -> list[GroupDensity]:
        """Divide a total, the product of ``factors``, among the groups.

        The total is proportional to the density of all the ions or, if it
        ``counts_electrons``, to that of the electrons which make the gas neutral.
        The composition may be empty if nothing differs between points.
        """
        if not self.abundances:
            (group,) = self.groups
            (Z,) = composition or [group.charge.values]
            return [GroupDensity(group, Z, factors, counts_electrons)]

        charges = self.charges
        weights = composition
        if counts_electrons:
            weights = [n * Z for n, Z in zip(composition, charges, strict=True)]
        total = reduce(np.multiply, factors)
        norm = reduce(np.add, weights)
        if np.any((norm == 0) & (total > 0)):
            raise ValueError(
                "ions must hold a positive relative number wherever there is gas"
            )
        scale = total / np.where(norm == 0, 1.0, norm)
        return [
            GroupDensity(group, Z, (scale, abundance), counts_electrons=False)
            for group, Z, abundance in zip(
                self.groups, charges, composition, strict=True
            )
        ]

    def by_charge(
        self, n_e: Array, n_i: Array, composition: Sequence[Array]
    ) -> list[tuple[Array, Array]]:
        """Return each charge with its density. If n_i is None, the gas is neutral."""
        total = n_e if n_i is None else n_i
        densities = []
        for part in self.by_group((total,), n_i is None, composition):
            n = math.prod(part.factors)
            if part.counts_electrons:
                n = n / part.Z
            if part.group.blend is None:
                densities.append((part.Z, n))
                continue
            mean_square = part.group.spread * part.Z**2
            for Z, share in part.group.blend:
                densities.append((np.float64(Z), n * (share * mean_square / Z**2)))
        return densities

    def group_densities(
        self, n_e: CheckedArray, n_i: CheckedArray | None = None
    ) -> list[CheckedArray | None]:
        """Return ``n_i`` for each group, as a whole array and not a block.

        It stays None for the only group of a neutral gas.
        """
        if not self.abundances:
            return [n_i]

        def density(index: int, total: Array, *composition: Array) -> Array:
            parts = self.by_group((total,), n_i is None, composition)
            return math.prod(parts[index].factors)

        operands = n_e if n_i is None else n_i, *self.abundances
        return [
            CheckedArray.derived("ions", evaluate(partial(density, index), *operands))
            for index in range(len(self.groups))
        ]

    def protons_per_electron(self) -> CheckedArray:
        """Return n_p / n_e in neutral gas, which must have hydrogen at every point."""
        densities = self.group_densities(CheckedArray.constant("n_e", 1.0))
        for group, ratio in zip(self.groups, densities, strict=True):
            if ratio is None:
                ratio = CheckedArray.constant("ions", group.hydrogen / group.charge.low)
            if group.hydrogen and not ratio.low <= 0:
                return ratio
        raise ValueError(
            "Z or ions must include hydrogen, which has charge 1, everywhere"
        )


def read_mixture(Z: Any, ions: Ions) -> Mixture:
    """Check ``Z`` and ``ions``. If both are None, the ions are protons."""
    if ions is None:
        return Mixture((read_charge(Z),))
    if Z is not None:
        raise ValueError(f"give Z or ions, not both; got Z={Z!r} and ions={ions!r}")
    if isinstance(ions, str):
        return _preset(ions)
    if isinstance(ions, Mapping) and (mixture := _read_varying(ions)):
        return mixture
    pairs = read_ions(ions)
    name = _PRESET_NAMES.get(frozenset((Z, number) for Z, number in pairs if number))
    if name and type(ions) is not BareNuclei:
        return _preset(name)
    return Mixture((_group_of_numbers(pairs),))


def read_charge(Z: Any) -> IonGroup:
    """Check ``Z``, which may be an array. None means protons."""
    if Z is None or isinstance(Z, int | float):
        return _group_of_scalar(1 if Z is None else Z)
    return _group_of_charge(read("Z", Z, ION_CHARGE))


def _read_varying(ions: Mapping[Any, Any]) -> Mixture | None:
    """Check a dict of arrays or densities. Return None if it holds plain numbers."""
    charges = [read_one("a charge in ions", each, ION_CHARGE) for each in ions]
    units = (getattr(number, "unit", None) for number in ions.values())
    are_densities = any(DENSITY.unit.is_equivalent(unit or "") for unit in units)
    spec = DENSITY if are_densities else RELATIVE_AMOUNT
    abundances = tuple(
        read(f"the relative number in ions[{charge:g}]", number, spec)
        for charge, number in zip(charges, ions.values(), strict=True)
    )
    if are_densities or any(each.raw.ndim for each in abundances):
        return Mixture(tuple(map(_group_of_scalar, charges)), abundances)
    return None


def read_ions(ions: Any) -> tuple[tuple[float, float], ...]:
    """Check a dict of plain numbers, and return pairs of a charge and its number."""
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
    # An empty array has extremes of NaN, so it gives None too.
    if low != high or (Z.ndim and np.isnan(Z).any()):
        return None
    return ((low, 1.0),)


def _group_of_charge(charge: CheckedArray) -> IonGroup:
    blend = blend_of(charge.values) if charge.low == charge.high else None
    return IonGroup(blend, charge, hydrogen=float(blend == HYDROGEN))


# Without these three caches, a call on scalars takes 1.25 to 1.85 times as long.
# Their sizes are not critical.
@lru_cache(maxsize=64, typed=True)
def _group_of_scalar(Z: float) -> IonGroup:
    return _group_of_charge(read("Z", Z, ION_CHARGE))


@lru_cache(maxsize=64)
def _group_of_numbers(pairs: tuple[tuple[float, float], ...]) -> IonGroup:
    charges, numbers = np.array(sorted((Z, n) for Z, n in pairs if n)).T
    numbers = numbers / numbers.max()  # so that their sum cannot overflow
    fractions = numbers / numbers.sum()
    mean = fractions @ charges
    mean_square = fractions @ charges**2
    shares = fractions * charges**2 / mean_square
    return IonGroup(
        blend=tuple(zip(charges.tolist(), shares.tolist(), strict=True)),
        charge=CheckedArray.constant("ions", mean),
        spread=float(mean_square / mean**2),
        hydrogen=float(fractions[charges == 1].sum()),
    )


@lru_cache(maxsize=len(_PRESETS))
def _preset(name: str) -> Mixture:
    numbers = ion_preset(name)
    total = sum(numbers.values())
    # A preset has one proton. Any further ions of charge 1 are He+.
    group = _group_of_numbers(tuple(numbers.items()))._replace(hydrogen=1 / total)
    return Mixture((group,), helium=(numbers[1] - 1) / total, preset=name)
