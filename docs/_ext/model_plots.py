"""Add to each model's page a plot, with its code, of what one parameter does."""

from typing import Any

EM = "u.pc / u.cm**6"
RADIO, MICROWAVES = "0.1, 100, 200) * u.GHz", "1, 3000, 200) * u.GHz"
# The parameter, its values, the other arguments, the grid, and the decades shown.
PLOTS = {
    "CMBAnisotropy": ("amplitude", "[10, 100] * u.uK", "", MICROWAVES, 4),
    "ClusterBremsstrahlung": (
        "temperature",
        "[2, 5, 12] * u.keV",
        "",
        "0.3, 50, 200) * u.keV",
        6,
    ),
    "FreeFreeAbsorption": ("temperature", "[1e3, 1e4, 1e5] * u.K", "", RADIO, 10),
    "FreeFreeEmissivity": (
        "temperature",
        "[1e4, 1e6, 1e8] * u.K",
        "",
        "1e9, 1e20, 200) * u.Hz",
        5,
    ),
    "FreeFreeEnvelope": (
        "density_index",
        "[0, 1.5, 2, 3]",
        "",
        "0.1, 1000, 200) * u.GHz",
        6,
    ),
    "FreeFreeForeground": (
        "temperature",
        "[3000, 20000] * u.K",
        "amplitude=1 * u.Jy, ",
        MICROWAVES,
        1,
    ),
    "FreeFreePatchyScreen": ("index", "[-0.5, 0, 1, 10]", f"1e7 * {EM}, ", RADIO, 4),
    "FreeFreeScreen": ("emission_measure", f"[1e5, 1e6, 1e7] * {EM}", "", RADIO, 3),
    "FreeFreeSlab": ("emission_measure", f"[1e5, 1e6, 1e7] * {EM}", "", RADIO, 4),
    "FreeFreeSource": ("geometry", '["slab", "sphere"]', f"1e7 * {EM}, ", RADIO, 3),
    "FreeFreeWind": ("clumping", "[1, 10]", "", RADIO, 3),
    "GauntFactor": (
        "temperature",
        "[1e4, 1e6, 1e8] * u.K",
        "",
        "1e7, 1e19, 200) * u.Hz",
        4,
    ),
    "NebularContinuum": (
        "part",
        '["total", "free-free", "free-bound", "two-photon"]',
        "",
        "1e4, 2.4e6, 3000) * u.GHz",
        2,
    ),
    "SelfAbsorbedSynchrotron": ("index", "[-0.5, -1]", "1 * u.Jy, ", RADIO, 3),
    "SpinningDust": (
        "width",
        "[0.3, 0.5, 0.8]",
        "1 * u.Jy, ",
        "1, 300, 200) * u.GHz",
        3,
    ),
    "Synchrotron": ("curvature", "[0, -0.05, -0.1]", "1 * u.Jy, ", RADIO, 4),
    "ThermalDust": (
        "temperature",
        "[10, 20, 40] * u.K",
        "1 * u.Jy, ",
        "30, 3e4, 200) * u.GHz",
        7,
    ),
}
ORDINATES = {
    "CMBAnisotropy": "Rayleigh-Jeans temperature (µK)",
    "ClusterBremsstrahlung": "Photons / (cm² s keV)",
    "FreeFreeAbsorption": "Absorption coefficient (1 / cm)",
    "FreeFreeEmissivity": "Emissivity (erg / s cm³ Hz sr)",
    "FreeFreePatchyScreen": "Fraction transmitted",
    "FreeFreeScreen": "Fraction transmitted",
    "FreeFreeSlab": "Intensity (MJy / sr)",
    "GauntFactor": "Gaunt factor",
}
DIRECTIVE = """
.. plot::
   :include-source:

   import astropy.units as u
   import matplotlib.pyplot as plt
   import numpy as np
   from brpack_astropy.models import {name}

   x = np.geomspace({grid}
   for value in {values}:
       y = {name}({others}{parameter}=value)(x)
       seen = y > y.max() / 1e{decades}
       plt.loglog(x[seen].value, y[seen].value, label={label})
   plt.xlabel("{abscissa}")
   plt.ylabel("{ordinate}")
   plt.legend(title="{parameter}")
"""


def add_plot(
    app: Any, what: str, path: str, item: Any, options: Any, lines: list[str]
) -> None:
    """Append the plot to the docstring of a model. One that has none is an error."""
    module, _, name = path.rpartition(".")
    if what == "class" and module == "brpack_astropy.models":
        keys = "parameter", "values", "others", "grid", "decades"
        fields = dict(zip(keys, PLOTS[name], strict=True))
        unit = fields["grid"].rpartition("u.")[2]
        fields["abscissa"] = f"{'Energy' if unit == 'keV' else 'Frequency'} ({unit})"
        fields["ordinate"] = ORDINATES.get(name, "Flux density (Jy)")
        fields["label"] = "value" if '"' in fields["values"] else 'f"{value:g}"'
        lines += DIRECTIVE.format(name=name, **fields).splitlines()


def setup(app: Any) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", add_plot, priority=900)
    return {"parallel_read_safe": True}
