"""The jobs that make a fit, judge it, serve it and issue its forecast."""
