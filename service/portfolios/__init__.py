"""Covariances, and portfolios: their positions, risk, backtests and track record."""
