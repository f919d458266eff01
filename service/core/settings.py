"""Settings, read from environment variables that start with VOLCAST_."""

from pathlib import Path

from pydantic import Field, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

MEBIBYTE = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="VOLCAST_", env_ignore_empty=True, frozen=True)

    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    data_dir: Path = Path("volcast-data")

    lease_seconds: PositiveFloat = 30
    stale_data_days: PositiveInt = 3
    stale_fit_days: PositiveInt = 22

    max_body_bytes: PositiveInt = 512 * MEBIBYTE
    max_unpacked_bytes: PositiveInt = 1024 * MEBIBYTE
    max_rows_per_series: PositiveInt = 300_000
    max_queued_jobs: PositiveInt = 1000
    max_job_seconds: PositiveFloat = 3600

    def database(self) -> str:
        """The database's URL: the configured one, else the SQLite file of the embedded mode."""
        file = str(self.data_dir.resolve() / "volcast.db")
        # In a URL, ? would end the path and % would start an escape.
        return self.database_url or "sqlite:///" + file.replace("%", "%25").replace("?", "%3F")
