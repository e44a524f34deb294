"""Radiative transfer along rays through gas that is not uniform."""
