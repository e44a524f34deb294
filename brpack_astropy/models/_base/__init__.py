"""The classes that a physical model is built on, and how it is declared.

    SpectralModel          units, options and calls (read this one first)
      ScaledModel          an amplitude times a spectral shape
      PlasmaModel          the options of a thermal plasma
        SourceModel        a flux density, and its ionising rate

`SpectralModel` rests on `StockFittable`, which matters only to astropy's own fitters.
"""
