"""What surrounds every route: errors, limits, OpenAPI, health and metrics."""
