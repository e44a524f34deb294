"""Stage 1: measurements as observers have them, turned into plain arrays."""
