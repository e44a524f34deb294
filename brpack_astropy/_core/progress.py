"""A progress bar. Astropy's is silent when the output goes to a log."""

import sys


def show_progress(label: str, done: int, total: int) -> None:
    """Redraw the bar, on standard error."""
    bar = "#" * (40 * done // total)
    end = "\n" if done == total else ""
    print(f"\r{label} [{bar:40}] {done}/{total}", end=end, file=sys.stderr, flush=True)
