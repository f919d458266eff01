"""Stored fits, and the names that they serve."""
