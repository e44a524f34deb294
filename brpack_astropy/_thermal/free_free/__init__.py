"""Free-free emission and absorption by a volume or a slab of plasma."""
