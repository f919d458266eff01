"""Hypothesis tests and diagnostics."""
