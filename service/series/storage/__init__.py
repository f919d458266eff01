"""The two forms in which days are stored: versioned rows, and packed arrays."""
