"""Issues a forecast: the record of what the service said, which nothing later rewrites."""

from collections.abc import Sequence

import sqlalchemy as sa

from service.core.database import now
from service.core.settings import Settings
from service.forecasts import ready
from service.forecasts.forecaster import Forecaster
from service.forecasts.schemas import ForecastOptions, RiskOptions
from service.forecasts.tables import issued_forecasts

_INSERT = issued_forecasts.insert()


class Issue:
    """The default forecast and risk figures, computed before the transaction that stores them."""

    def __init__(self, forecaster: Forecaster, settings: Settings) -> None:
        forecast, risk = forecaster.both(ForecastOptions(), RiskOptions())
        self.notices = list(dict.fromkeys(forecast.notices + (risk.notices if risk else [])))
        figures = forecast.model_dump(mode="json", include={"basis", "horizons"})
        figures["days_per_year"] = forecaster.subject.settings.days_per_year
        figures["measures"] = [measure.model_dump() for measure in risk.measures] if risk else []
        figures["notices"] = [notice.model_dump() for notice in self.notices]
        self.record = {
            "name": forecast.model,
            "data_version": forecast.data_version,
            "as_of": forecast.as_of,
            "figures": figures,
        }
        today = now().date()
        self.forecast = forecaster.read_on(forecast, today)
        self.risk = forecaster.read_on(risk, today) if risk else None
        self.kept = [
            ready.row_of(settings, forecaster, each) for each in (self.forecast, self.risk) if each
        ]


def store_issues(connection: sa.Connection, issues: Sequence[tuple[Issue, int, int]]) -> None:
    """Each issue with its series' key and its fit's number."""
    if not issues:
        return
    records = [
        {**issue.record, "series_key": key, "fit_number": number, "issued_at": now()}
        for issue, key, number in issues
    ]
    connection.execute(_INSERT, records)
    ready.keep(
        connection, [(row, key, number) for issue, key, number in issues for row in issue.kept]
    )
