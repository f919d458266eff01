"""Joins a fit's parameters with the observations through one day. No database."""

import datetime as dt
from collections.abc import Sequence
from functools import cached_property
from math import sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np

from engine.basics import Floats, InputError
from engine.damage.findings import damage_notices
from engine.damage.treatment import treat
from engine.models.base import Method
from engine.models.fitting import Fitted
from engine.models.plausibility import judge
from engine.models.results import Paths
from engine.models.usable_days import gap_notices, longest_gap, origin_day
from engine.notices import Notice, Noticed, caution
from engine.risk.outlook import Outlook
from service.core.settings import Settings
from service.forecasts.next_day import with_next_day
from service.forecasts.schemas import (
    Forecast,
    ForecastOptions,
    Horizon,
    Interval,
    NextDay,
    RegimeOutlook,
    ReturnDefinition,
    Risk,
    RiskMeasure,
    RiskOptions,
    Step,
)
from service.series.calendars import (
    holiday_notices,
    trading_days_after,
    trading_days_between,
    weekend_notices,
)
from service.series.history import History
from service.series.spacing import Spacing
from service.series.store import AnswerSettings
from service.series.today import future_notices, latest_day

_Answer = TypeVar("_Answer", bound=Noticed)
_RECENT_DAYS = 250
_FELT_DAYS = 22  # damage before these no longer moves a forecast much
_ROUNDED_RETURN = 1e-4


class Subject(NamedTuple):
    """Whose forecast it is, and the series' settings that shape it."""

    series: str
    model: str
    fit_id: str
    data_version: int
    settings: AnswerSettings = AnswerSettings()


class Forecaster:
    def __init__(
        self,
        subject: Subject,
        fitted: Fitted,
        history: History,
        settings: Settings,
        as_of: dt.date | None = None,
        known_at: dt.datetime | None = None,
        next_day: NextDay | None = None,
    ) -> None:
        self.subject = subject
        self._fitted = fitted
        self._settings = settings
        self._history = history
        calendar = subject.settings.calendar
        asked = history.sample(calendar).between(None, as_of)
        so_far = asked.between(None, latest_day(known_at))
        self._future = asked.dates[len(so_far) :]
        self._sample = with_next_day(so_far, calendar, next_day)
        self._treated = treat(self._sample, fitted.repair)
        self._days = fitted.days(self._treated)
        self.as_of = origin_day(self._treated, self._days)
        self._spacing = Spacing.of_sample(self._sample.between(fitted.first_day, self.as_of))
        self._outlooks: dict[frozenset[int], Outlook] = {}
        self._judged: dict[tuple[int, bool], tuple[Paths, list[Notice]]] = {}

    def forecast(self, options: ForecastOptions) -> Forecast:
        paths, notices = self._judged_paths(options.horizons, options.method == "simulation")
        path, calendar = self._path(paths), self.subject.settings.calendar
        if self._spacing.is_daily:
            notices += weekend_notices(calendar, self._days.dates)
            notices += holiday_notices(calendar, path[-1].date)
        outlook = self._outlook(options.horizons)
        horizons = [
            self._horizon(paths, days, outlook, options, notices) for days in options.horizons
        ]
        return Forecast(
            **self._provenance(),
            sample_end=self._fitted.last_day,
            basis=self._fitted.basis,
            regime=self._regime(paths),
            horizons=horizons,
            path=path,
            notices=list(dict.fromkeys(notices)),
        )

    def risk(self, options: RiskOptions) -> Risk:
        paths, notices = self._judged_paths(options.horizons, simulate=False)
        outlook = self._outlook(options.horizons)
        measures = []
        for days in options.horizons:
            variance = float(paths.variance[0, :days].sum())
            for level in options.levels:
                risk = outlook.risk(days, variance, level, options.method, options.side)
                doubt = outlook.implausible(days, level, risk, options.side)
                notices += filter(None, [risk.notice, doubt])
                measures.append(
                    RiskMeasure(
                        days=days,
                        level=level,
                        value_at_risk=risk.value_at_risk,
                        expected_shortfall=risk.expected_shortfall,
                    )
                )
        if violations := outlook.violations(options.method, options.side):
            notices.append(violations)
        return Risk(
            **self._provenance(),
            method=options.method,
            side=options.side,
            return_definition=self._return_definition(),
            measures=measures,
            notices=list(dict.fromkeys(notices)),
        )

    def both(self, forecast: ForecastOptions, risk: RiskOptions) -> tuple[Forecast, Risk | None]:
        """A series without returns has no risk figures."""
        made = self.forecast(forecast)
        try:
            return made, self.risk(risk)
        except InputError:
            return made, None

    @cached_property
    def stale_from(self) -> dt.date:
        """The first day on which the data is too old."""
        due = self.as_of if self._spacing.is_daily else self._days_ahead(1)[0]
        calendar = self.subject.settings.calendar
        return trading_days_after(calendar, due, self._settings.stale_data_days + 1)[-1]

    def next_day_comes(self) -> dt.date:
        """The date in UTC on which a stored day of the future begins somewhere."""
        return (self._future[0] - 1).item() if len(self._future) else dt.date.max

    def read_on(self, answer: _Answer, day: dt.date) -> _Answer:
        """The answer with the one notice that depends on the day on which it is read."""
        if day < self.stale_from:
            return answer
        stale = caution(
            "stale_data",
            f"The data is stale: its last day, {self.as_of}, is more than "
            f"{self._settings.stale_data_days} trading days old. Upload the newer days.",
        )
        return answer.model_copy(update={"notices": [*answer.notices, stale]})

    def _return_definition(self) -> ReturnDefinition:
        """What the recent returns span. Uploaded ones are compared with the prices, if any."""
        days = self._history.between(None, self.as_of)[-_RECENT_DAYS:]
        uploaded = days.column("log_return")
        if np.isnan(uploaded).all():
            return "close_to_close"
        spans: dict[ReturnDefinition, Floats] = {}
        if days.columns.keys() & {"close", "adjusted_close"}:
            spans["close_to_close"] = days.price_returns().values
            spans["open_to_close"] = np.log(days.column("close") / days.column("open"))
        for span, returns in spans.items():
            errors = np.abs(returns - uploaded)
            if not np.isnan(errors).all() and np.nanmax(errors) < _ROUNDED_RETURN:
                return span
        return self.subject.settings.return_definition or "as_uploaded"

    def _judged_paths(self, horizons: Sequence[int], simulate: bool) -> tuple[Paths, list[Notice]]:
        steps = max(horizons)
        if (steps, simulate) not in self._judged:
            if self._fitted.model.is_closed_form and not simulate:
                paths = self._outlook(horizons).path()
            else:
                paths = self._fitted.forecast(self._treated, steps, Method(simulate=simulate))
            self._judged[steps, simulate] = paths, self._notices(paths)
        paths, notices = self._judged[steps, simulate]
        return paths, list(notices)

    def _outlook(self, horizons: Sequence[int]) -> Outlook:
        wanted = frozenset(horizons)
        for known, outlook in self._outlooks.items():
            if wanted <= known and max(wanted) == max(known):
                return outlook
        return self._outlooks.setdefault(wanted, Outlook(self._fitted, self._treated, wanted))

    def _horizon(
        self,
        paths: Paths,
        days: int,
        outlook: Outlook,
        options: ForecastOptions,
        notices: list[Notice],
    ) -> Horizon:
        def annualized(variance: float) -> float:
            return sqrt(self.subject.settings.days_per_year * variance / days)

        variance = float(paths.variance[0, :days].sum())
        bounds = outlook.interval(days, variance, options.level)
        notices += [bounds.notice] if bounds.notice else []
        of_return = self._fitted.return_variances(paths)
        return Horizon(
            days=days,
            volatility_sum=paths.volatility[0, :days].sum(),
            variance=variance,
            return_variance=None if of_return is None else of_return[0, :days].sum(),
            annualized_volatility=annualized(variance),
            interval=None
            if bounds.lower is None or bounds.upper is None
            else Interval(
                level=options.level, lower=annualized(bounds.lower), upper=annualized(bounds.upper)
            ),
        )

    def _regime(self, paths: Paths) -> RegimeOutlook | None:
        if paths.regime_probabilities is None:
            return None
        regimes = self._fitted.model.regimes(self._days)
        return RegimeOutlook(
            current=regimes.regime[-1] if regimes is not None and len(regimes.regime) else None,
            next_probabilities=paths.regime_probabilities[0, 0].tolist(),
        )

    def _path(self, paths: Paths) -> list[Step]:
        probabilities = paths.regime_probabilities
        dates = [self.as_of, *self._days_ahead(paths.variance.shape[1])]
        return [
            Step(
                step=step + 1,
                date=date,
                volatility=paths.volatility[0, step],
                variance=paths.variance[0, step],
                regime_probabilities=None
                if probabilities is None
                else probabilities[0, step].tolist(),
                events=self._sample.events_between(dates[step], date),
            )
            for step, date in enumerate(dates[1:])
        ]

    def _days_ahead(self, count: int) -> list[dt.date]:
        days = self._spacing.dates_ahead(self.subject.settings.calendar, count)
        if not isinstance(days[-1], dt.date):
            raise InputError(
                f"A forecast from {self.as_of} runs past the year 9999. Check the dates."
            )
        return days

    def _provenance(self) -> dict[str, Any]:
        named = ("series", "model", "fit_id", "data_version")
        return {"as_of": self.as_of, **{name: getattr(self.subject, name) for name in named}}

    def _notices(self, paths: Paths) -> list[Notice]:
        fitted = self._fitted
        treated = self._treated
        notices = judge(fitted, treated, paths)
        since = max(len(treated) - _FELT_DAYS, 0)
        notices += damage_notices(treated, fitted.basis == "realized", since)
        notices += future_notices(self._future)
        notices += self._spacing.notices(self.subject.settings.days_per_year)
        if treated.events and not fitted.spec.reads_events:
            last = self._days_ahead(paths.variance.shape[1])[-1]
            if kinds := treated.events_between(self.as_of, last):
                notices.append(
                    caution(
                        "events_ignored",
                        f"The horizon holds an event ({', '.join(kinds)}), which the model "
                        f"{fitted.spec.type} ignores, so its figures may be too low. Use ensemble.",
                    )
                )
        if self.as_of < fitted.last_day:
            notices.append(
                caution(
                    "look_ahead",
                    f"This is no true forecast: the fit's sample ends on {fitted.last_day}, after "
                    f"{self.as_of}, so its parameters have seen the future.",
                )
            )
        age = trading_days_between(self.subject.settings.calendar, fitted.last_day, self.as_of)
        if age > self._settings.stale_fit_days * self._spacing.gap:
            notices.append(
                caution(
                    "stale_fit",
                    f"The fit is stale: its sample ends on {fitted.last_day}, {age} trading days "
                    f"before {self.as_of}. Fit again, or check the schedule's runs.",
                )
            )
        if revised := fitted.revised_fields(treated):
            notices.append(
                caution(
                    "fit_data_corrected",
                    f"The fit's sample has since been corrected ({' and '.join(revised)}), and its "
                    "parameters still rest on the old values. Fit again.",
                )
            )
        # The fit has warned of its own sample; this looks on from the last usable day of that.
        own = self._days.between(None, fitted.last_day)
        first = own.date(-1) if len(own) else self._days.date(0)
        notices += gap_notices(
            fitted.spec, treated.between(first, None), longest_gap(treated.dates)
        )
        return notices
