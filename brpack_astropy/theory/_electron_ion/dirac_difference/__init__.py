"""The exact Gaunt factor less that of Elwert-Haug, for method="dirac"."""
