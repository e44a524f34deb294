"""Transfer through a spherical shell whose density falls as a power of radius."""
