"""Fits in which many pixels or sources share some parameters."""
