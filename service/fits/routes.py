from collections.abc import Sequence
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from engine.models.results import Parameter
from service.core.context import AppContext
from service.core.paging import page_of, read_page
from service.core.schemas import Id, Name, Page
from service.core.spreadsheet import (
    ALSO_FILES,
    Download,
    Downloadable,
    DownloadByFormat,
    TableFile,
    TablePaging,
)
from service.fits.schemas import Fit, Profile, ProfilePoint, ProfileQuery, RegimeQuery, RegimeState
from service.fits.states import States, load_states
from service.fits.store import FITS, StoredFit, find_fit
from service.fits.tables import fits
from service.series.store import find_series

router = APIRouter(prefix="/v1", tags=["Fits"])


@router.get("/series/{series_id}/fits", response_model=Page[Fit], responses=ALSO_FILES)
def list_fits(
    context: AppContext,
    series_id: Name,
    paging: Annotated[TablePaging, Query()],
    file: DownloadByFormat,
) -> Page[Fit] | Response:
    """A series' fits, newest first, studies included."""
    with context.database.read() as connection:
        of_series = FITS.where(fits.c.series_key == find_series(connection, series_id).key)
        rows, cursor = read_page(connection, of_series, fits.c.number, paging.whole_if(file))
    items = [StoredFit(row).answer() for row in rows]
    return file.of_answers(Fit, items) if file else Page(items=items, next_cursor=cursor)


@router.get("/fits/{fit_id}", response_model=Fit, responses=ALSO_FILES)
def get_fit(
    context: AppContext, fit_id: Id, query: Annotated[Downloadable, Query()], file: DownloadByFormat
) -> Fit | Response:
    """A fit's parameters, threshold, statistics and diagnostics, in daily decimal units.

    As a file, the table is that of the parameters.
    """
    with context.database.read() as connection:
        fit = find_fit(connection, fit_id).answer()
    return file.of_answers(Parameter, fit.parameters) if file else fit


@router.get("/fits/{fit_id}/regimes", response_model=Page[RegimeState], responses=ALSO_FILES)
def get_regimes(
    context: AppContext, fit_id: Id, query: Annotated[RegimeQuery, Query()], file: Download
) -> Page[RegimeState] | Response:
    """The regime of each day of the fit's sample, oldest first. Empty for a model without any."""
    with context.database.read() as connection:
        states = load_states(connection, find_fit(connection, fit_id))
    rows = [
        row
        for row, date in enumerate(states.regime_dates.tolist())
        if (query.start or date) <= date <= (query.end or date)
    ]
    if file:
        return _regimes_file(file, _regime_states(states, rows))
    page, cursor = page_of(rows, query)
    return Page(items=_regime_states(states, page), next_cursor=cursor)


@router.get("/fits/{fit_id}/profile")
def get_profile(
    context: AppContext, fit_id: Id, query: Annotated[ProfileQuery, Query()]
) -> Profile:
    """The search criterion at each candidate threshold, in the trigger's units, rising."""
    with context.database.read() as connection:
        profiles = load_states(connection, find_fit(connection, fit_id)).profiles
    points = [
        ProfilePoint(index=index, threshold=threshold, criterion=value, likelihood_ratio=ratio)
        for index, profile in enumerate(profiles)
        for threshold, value, ratio in zip(
            profile.thresholds, profile.values, profile.likelihood_ratios, strict=True
        )
        if np.isfinite(value) and np.isfinite(ratio)
    ]
    items, cursor = page_of(points, query)
    return Profile(
        criterion=profiles[0].criterion if profiles else None,
        critical_value=profiles[0].critical_value if profiles else None,
        items=items,
        next_cursor=cursor,
    )


def _regime_states(states: States, rows: Sequence[int]) -> list[RegimeState]:
    regimes, dates = states.regimes, states.regime_dates
    if regimes is None:
        return []
    smoothed = regimes.smoothed_probabilities
    return [
        RegimeState(
            date=dates[row].item(),
            regime=regimes.regime[row],
            probabilities=regimes.probabilities[row].tolist(),
            smoothed_probabilities=None if smoothed is None else smoothed[row].tolist(),
        )
        for row in rows
    ]


def _regimes_file(file: TableFile, days: Sequence[RegimeState]) -> Response:
    header = ["date", "regime"]
    for day in days[:1]:
        header += [f"probability_{regime}" for regime in range(len(day.probabilities))]
        header += [
            f"smoothed_probability_{regime}"
            for regime in range(len(day.smoothed_probabilities or ()))
        ]
    rows = (
        [day.date, day.regime, *day.probabilities, *(day.smoothed_probabilities or ())]
        for day in days
    )
    return file.of_rows(header, rows)
