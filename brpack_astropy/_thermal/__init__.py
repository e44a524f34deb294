"""The functions on Quantities that the top level exports, and their formulae."""
