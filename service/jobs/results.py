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


def result_table(name: str, *columns: sa.Column[Any], of_portfolios: bool = False) -> sa.Table:
    """A table whose rows are served at /v1/`name`/{id}. Each goes when its subject goes."""
    if of_portfolios:
        # By name, since portfolios stand on a higher floor.
        holder = sa.ForeignKey("portfolios.id", ondelete="CASCADE")
        columns += (sa.Column("portfolio", sa.Text, holder, index=True),)
    return sa.Table(
        name,
        metadata,
        sa.Column("number", RowNumber, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column(
            "series_key",
            sa.ForeignKey(series.c.key, ondelete="CASCADE"),
            nullable=of_portfolios,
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
    """The last step of a series' job that has made `result`."""

    def store(connection: sa.Connection) -> str:
        key, version = series_of(connection, claim, lock=True).key, claim.request["data_version"]
        return insert_result(
            connection, table, claim, result, series_key=key, data_version=version, **columns
        )

    return store


def insert_result(
    connection: sa.Connection, table: sa.Table, claim: Claim, result: dict[str, Any], **columns: Any
) -> str:
    """Returns the result's address. `columns` name its subject, which must be locked."""
    row = {"id": new_id(), "engine_version": engine.__version__, "created_at": now(), **columns}
    connection.execute(table.insert(), {**row, "request": claim.request, "result": result})
    return f"/v1/{table.name}/{row['id']}"


def summaries(table: sa.Table) -> sa.Select[*tuple[Any, ...]]:
    """The fields of a `StoredResult`, its `request` and any `portfolio`."""
    names = ("number", "id", "data_version", "engine_version", "created_at", "request", "portfolio")
    return sa.select(
        sa.func.coalesce(series.c.id, "").label("series"),
        *(table.c[name] for name in names if name in table.c),
    ).outerjoin_from(table, series, table.c.series_key == series.c.key)


def find_result(connection: sa.Connection, table: sa.Table, result_id: str) -> dict[str, Any]:
    """The fields of its summary, and those of the result itself."""
    query = summaries(table).add_columns(table.c.result).where(table.c.id == result_id)
    row = connection.execute(query).first()
    if row is None:
        raise NotFoundError(
            f"There is no {table.name.removesuffix('s')} {result_id!r}. A job's result_url gives "
            "the address of its result."
        )
    fields = row._asdict()
    del fields["number"]
    return {**fields.pop("result"), **fields}
