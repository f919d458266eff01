"""Least squares, threshold searches and maximum likelihood."""
