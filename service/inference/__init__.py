"""Hypothesis tests that run as jobs."""
