"""Threshold stochastic volatility on the realized variance (Xu)."""
