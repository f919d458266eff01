"""One series of a file, from its rows to its figures. Nothing is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from engine.basics import InputError
from engine.models.base import Spec
from engine.models.fitting import Fit, fit
from engine.models.registry import parse_spec
from engine.notices import Notice, note
from engine.sample import Sample
from service.core.problems import InvalidInputError, ServiceError, as_service_error
from service.core.settings import Settings
from service.forecasts.forecaster import Forecaster, Subject
from service.forecasts.schemas import Forecast, ForecastOptions, Risk, RiskOptions
from service.intake.batch import Batch, Reading
from service.series.history import History
from service.series.schemas import UploadOptions
from service.series.spacing import Spacing
from service.series.store import AnswerSettings
from service.series.today import days_so_far
from service.series.uploads.merging import Upload, merge

# Where no model is named. Each needs less data than the one before, or other fields.
_DEFAULT_MODELS = ("thar", "ensemble", "har", "ewma")
_WITHOUT_MEASURE = "Highs and lows can stand in for it. With closes alone, try --model gjr."


@dataclass
class Outcome:
    """A forecast or an error, with all that was noticed on the way to either."""

    series: str
    notices: list[Notice]
    read_as: dict[str, Reading] = field(default_factory=dict)
    measure_source: str | None = None
    forecast: Forecast | None = None
    risk: Risk | None = None
    error: ServiceError | None = None


@dataclass(frozen=True)
class Task:
    """What is asked of every series in the file."""

    spec: Spec[Any] | None
    horizons: list[int]
    options: UploadOptions
    settings: Settings

    def run(self, series: str, batch: Batch) -> Outcome:
        outcome = Outcome(series, list(batch.report.notices))
        try:
            merged = merge(History(), Upload.of(batch, self.options))
            outcome.notices, outcome.read_as = list(merged.notices), merged.read_as
            outcome.measure_source = merged.history.measure_source
            self._forecast(outcome, merged.history)
        except (InputError, InvalidInputError) as error:
            outcome.error = as_service_error(error)
        outcome.notices = list(dict.fromkeys(outcome.notices))
        return outcome

    def _forecast(self, outcome: Outcome, history: History) -> None:
        sample = days_so_far(history)
        specs = [self.spec] if self.spec else [parse_spec({"type": t}) for t in _DEFAULT_MODELS]
        result, notices = _first_fit(specs, sample)
        outcome.notices += [*notices, *result.description.notices]
        model, settings = result.fitted.spec.type, self._settings_of(sample)
        subject = Subject(outcome.series, model, "unsaved", 1, settings)
        forecaster = Forecaster(subject, result.fitted, history, self.settings)
        forecast = forecaster.forecast(ForecastOptions(horizons=self.horizons))
        outcome.notices += forecast.notices
        if forecast.horizons[0].return_variance is not None:
            outcome.risk = forecaster.risk(RiskOptions(horizons=self.horizons))
            outcome.notices += outcome.risk.notices
        outcome.forecast = forecast

    def _settings_of(self, sample: Sample) -> AnswerSettings:
        """A file has no settings, so its dates tell how many rows make a year."""
        rows_per_year = Spacing.of_sample(sample).rows_per_year
        # An annualized measure was made daily with the usual number, which must turn it back.
        if rows_per_year is None or "annualized" in (self.options.measure_unit or ""):
            return AnswerSettings()
        return AnswerSettings(rows_per_year, calendar="24/7" if rows_per_year == 365 else None)


def _first_fit(specs: Sequence[Spec[Any]], sample: Sample) -> tuple[Fit, list[Notice]]:
    """The first model that can be fitted, and why it is not the first of all."""
    causes: list[str] = []
    for spec in specs:
        is_lacking = any(not sample.having([name]) for name in spec.fields())
        if is_lacking and causes:
            continue
        if "realized_variance" in spec.fields() and not sample.having(["realized_variance"]):
            advice = _WITHOUT_MEASURE if len(specs) == 1 else "Highs and lows can stand in for it."
            causes.append(f"The model {spec.type} needs a realized variance. {advice}")
            continue
        try:
            result = fit(spec, sample)
        except InputError as error:
            causes.append(str(error))
            continue
        if not causes:
            return result, []
        message = f"Fell back to {spec.type}, because {specs[0].type} cannot be fitted. {causes[0]}"
        return result, [note("fallback_model", message)]
    raise InputError(causes[-1])
