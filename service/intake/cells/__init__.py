"""From cells to dates and numbers."""
