"""An evaluation's report: the verdict, then the evidence, then how it was made."""

from dataclasses import replace

import numpy as np
from markupsafe import Markup

from engine.evaluation.losses import loss_differential
from service.evaluations.archive import Archive
from service.evaluations.schemas import Evaluation, EvaluationRequest
from service.reports import evaluation_tables as tables
from service.reports.charts import COLOURS, GREY, INK, Band, Chart, Trace, chart
from service.reports.page import Report, Section, Table, facts, options_of, provenance
from service.reports.verdict import verdict_of
from service.reports.wording import days, figure, named

_FEW_POINTS = 200
_TARGETS = {"volatility_sum": "daily volatilities", "variance": "daily variances"}
_PROXIES = {
    "realized": "the realized measure",
    "squared_return": "squared returns",
    "rolling_daily_volatility": "the centred 11-day variance of returns",
}


def evaluation_report(
    evaluation: Evaluation, request: EvaluationRequest, archive: Archive
) -> Report:
    bands, band_key = _bands(request, archive)
    sections = [
        Section(
            "Accuracy",
            f"Errors in the sum of the {_TARGETS[request.target]} over each horizon. RMSE, MAE and "
            f"the intercept are decimals × {figure(tables.ERROR_FACTORS[request.target])}. "
            + tables.SCORE_KEY,
            tables.score_tables(evaluation),
        ),
        Section(
            "Forecast against outcome",
            f"At {days(request.horizons[:1])}, by origin, on a logarithmic scale that is cut off "
            "at a twentieth of the lowest forecast. " + band_key,
            _forecast_charts(request, archive, bands),
        ),
        Section(
            "Cumulative loss difference",
            "The running sum of the rival's QLIKE loss minus the first model's. The first model "
            "gains where a line rises. Each chart has its own scale. " + band_key,
            _loss_charts(request, archive, bands),
        ),
        Section(
            "Tests of equal accuracy",
            tables.TEST_KEY,
            tables.comparison_tables(evaluation),
        ),
        Section(
            "Accuracy by regime",
            "Split by the likeliest regime of the forecast's first day, as seen at its origin.",
            tables.regime_tables(evaluation),
        ),
        Section(
            "Value at risk and expected shortfall",
            f"By filtered historical simulation, for a {request.risk_side} position. "
            + tables.RISK_KEY,
            tables.risk_tables(evaluation),
        ),
        Section(
            "Interval coverage",
            "Each model's intervals are for its own basis: the realized measure, or squared "
            "returns. Coverage should be near the level on all days and on those with the highest "
            "forecasts. On the highest outcomes even a perfect interval falls short.",
            tables.coverage_tables(evaluation),
        ),
        Section("Data, design and models", "", _design_tables(evaluation, request)),
    ]
    return Report(
        f"Forecast evaluation: {evaluation.series}",
        f"Out of sample from {request.first_forecast} to {request.end}, at "
        f"{days(request.horizons)} ahead, against {_PROXIES[request.proxy]}.",
        verdict_of(evaluation),
        evaluation.notices,
        sections,
        evaluation,
        request,
    )


def _bands(request: EvaluationRequest, archive: Archive) -> tuple[list[Band], Markup]:
    """The named periods that the charts show, by number, and the key to the numbers."""
    bands: list[Band] = []
    key = []
    for name, span in request.periods.items():
        first, last = np.array(span, "datetime64[D]")
        if np.any((first <= archive.origin) & (archive.origin <= last)):
            bands.append(Band(str(len(bands) + 1), first.astype(float), last.astype(float)))
            key.append(Markup("{} is {}").format(len(bands), named(name)))
    return bands, Markup("Shaded: {}.").format(Markup("; ").join(key)) if key else Markup()


def _forecast_charts(
    request: EvaluationRequest, archive: Archive, bands: list[Band]
) -> list[Chart]:
    rows = archive.horizon == request.horizons[0]
    if not rows.any():
        return []
    factor, unit = (1e4, "Variance, %²") if request.target == "variance" else (100, "Volatility, %")
    origins, actual = archive.origin[rows], factor * archive.actual[rows]
    forecasts = factor * archive.forecasts[:, rows]
    # Squared returns reach down to zero, and would leave the forecasts no room.
    floor = forecasts.min() / 20
    outcome = Trace("Outcome", origins, np.maximum(actual, floor), GREY)
    if len(origins) > _FEW_POINTS:
        outcome = replace(outcome, style="hairline")
    return [
        chart(
            named(name),
            [outcome, replace(outcome, label="Forecast", y=forecast, colour=COLOURS[0])],
            y_title=unit,
            y_scale="log",
            y_span=np.append(outcome.y, forecasts),
            bands=bands,
            wide=len(forecasts) <= 2,
        )
        for name, forecast in zip(request.models, forecasts, strict=True)
    ]


def _loss_charts(request: EvaluationRequest, archive: Archive, bands: list[Band]) -> list[Chart]:
    scored = np.unique(archive.horizon).tolist()
    if not scored:
        return []
    first, *rivals = request.models
    horizons = dict.fromkeys([scored[0], scored[len(scored) // 2], scored[-1]])
    charts = []
    for rival, forecast in zip(rivals, archive.forecasts[1:], strict=True):
        gains = loss_differential("qlike", archive.actual, forecast, archive.forecasts[0])
        traces = [Trace(None, archive.origin[[0, -1]], np.zeros(2), INK, "hairline")]
        for horizon, colour in zip(horizons, COLOURS, strict=False):
            rows = archive.horizon == horizon
            traces.append(
                Trace(days([horizon]), archive.origin[rows], gains[rows].cumsum(), colour)
            )
        title = Markup("{} against {}").format(named(first), named(rival))
        charts.append(chart(title, traces, y_title="QLIKE", bands=bands, wide=len(rivals) == 1))
    return charts


def _design_tables(evaluation: Evaluation, request: EvaluationRequest) -> list[Table]:
    def every(count: int | None) -> str:
        return {None: "Once, on the first window", 1: "Every day"}.get(count, f"Every {count} days")

    window = "Expanding" if request.window is None else f"Rolling, {request.window} days"
    design = [
        ("Target", f"The sum of the {_TARGETS[request.target]}, from {_PROXIES[request.proxy]}"),
        ("Window", window),
        ("Estimation", every(request.refit_every)),
        ("Search for thresholds and lags", every(request.research_every)),
        ("Rescaled to the proxy's level", "Yes" if request.rescale else "No"),
        ("Seed", str(request.seed)),
    ]
    models = [(named(name), options_of(spec)) for name, spec in request.models.items()]
    return [
        facts("Data", provenance(evaluation), wide=True),
        facts("Design", design, wide=True),
        facts("Models", models, wide=True),
    ]
