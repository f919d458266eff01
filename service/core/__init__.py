"""What every feature stands on: settings, the database, problems, logs and paging."""
