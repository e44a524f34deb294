"""Stage 3: the least chi-squared. The method is at the top of ``minimum.py``."""
