"""Rolling evaluations that run as jobs."""
