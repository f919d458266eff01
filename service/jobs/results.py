"""The table, the writing and the reading that tests and evaluations share."""

from typing import Any

import sqlalchemy as sa

import engine
from service.core.database import Instant, Json, RowNumber, metadata, new_id, now
from service.core.problems import NotFoundError
from service.jobs.queue import Claim
from service.jobs.runner import Store
from service.jobs.submission import series_of
from service.series.tables import series


def result_table(name: str, *columns: sa.Column[Any]) -> sa.Table:
    """A table whose rows are served at /v1/`name`/{id}."""
    return sa.Table(
        name,
        metadata,
        sa.Column("number", RowNumber, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column(
            "series_key",
            sa.ForeignKey(series.c.key, ondelete="CASCADE"),
            nullable=False,
            index=True,
        ),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("engine_version", sa.Text, nullable=False),
        sa.Column("created_at", Instant, nullable=False),
        sa.Column("request", Json, nullable=False),
        sa.Column("result", Json, nullable=False),
        *columns,
        sqlite_autoincrement=True,
    )


def storing(table: sa.Table, claim: Claim, result: dict[str, Any], **columns: Any) -> Store:
    """The last step of a job that has made `result`."""

    def store(connection: sa.Connection) -> str:
        row = {
            "id": new_id(),
            "series_key": series_of(connection, claim, lock=True).key,
            "data_version": claim.request["data_version"],
            "engine_version": engine.__version__,
            "created_at": now(),
            "request": claim.request,
            "result": result,
            **columns,
        }
        connection.execute(table.insert(), row)
        return f"/v1/{table.name}/{row['id']}"

    return store


def find_result(connection: sa.Connection, table: sa.Table, result_id: str) -> dict[str, Any]:
    """The fields of a `StoredResult`, its `request`, and those of the result itself."""
    made = (table.c[name] for name in ("id", "data_version", "engine_version", "created_at"))
    row = connection.execute(
        sa.select(*made, series.c.id.label("series"), table.c.request, table.c.result)
        .join_from(table, series)
        .where(table.c.id == result_id)
    ).first()
    if row is None:
        raise NotFoundError(
            f"There is no {table.name.removesuffix('s')} {result_id!r}. A job's result_url gives "
            "the address of its result."
        )
    fields = row._asdict()
    return {**fields.pop("result"), **fields}
