"""The days that are known in advance to be volatile."""
