"""Series and their data."""

import datetime as dt
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TypeVar

from volcast_client._encoding import Data, Day, document, path, query, upload
from volcast_client._session import Session
from volcast_client._steps import Steps, method
from volcast_client.results import (
    DataChange,
    Events,
    EventUploadResult,
    ManyUploadResult,
    Observations,
    SeriesInfo,
    SeriesSummary,
    Table,
    UploadResult,
)

_Result = TypeVar("_Result")


class SeriesRoutes(Session):
    @method
    def upload(self, /, series: str, data: Data, **options: object) -> Steps[UploadResult]:
        """Merge daily rows into a series by date, all or nothing. The first upload creates it.

        `data` is a path, a file, a DataFrame or a list of dicts. NaN leaves a stored value; None
        in a dict clears it. `options` are the route's, such as `return_unit="percent"`,
        `measure_column="rk"`, `covariates=["vix"]` or `dry_run=True`.
        """
        address = path("/v1/series/{}/observations", series)
        return self._upload(UploadResult, address, data, "observations", options)

    @method
    def upload_many(
        self, /, data: Data, *, wide: str | None = None, **options: object
    ) -> Steps[ManyUploadResult]:
        """As `upload`, for a table of many series.

        A long table has a `series` field or column. For one column a series, `wide` says what the
        cells hold: `close`, `adjusted_close`, `log_return` or `realized_variance`. A frame with
        two levels of columns, as `yfinance.download` gives it, needs no option.
        """
        options = {"wide": wide, **options}
        return self._upload(ManyUploadResult, "/v1/observations", data, "observations", options)

    @method
    def upload_intraday(self, /, series: str, data: Data, **options: object) -> Steps[UploadResult]:
        """Store daily measures made from whole days of `timestamp` and `price`.

        `options` are the route's, such as `timezone`, `session`, `estimator` and `interval`.
        """
        address = path("/v1/series/{}/intraday", series)
        return self._upload(UploadResult, address, data, "ticks", options)

    @method
    def observations(
        self,
        series: str,
        *,
        start: Day | None = None,
        end: Day | None = None,
        data_version: int | None = None,
    ) -> Steps[Observations]:
        """The days, oldest first, with the returns and variances that models see."""
        address = path("/v1/series/{}/observations", series)
        return self._pages(Observations, address, start=start, end=end, data_version=data_version)

    @method
    def withdraw(self, series: str, date: Day) -> Steps[DataChange]:
        """Withdraw a day, as a new data version."""
        address = path("/v1/series/{}/observations/{}", series, query({"date": date})["date"])
        return self._call(DataChange, "DELETE", address)

    @method
    def events(self, series: str, *, known_at: dt.datetime | str | None = None) -> Steps[Events]:
        """The days that are known in advance to be volatile, past and future."""
        return self._get(Events, path("/v1/series/{}/events", series), known_at=known_at)

    @method
    def set_events(self, series: str, events: Iterable[Mapping[str, object]]) -> Steps[Events]:
        """Replace a series' events, each like `{"date": "2027-01-28", "kind": "earnings"}`."""
        body = document({"events": list(events)})
        return self._call(Events, "PUT", path("/v1/series/{}/events", series), body=body)

    @method
    def add_events(self, /, data: Data, **options: object) -> Steps[EventUploadResult]:
        """Add to the events of many series, from a table with `series`, `date` and `kind`."""
        return self._upload(EventUploadResult, "/v1/events", data, "events", options)

    @method
    def summary(
        self,
        series: str,
        *,
        start: Day | None = None,
        end: Day | None = None,
        data_version: int | None = None,
    ) -> Steps[SeriesSummary]:
        """Moments, autocorrelations and diagnostic tests."""
        address = path("/v1/series/{}/summary", series)
        return self._get(SeriesSummary, address, start=start, end=end, data_version=data_version)

    @method
    def list_series(self) -> Steps[Table[SeriesInfo]]:
        """All series, by id."""
        return self._pages(Table[SeriesInfo], "/v1/series")

    @method
    def get_series(self, series: str) -> Steps[SeriesInfo]:
        """A series' span, data version and settings."""
        return self._get(SeriesInfo, path("/v1/series/{}", series))

    @method
    def update_series(self, /, series: str, **settings: object) -> Steps[SeriesInfo]:
        """Change settings such as `default_model`, `calendar` or `description`. None clears one."""
        address = path("/v1/series/{}", series)
        return self._call(SeriesInfo, "PATCH", address, body=document(settings))

    @method
    def delete_series(self, series: str) -> Steps[None]:
        """Remove a series for good, with every version, fit and result. It takes an admin key."""
        return self._delete(path("/v1/series/{}", series))

    def _upload(
        self, kind: type[_Result], address: str, data: Data, key: str, options: Mapping[str, object]
    ) -> Steps[_Result]:
        body = yield partial(upload, data, key)
        return (yield from self._call(kind, "POST", address, options=options, body=body))
