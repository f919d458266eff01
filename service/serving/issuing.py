"""Issues a forecast: the record of what the service said, which nothing later rewrites."""

from contextlib import suppress

import sqlalchemy as sa

from engine.basics import InputError
from service.core.database import now
from service.core.settings import Settings
from service.forecasts import ready
from service.forecasts.forecaster import Forecaster
from service.forecasts.schemas import Forecast, ForecastOptions, Risk, RiskOptions
from service.forecasts.tables import issued_forecasts


class Issue:
    """The default forecast and risk figures, computed before the transaction that stores them."""

    def __init__(self, forecaster: Forecaster, settings: Settings) -> None:
        self._forecaster = forecaster
        self._settings = settings
        self._forecast = forecaster.forecast(ForecastOptions())
        self._risk: Risk | None = None
        with suppress(InputError):  # A series without returns has no value at risk.
            self._risk = forecaster.risk(RiskOptions())
        risk_notices = self._risk.notices if self._risk else []
        self.notices = list(dict.fromkeys(self._forecast.notices + risk_notices))

    def store(self, connection: sa.Connection, series_key: int, fit_number: int) -> None:
        forecast, risk = self._forecast, self._risk
        figures = forecast.model_dump(mode="json", include={"basis", "horizons"})
        figures["days_per_year"] = self._forecaster.subject.settings.days_per_year
        figures["measures"] = [measure.model_dump() for measure in risk.measures] if risk else []
        figures["notices"] = [notice.model_dump() for notice in self.notices]
        row = {
            "series_key": series_key,
            "name": forecast.model,
            "fit_number": fit_number,
            "data_version": forecast.data_version,
            "as_of": forecast.as_of,
            "issued_at": now(),
            "figures": figures,
        }
        connection.execute(issued_forecasts.insert(), row)
        answers: list[Forecast | Risk] = [forecast, risk] if risk else [forecast]
        for result in answers:
            today = self._forecaster.read_on(result, now().date())
            ready.keep(connection, self._settings, series_key, fit_number, self._forecaster, today)
