"""Bridges to other packages. Each is imported on request, and needs its own extra."""
