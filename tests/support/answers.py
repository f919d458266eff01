"""What the service would answer for a fit and a sample, without a database."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.basics import Floats
from engine.models.fitting import Fitted
from engine.sample import MEASURES, Sample
from service.core.fields import COVARIATE
from service.core.settings import Settings
from service.forecasts.forecaster import Forecaster, Subject
from service.forecasts.schemas import Forecast, ForecastOptions, Risk, RiskOptions
from service.series.history import History


class Answers(NamedTuple):
    forecast: Forecast
    risk: Risk

    def figures(self) -> Floats:
        """[horizon, (VaR, ES, the root of the return's variance)]"""
        return np.array(
            [
                [measure.value_at_risk, measure.expected_shortfall, horizon.return_variance**0.5]
                for measure, horizon in zip(self.risk.measures, self.forecast.horizons, strict=True)
            ]
        )


def answers(fitted: Fitted, sample: Sample, horizons: Sequence[int] = (1, 10)) -> Answers:
    """The forecast and the risk at 99% from the sample's end."""
    columns = {name: sample.column(name) for name in MEASURES}
    columns |= {COVARIATE + name: values for name, values in sample.covariates.items()}
    subject = Subject("X", fitted.spec.type, "unsaved", 1)
    forecaster = Forecaster(subject, fitted, History(sample.dates, columns), Settings())
    return Answers(
        forecaster.forecast(ForecastOptions(horizons=list(horizons))),
        forecaster.risk(RiskOptions(horizons=list(horizons), levels=[0.99])),
    )


def unreliable_codes(answer: Forecast | Risk) -> set[str]:
    return {notice.code for notice in answer.notices if notice.severity == "unreliable"}
