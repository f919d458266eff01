"""Stochastic volatility from returns alone."""
