"""The exponentially weighted moving average of RiskMetrics."""
