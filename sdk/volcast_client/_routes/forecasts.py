"""Forecasts and risk figures."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict, TypeVar, cast

from volcast_client._encoding import Day, path
from volcast_client._routes.jobs import id_of
from volcast_client._session import Session
from volcast_client._steps import Steps, method
from volcast_client.results import BookRow, Fit, Forecast, Risk, Table, TrackRecord, Unserved
from volcast_client.results._decoding import decoder

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Book = TypeVar("_Book", bound=Table[Any])

# Keeps an address within the 8 kB that proxies allow, unless the ids are very long.
_IDS_A_REQUEST = 100


class _Moment(TypedDict, total=False):
    horizons: Sequence[int] | int
    as_of: Day | None
    known_at: dt.datetime | str | None


class _ForecastOptions(_Moment, total=False):
    level: float
    method: Literal["closed_form", "simulation"]


class _RiskOptions(_Moment, total=False):
    levels: Sequence[float] | float
    method: Literal["filtered_historical", "mixture"]
    side: Literal["long", "short"]


class _NextDay(TypedDict, total=False):
    next_return: float | None
    next_realized_variance: float | None


class _OneForecast(_ForecastOptions, _NextDay):
    pass


class _OneRisk(_RiskOptions, _NextDay):
    pass


class ForecastRoutes(Session):
    @method
    def forecast(
        self, series: str, model: str | None = None, **options: "Unpack[_OneForecast]"
    ) -> Steps[Forecast]:
        """The forecast of a served name, by default the series' `default_model`.

        `options`: `horizons` in trading days, the intervals' `level`, `method`, the last day seen
        (`as_of`), and `known_at`, an aware instant, to answer as the service would have then.
        `next_return` answers as if the next trading day had ended with that log return.
        """
        return self._get(Forecast, path("/v1/series/{}/forecast", series), model=model, **options)

    @method
    def fit_forecast(self, fit: Fit | str, **options: "Unpack[_OneForecast]") -> Steps[Forecast]:
        """As `forecast`, from any fit, a study too."""
        return self._get(Forecast, path("/v1/fits/{}/forecast", id_of(fit)), **options)

    @method
    def forecasts(
        self,
        series: Iterable[str] | None = None,
        model: str | None = None,
        **options: "Unpack[_ForecastOptions]",
    ) -> Steps[Table[Forecast | Unserved]]:
        """As `forecast`, for many series, by default all. One without any is `Unserved`."""
        book = Table[Forecast | Unserved]
        return self._book(book, "/v1/forecasts", series, {"model": model, **options})

    @method
    def risk(
        self, series: str, model: str | None = None, **options: "Unpack[_OneRisk]"
    ) -> Steps[Risk]:
        """Value at risk and expected shortfall, as positive log returns.

        `options`: `horizons`, `levels`, `method`, `side`, `as_of`, `known_at` and `next_return`.
        """
        return self._get(Risk, path("/v1/series/{}/risk", series), model=model, **options)

    @method
    def fit_risk(self, fit: Fit | str, **options: "Unpack[_OneRisk]") -> Steps[Risk]:
        """As `risk`, from any fit, a study too."""
        return self._get(Risk, path("/v1/fits/{}/risk", id_of(fit)), **options)

    @method
    def risks(
        self,
        series: Iterable[str] | None = None,
        model: str | None = None,
        **options: "Unpack[_RiskOptions]",
    ) -> Steps[Table[Risk | Unserved]]:
        """As `risk`, for many series, by default all. One without any is `Unserved`."""
        return self._book(Table[Risk | Unserved], "/v1/risk", series, {"model": model, **options})

    @method
    def book(
        self,
        series: Iterable[str] | None = None,
        model: str | None = None,
        *,
        order: Literal["series", "attention"] = "attention",
    ) -> Steps[Table[BookRow]]:
        """Each series' last return against its value at risk, and the next day's figures.

        What most needs attention comes first. Named `series` always come in their own order.
        """
        options = {"model": model, "order": order if series is None else None}
        return self._book(Table[BookRow], "/v1/book", series, options)

    @method
    def download(
        self, route: str, kind: Literal["csv", "xlsx"], /, **options: object
    ) -> Steps[bytes]:
        """A route's whole table as a file, as in `download("/v1/book", "xlsx")`."""
        if not route.startswith("/v1/") or "?" in route:
            raise ValueError("Give a path that starts with /v1/, and its options as keywords.")
        return (yield from self._send("GET", route, options={**options, "format": kind})).content

    @method
    def track_record(
        self,
        series: str,
        model: str | None = None,
        *,
        start: Day | None = None,
        end: Day | None = None,
    ) -> Steps[TrackRecord]:
        """The issued forecasts, beside what then happened."""
        address = path("/v1/series/{}/track-record", series)
        return self._pages(TrackRecord, address, model=model, start=start, end=end)

    def _book(
        self,
        kind: type[_Book],
        address: str,
        series: Iterable[str] | None,
        options: Mapping[str, Any],
    ) -> Steps[_Book]:
        if series is None:
            return (yield from self._pages(kind, address, **options))
        # An empty list must give an empty book, where the route would give every series.
        book = cast(_Book, decoder(cast(Any, kind))([]))
        ids = [series] if isinstance(series, str) else list(dict.fromkeys(series))
        for first in range(0, len(ids), _IDS_A_REQUEST):
            some = ids[first : first + _IDS_A_REQUEST]
            book.extend((yield from self._pages(kind, address, series=some, **options)))
        return book
