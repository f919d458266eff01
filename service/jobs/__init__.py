"""The job protocol: the row is the truth, and a message only wakes a worker."""
