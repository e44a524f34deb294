"""Stage 2: chi-squared, as a function of plain arrays, for a batch of spectra."""
