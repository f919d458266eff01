"""Turns intraday prices into daily rows."""
