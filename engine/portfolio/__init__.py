"""What a set of positions can lose: value at risk, contributions, stress and backtests."""
