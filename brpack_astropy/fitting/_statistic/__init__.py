"""How predictions are compared with data. The search knows only ``interface.py``."""
