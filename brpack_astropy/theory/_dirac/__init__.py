"""An electron passing an ion, exactly: a sum over partial waves of Dirac's equation."""
