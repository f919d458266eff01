"""The morning's view of all series: what moved, what broke its limit, and what to distrust."""
