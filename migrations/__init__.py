"""Alembic migrations for Postgres and SQLite. A released migration is never edited."""
