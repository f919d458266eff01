"""The covariance of many series, from returns that need not share their days."""
