"""Look-up in the packaged tables, and the command that builds and checks them.

Only the error is public. Run ``python -m brpack_astropy.tables --help`` for the
command.
"""

from ._storage import TableError

__all__ = ["TableError"]
