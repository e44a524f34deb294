"""The errors and the flags of a minimum."""
