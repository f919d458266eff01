"""Plans, merges, checks and stores an upload."""
