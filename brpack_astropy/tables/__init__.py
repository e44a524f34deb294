"""Look-up in the packaged tables, and the command that builds and checks them.

Only the error is public. Run ``python -m brpack_astropy.tables --help`` for the
command.
"""

# A table passes through these modules in order: `_build` computes it on the axes of
# `_grid`, `_storage` writes and reads it, and `_family` turns it into a function, with
# the splines of `_spline`. `_electron`, `_thermal` and `_electron_electron` say what
# each table holds, and `_check` compares them with `theory`.

from ._storage import TableError

__all__ = ["TableError"]
