"""Multiplicative error models: linear, Markov-switching and smooth-transition."""
