"""Forecasts and risk figures: computed, kept for fast reads, issued and scored."""
