"""Free-bound and two-photon emission, and what recombination says of a nebula."""
