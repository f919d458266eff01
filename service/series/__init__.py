"""Series and their versioned daily observations."""
