"""Gaunt factors and cross sections, of single electrons and of thermal ones."""
