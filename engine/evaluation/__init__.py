"""Backtests, losses and forecast comparisons."""
