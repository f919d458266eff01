"""Writes and reads fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sqlalchemy as sa

import engine
from engine.damage.days import Treated
from engine.models import fitting
from engine.models.fitting import Fitted
from service.core.database import now
from service.core.problems import NotFoundError
from service.fits.schemas import Estimates, Fit, FitRequest, FitSample
from service.fits.tables import fits
from service.series.store import find_series, load_history
from service.series.tables import series

FITS = sa.select(fits, series.c.id.label("series")).join_from(fits, series)
_INSERT = fits.insert().returning(fits.c.id, fits.c.number)


@dataclass(frozen=True)
class StoredFit:
    """A row of `FITS`."""

    row: sa.Row[*tuple[Any, ...]]

    @property
    def number(self) -> int:
        return int(self.row.number)

    @property
    def id(self) -> str:
        return str(self.row.id)

    @cached_property
    def request(self) -> FitRequest:
        return FitRequest.model_validate(self.row.request)

    @cached_property
    def fitted(self) -> Fitted:
        return Fitted.from_json(self.request.model, self.row.fitted)

    def answer(self) -> Fit:
        origin = ("id", "series", "data_version", "engine_version", "created_at")
        return Fit(
            **{name: getattr(self.row, name) for name in origin},
            **self.row.estimates,
            name=self.row.request["name"],
            model=self.request.model,
            request=self.request,
        )


def find_fit(connection: sa.Connection, fit_id: str) -> StoredFit:
    row = connection.execute(FITS.where(fits.c.id == fit_id)).first()
    if row is None:
        raise NotFoundError(f"There is no fit {fit_id!r}. GET /v1/series/{{id}}/fits lists them.")
    return StoredFit(row)


def fitted_days(connection: sa.Connection, fit: StoredFit) -> Treated:
    """The very days that the fit was estimated on."""
    fitted_series = find_series(connection, fit.row.series)
    sample = load_history(connection, fitted_series, fit.row.data_version).sample(
        fitted_series.calendar
    )
    return fit.fitted.days(sample.between(None, fit.fitted.last_day))


def estimates_of(result: fitting.Fit) -> Estimates:
    description, fitted = result.description, result.fitted
    return Estimates(
        sample=FitSample(
            start=fitted.first_day, end=fitted.last_day, n_obs=len(description.residuals)
        ),
        parameters=list(description.parameters),
        threshold=description.threshold,
        statistics=description.statistics,
        diagnostics=dict(description.diagnostics),
        notices=list(description.notices),
    )


@dataclass(frozen=True)
class NewFit:
    """A fit that is ready to be stored."""

    request: FitRequest
    fitted: Fitted
    estimates: Estimates
    id: str


def insert_fits(
    connection: sa.Connection, new: Sequence[tuple[int, NewFit]], *, scheduled: bool
) -> dict[str, int]:
    """Store each fit under a series' key. Returns their numbers by id."""
    rows = [
        {
            "id": fit.id,
            "series_key": series_key,
            "data_version": fit.request.data_version,
            "engine_version": engine.__version__,
            "created_at": now(),
            "request": fit.request.model_dump(mode="json"),
            "scheduled": scheduled,
            "last_day": fit.fitted.last_day,
            "fitted": fit.fitted.to_json(),
            "estimates": fit.estimates.model_dump(mode="json", exclude_computed_fields=True),
        }
        for series_key, fit in new
    ]
    return {row.id: row.number for row in connection.execute(_INSERT, rows)} if rows else {}
