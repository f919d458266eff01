"""Stores portfolios, and reads them as of any version."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from pydantic import TypeAdapter

from engine.portfolio.positions import Position
from service.core.database import now, upsert
from service.core.problems import ConflictError, NotFoundError
from service.jobs.subjects import Subjects
from service.portfolios.members import find_members
from service.portfolios.schemas import Portfolio, PortfolioRequest, PortfolioSummary
from service.portfolios.tables import holdings, portfolios, versions
from service.series.store import Series

_POSITIONS = TypeAdapter(list[Position])
_MOST_NAMED = 10

SUMMARIES = sa.select(
    *portfolios.c["id", "created_at"],
    *(versions.c[name] for name in PortfolioSummary.model_fields if name in versions.c),
).join_from(portfolios, versions)


@dataclass(frozen=True)
class PortfolioRow:
    key: int
    id: str
    version: int  # the newest
    created_at: dt.datetime


def find_portfolio(
    connection: sa.Connection, portfolio_id: str, *, lock: bool = False
) -> PortfolioRow:
    """With `lock`, other writers of the portfolio wait until this transaction ends."""
    query = sa.select(portfolios).where(portfolios.c.id == portfolio_id)
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    if row is None:
        raise NotFoundError(
            f"There is no portfolio {portfolio_id}. GET /v1/portfolios lists the ids, in which "
            f"case matters; PUT /v1/portfolios/{portfolio_id} creates this one."
        )
    return PortfolioRow(*row)


PORTFOLIOS = Subjects("portfolio", find_portfolio)


def load_portfolio(
    connection: sa.Connection,
    row: PortfolioRow,
    *,
    known_at: dt.datetime | None = None,
    version: int | None = None,
) -> Portfolio:
    """The newest version, or the one that was the newest at `known_at`, or the one asked for."""
    query = SUMMARIES.add_columns(versions.c.positions).where(
        portfolios.c.key == row.key, versions.c.version <= (version or row.version)
    )
    if known_at is not None:
        query = query.where(versions.c.updated_at <= known_at)
    found = connection.execute(query.order_by(versions.c.version.desc()).limit(1)).first()
    if found is None:
        when = f"was made at {row.created_at.isoformat()}, after known_at"
        raise NotFoundError(f"The portfolio {row.id} {when if known_at else 'was deleted'}.")
    return Portfolio.model_validate(found._asdict())


def member_ids(positions: Sequence[Position]) -> list[str]:
    """The series that the positions need, currencies included."""
    return list(dict.fromkeys(name for p in positions for name in (p.series, p.fx) if name))


def store_portfolio(
    connection: sa.Connection, portfolio_id: str, request: PortfolioRequest
) -> Portfolio:
    """A new version, unless nothing changes. A label that the request has not set stays."""
    positions = _POSITIONS.validate_python(request.model_dump()["positions"])
    # The insert locks an existing row, and so also holds against a deletion.
    insert = upsert(connection, portfolios).values(id=portfolio_id, version=0, created_at=now())
    insert = insert.on_conflict_do_update(
        index_elements=["id"], set_={"version": portfolios.c.version}
    )
    row = PortfolioRow(**connection.execute(insert.returning(portfolios)).one()._asdict())
    # Locked, so that a deletion of a series either sees these holdings or is seen here.
    members = find_members(connection, member_ids(positions), "positions", lock=True)

    stored = load_portfolio(connection, row) if row.version else None
    currency = request.currency or (stored.currency if stored else "USD")
    keeps_description = stored and "description" not in request.model_fields_set
    description = stored.description if stored and keeps_description else request.description
    wanted = currency, description, positions
    if stored and (stored.currency, stored.description, stored.positions) == wanted:
        return stored

    version = {
        "portfolio_key": row.key,
        "version": row.version + 1,
        "updated_at": now() if stored else row.created_at,
        "currency": currency,
        "description": description,
        "n_positions": len(positions),
        "positions": _POSITIONS.dump_python(positions, exclude_defaults=True),
    }
    connection.execute(versions.insert(), version)
    this = portfolios.update().where(portfolios.c.key == row.key)
    connection.execute(this.values(version=row.version + 1))
    connection.execute(holdings.delete().where(holdings.c.portfolio_key == row.key))
    held = [{"portfolio_key": row.key, "series_key": member.key} for member in members]
    connection.execute(holdings.insert(), held)
    return Portfolio.model_validate({"id": row.id, "created_at": row.created_at, **version})


def refuse_if_held(connection: sa.Connection, series: Series) -> None:
    """For the deletion of a locked series."""
    query = sa.select(portfolios.c.id).join(holdings).where(holdings.c.series_key == series.key)
    if holders := sorted(connection.scalars(query)):
        more = len(holders) - _MOST_NAMED
        named = ", ".join(holders[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
        raise ConflictError(
            f"The series {series.id} is held by the portfolio{'s' * (len(holders) > 1)} {named}, "
            "as a position or as its fx. Remove it there first."
        )
