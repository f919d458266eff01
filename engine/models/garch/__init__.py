"""GARCH and GJR-GARCH."""
