"""The command that rebuilds and checks the packaged tables."""

import argparse
import sys
from pathlib import Path

from ._build import build, build_dirac, build_pair_rate
from ._check import check
from ._storage import DIRECTORY, TABLES, TableError


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a positive integer; got {text!r}")
    return int(text)


def _main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m brpack_astropy.tables")
    commands = parser.add_subparsers(dest="command", required=True)
    builder = commands.add_parser("build", help="compute every table from theory")
    builder.add_argument(
        "--output", type=Path, default=DIRECTORY, help="default: inside the package"
    )
    builder.add_argument(
        "--work",
        type=Path,
        default=Path("build/tables"),
        help="keeps finished rows, so that a build resumes (default: %(default)s)",
    )
    builder.add_argument("--jobs", type=_count, help="default: one for each core")
    checker = commands.add_parser("check", help="compare with theory at random points")
    checker.add_argument(
        "--points",
        type=_count,
        default=300,
        help="for each table; for a single electron at an ion 20 times as many, or "
        "fewer for dirac",
    )
    checker.add_argument("--seed", type=int, help="default: fresh points")
    options = parser.parse_args(arguments)

    try:
        if options.command == "check":
            return 0 if check(options.points, options.seed) else 1
        for table in TABLES.values():
            print(build(table, options.output, options.work, options.jobs))
        print(build_pair_rate(options.output))
        print(build_dirac(options.output, options.work, options.jobs))
    except (TableError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main())
