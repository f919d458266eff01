"""Halts, bad bars and missing variances, treated once for every model and tail rule."""
