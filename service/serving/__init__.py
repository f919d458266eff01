"""The jobs that fit and refit served names, and issue their forecasts."""
