"""A SETAR mean, alone and with a threshold GARCH variance."""
