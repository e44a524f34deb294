"""The physical models. A new one goes here."""
