"""The Python client of Volcast."""
