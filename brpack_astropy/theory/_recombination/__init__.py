"""The continua of recombination onto a bare nucleus, without relativity.

Energies are in units of the ground state's, Z^2 Ry: w is the photon's, s = 1 / n^2
binds shell n, and 1 / gamma2 is kT.
"""
