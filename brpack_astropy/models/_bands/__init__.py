"""Averages of any model over a bandpass."""
