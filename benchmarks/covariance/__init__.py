"""Covariance forecasts and portfolio risk beside other packages."""
