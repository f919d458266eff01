"""Forecast intervals, value at risk and expected shortfall."""
