"""The HAR (Corsi 2009) and the threshold HAR (Pypko 2015)."""
