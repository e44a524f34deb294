"""The classes that a physical model is built on, and how it is declared."""
