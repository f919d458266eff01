"""Health, metrics, and what surrounds every request."""
