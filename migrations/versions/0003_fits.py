"""Fits, served names, forecasts and tests."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_INSTANT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "series_settings",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("since", _INSTANT, nullable=False),
        sa.Column("default_model", sa.Text),
        sa.Column("days_per_year", sa.Integer, nullable=False),
        sa.Column("calendar", sa.Text),
        sa.Column("return_definition", sa.Text),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_series_settings_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_series_settings"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_series_settings_series_key", "series_settings", ["series_key"])
    op.create_table(
        "fits",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("engine_version", sa.Text, nullable=False),
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("scheduled", sa.Boolean, nullable=False),
        sa.Column("last_day", sa.Date, nullable=False),
        sa.Column("fitted", sa.JSON, nullable=False),
        sa.Column("estimates", sa.JSON, nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_fits_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_fits"),
        sa.UniqueConstraint("id", name="uq_fits_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_fits_series_key_number", "fits", ["series_key", "number"])
    op.create_table(
        "fit_states",
        sa.Column("fit_number", _KEY, nullable=False),
        sa.Column("arrays", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_number"], ["fits.number"], name="fk_fit_states_fit_number", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("fit_number", name="pk_fit_states"),
    )
    op.create_table(
        "served",
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("fit_number", _KEY),
        sa.Column("since", _INSTANT, nullable=False),
        sa.Column("decided_at", _INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_number"], ["fits.number"], name="fk_served_fit_number", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_served_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("series_key", "name", name="pk_served"),
    )
    op.create_index("ix_served_fit_number", "served", ["fit_number"])
    op.create_table(
        "servings",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("fit_number", _KEY),
        sa.Column("since", _INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_number"], ["fits.number"], name="fk_servings_fit_number", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_servings_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_servings"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_servings_fit_number", "servings", ["fit_number"])
    op.create_index(
        "ix_servings_series_key_name_number", "servings", ["series_key", "name", "number"]
    )
    op.create_table(
        "issued_forecasts",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("fit_number", _KEY, nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("as_of", sa.Date, nullable=False),
        sa.Column("issued_at", _INSTANT, nullable=False),
        sa.Column("figures", sa.JSON, nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_number"],
            ["fits.number"],
            name="fk_issued_forecasts_fit_number",
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["series_key"],
            ["series.key"],
            name="fk_issued_forecasts_series_key",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("number", name="pk_issued_forecasts"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_issued_forecasts_fit_number", "issued_forecasts", ["fit_number"])
    op.create_index(
        "ix_issued_forecasts_series_key_name_number",
        "issued_forecasts",
        ["series_key", "name", "number"],
    )
    op.create_table(
        "ready_answers",
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("made_from", sa.Text, nullable=False),
        sa.Column("as_of", sa.Date, nullable=False),
        sa.Column("stale_from", sa.Date, nullable=False),
        sa.Column("open_json", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_ready_answers_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("series_key", "name", "kind", name="pk_ready_answers"),
    )
    op.create_table(
        "tests",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("engine_version", sa.Text, nullable=False),
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON, nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_tests_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_tests"),
        sa.UniqueConstraint("id", name="uq_tests_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_tests_series_key", "tests", ["series_key"])
