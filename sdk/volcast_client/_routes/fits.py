"""Models, fits, tests and evaluations."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from volcast_client._encoding import Day, Spec, document, path, spec
from volcast_client._routes.jobs import WAIT_SECONDS, JobRoutes, id_of
from volcast_client._steps import Steps, method
from volcast_client.results import (
    BacktestForecast,
    BacktestRisk,
    Evaluation,
    EvaluationSummary,
    Fit,
    Job,
    LinearityTest,
    ModelType,
    Profile,
    RegimeCountTest,
    RegimeState,
    ServedModel,
    Table,
)

_Models = Mapping[str, Spec] | Iterable[Spec]
_Test = LinearityTest | RegimeCountTest


class FitRoutes(JobRoutes):
    @method
    def model_types(self) -> Steps[Table[ModelType]]:
        """Each type of model, with its options and the fields that it needs."""
        return self._pages(Table[ModelType], "/v1/models")

    @method
    def fit(
        self,
        /,
        series: str,
        model: Spec = "thar",
        *,
        timeout: float = WAIT_SECONDS,
        **request: object,
    ) -> Steps[Fit]:
        """Fit a model and wait for it, at most `timeout` seconds.

        `model` is a type, or a spec like `{"type": "thar", "regimes": 3}`. `request` takes `name`,
        `start`, `end`, `window`, `serve`, `data_version`, `warm_start` and `idempotency_key`.
        """
        address = path("/v1/series/{}/fits", series)
        return self._submit_and_wait(Fit, address, {"model": spec(model), **request}, timeout)

    @method
    def submit_fit(self, /, series: str, model: Spec = "thar", **request: object) -> Steps[Job]:
        """As `fit`, without waiting. `wait` gives the result."""
        return self._submit(path("/v1/series/{}/fits", series), {"model": spec(model), **request})

    @method
    def get_fit(self, fit: Fit | str) -> Steps[Fit]:
        """A stored fit."""
        return self._get(Fit, path("/v1/fits/{}", id_of(fit)))

    @method
    def list_fits(self, series: str, *, limit: int | None = None) -> Steps[Table[Fit]]:
        """A series' fits, newest first."""
        return self._pages(Table[Fit], path("/v1/series/{}/fits", series), limit)

    @method
    def regimes(
        self, fit: Fit | str, *, start: Day | None = None, end: Day | None = None
    ) -> Steps[Table[RegimeState]]:
        """The regime of each day of a fit's sample."""
        address = path("/v1/fits/{}/regimes", id_of(fit))
        return self._pages(Table[RegimeState], address, start=start, end=end)

    @method
    def profile(self, fit: Fit | str) -> Steps[Profile]:
        """The search criterion at each candidate threshold."""
        return self._pages(Profile, path("/v1/fits/{}/profile", id_of(fit)))

    @method
    def fit_report(self, fit: Fit | str) -> Steps[str]:
        """A fit's report, as HTML."""
        return self._text(path("/v1/fits/{}/report", id_of(fit)))

    @method
    def served_models(self, series: str) -> Steps[Table[ServedModel]]:
        """The names that a series serves, each with its fit."""
        return self._pages(Table[ServedModel], path("/v1/series/{}/models", series))

    @method
    def serve(self, series: str, name: str, fit: Fit | str) -> Steps[ServedModel]:
        """Serve a fit under a name: promote a study, or roll back."""
        address = path("/v1/series/{}/models/{}", series, name)
        return self._call(ServedModel, "PUT", address, body=document({"fit_id": id_of(fit)}))

    @method
    def retire(self, series: str, name: str) -> Steps[None]:
        """Stop serving a name. Its fits stay."""
        return self._delete(path("/v1/series/{}/models/{}", series, name))

    @method
    def test_linearity(
        self, /, series: str, *, timeout: float = WAIT_SECONDS, **request: object
    ) -> Steps[LinearityTest]:
        """Bootstrap a test for one more regime of a threshold HAR, and wait.

        `request` takes `model`, `null_regimes`, `replications`, `bootstrap`, `seed`, `start`,
        `end`, `data_version` and `idempotency_key`.
        """
        return self._submit_and_wait(LinearityTest, *_test(series, "linearity", request), timeout)

    @method
    def test_regime_count(
        self, /, series: str, *, timeout: float = WAIT_SECONDS, **request: object
    ) -> Steps[RegimeCountTest]:
        """Sample the posterior of the number of regimes, and wait.

        `request` takes `concentration`, `seed`, `start`, `end`, `data_version` and
        `idempotency_key`.
        """
        submission = _test(series, "regime_count", request)
        return self._submit_and_wait(RegimeCountTest, *submission, timeout)

    @method
    def submit_test(self, /, series: str, test: str, **request: object) -> Steps[Job]:
        """Start the test `linearity` or `regime_count`. `wait` gives the result."""
        return self._submit(*_test(series, test, request))

    @method
    def get_test(self, test: str) -> Steps[LinearityTest | RegimeCountTest]:
        """A stored test."""
        return self._get(cast("type[_Test]", _Test), path("/v1/tests/{}", test))

    @method
    def evaluate(
        self,
        /,
        series: str,
        models: _Models | None = None,
        *,
        timeout: float = WAIT_SECONDS,
        **request: object,
    ) -> Steps[Evaluation]:
        """Compare models out of sample, and wait. The first is tested against the others.

        `models` is a list of types or specs, or a dict of them by name. `request` takes the
        route's other fields, such as `first_forecast`, `window`, `refit_every`, `horizons` and
        `risk_levels`, and `idempotency_key`. None is sent as null: `window=None` expands.
        """
        return self._submit_and_wait(Evaluation, *_evaluation(series, models, request), timeout)

    @method
    def submit_evaluation(
        self, /, series: str, models: _Models | None = None, **request: object
    ) -> Steps[Job]:
        """As `evaluate`, without waiting. `wait` gives the result."""
        return self._submit(*_evaluation(series, models, request))

    @method
    def get_evaluation(self, evaluation: EvaluationSummary | str) -> Steps[Evaluation]:
        """A stored evaluation."""
        return self._get(Evaluation, path("/v1/evaluations/{}", id_of(evaluation)))

    @method
    def list_evaluations(
        self, series: str, *, limit: int | None = None
    ) -> Steps[Table[EvaluationSummary]]:
        """A series' evaluations, newest first, without their findings."""
        address = path("/v1/series/{}/evaluations", series)
        return self._pages(Table[EvaluationSummary], address, limit)

    @method
    def evaluation_forecasts(
        self,
        evaluation: EvaluationSummary | str,
        *,
        model: str | None = None,
        horizon: int | None = None,
        start: Day | None = None,
        end: Day | None = None,
    ) -> Steps[Table[BacktestForecast]]:
        """Each forecast of an evaluation, beside what then happened."""
        address = path("/v1/evaluations/{}/forecasts", id_of(evaluation))
        return self._pages(
            Table[BacktestForecast], address, model=model, horizon=horizon, start=start, end=end
        )

    @method
    def evaluation_risk(
        self,
        evaluation: EvaluationSummary | str,
        *,
        model: str | None = None,
        horizon: int | None = None,
        start: Day | None = None,
        end: Day | None = None,
    ) -> Steps[Table[BacktestRisk]]:
        """Each day's value at risk and expected shortfall, beside the loss that followed."""
        address = path("/v1/evaluations/{}/risk", id_of(evaluation))
        return self._pages(
            Table[BacktestRisk], address, model=model, horizon=horizon, start=start, end=end
        )

    @method
    def evaluation_report(self, evaluation: EvaluationSummary | str) -> Steps[str]:
        """An evaluation's report, as HTML."""
        return self._text(path("/v1/evaluations/{}/report", id_of(evaluation)))


def _test(series: str, test: str, request: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if "model" in request:
        request["model"] = spec(request["model"])
    return path("/v1/series/{}/tests", series), {"type": test, **request}


def _evaluation(
    series: str, models: _Models | None, request: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    if isinstance(models, Mapping):
        request["models"] = {name: spec(model) for name, model in models.items()}
    elif models is not None:
        specs = [spec(model) for model in ([models] if isinstance(models, str) else models)]
        request["models"] = {model.get("type"): model for model in specs}
        if len(request["models"]) < len(specs):
            raise ValueError("Two models have one type. Name them: models={name: spec, ...}.")
    return path("/v1/series/{}/evaluations", series), request
