"""The model interface, the model families and their registry."""
