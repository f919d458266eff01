"""Volcast's mathematics: arrays in, frozen results out, no I/O."""

# Stored with every result. Raise it whenever a change alters a number.
__version__ = "0.1.0"
