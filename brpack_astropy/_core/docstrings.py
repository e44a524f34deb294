"""Descriptions of the arguments that many functions and models share."""

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_SHARED = {
    "frequency": """frequency : Quantity
    Any positive frequency, wavelength, energy or wavenumber.""",
    "temperature": """temperature : Quantity
    Electron temperature, or kT as an energy, from 1 K to 15.33 MeV.""",
    "kinetic_energy": """kinetic_energy : Quantity
    Energy of the electron before emission, from 6.388e-10 eV to 510.4 MeV.""",
    "densities": """n_e : Quantity
    Number density of electrons.
n_i : Quantity, optional
    Number density of all ions together. By default the plasma is neutral.""",
    "emission_measure": r"""emission_measure : Quantity
    :math:`\int n_e^2 \, dl` through a neutral plasma, for example in pc / cm6.""",
    "Z": """Z : float or array-like, optional
    Charge of the ions, any real number from 1 to 36.""",
    "ions": """Z : float or array-like, optional
    Charge of the ions, any real number from 1 to 36. The default is hydrogen.
ions : dict or str, optional
    In place of ``Z``, a mixture: ``{charge: relative number}``, or a name that
    `~brpack_astropy.ion_preset` knows.""",
    "method": """method : str, optional
    One of the :ref:`methods <methods>`. The default is Elwert-Haug.""",
    "background": """background : Quantity, optional
    What shines through from behind: a specific intensity, or a Rayleigh-Jeans
    brightness temperature.""",
    "output": """output_unit : Unit, optional
    Unit of the result. A fit sets it to the unit of the data.""",
    "kelvin": """kelvin : {"rayleigh-jeans", "cmb"}, optional
    What plain kelvin mean for a brightness. A unit such as ``K_CMB`` settles it: see
    :ref:`kelvin`.""",
    "model": """**kwargs
    ``fixed``, ``tied``, ``bounds``, ``name``, ``meta`` and ``n_models``, as for any
    `~astropy.modeling.Model`.""",
}
_SHARED["model_ions"] = _SHARED["ions"].replace("float or array-like", "float")


def shared_parameters(documented: _Documented) -> _Documented:
    """Replace each line such as ``<frequency>`` in a docstring by its description."""
    if documented.__doc__:
        documented.__doc__ = re.sub(
            r"^( *)<(\w+)>$",
            lambda match: textwrap.indent(_SHARED[match[2]], match[1]),
            documented.__doc__,
            flags=re.MULTILINE,
        )
    return documented
