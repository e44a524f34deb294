"""Parameters that are checked, and held in one unit."""
