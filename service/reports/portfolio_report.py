"""A portfolio's backtest: whether its value at risk held, then how good its variances were."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from engine.evaluation.risk_scores import RiskScore
from service.evaluations.archive import RiskArchive
from service.evaluations.schemas import Evaluation
from service.portfolios.schemas import Portfolio
from service.reports import evaluation_tables as tables
from service.reports.charts import COLOURS, GREY, Chart, Trace, chart
from service.reports.page import Report, Section, Table, Verdict, facts, provenance
from service.reports.verdict import rejections, verdict_of
from service.reports.wording import days, figure, level, listed, named, percent

_MODELS = {
    "default": "The figures that the risk route serves: filtered historical simulation",
    "historical": "The positions' losses on the last 500 days, unscaled",
    "riskmetrics": "An exponentially weighted variance with decay 0.94, and normal returns",
}
_UNITS = ((1e9, " billions"), (1e6, " millions"), (1e3, " thousands"))
_LARGEST_POSITIONS = 10


def portfolio_report(evaluation: Evaluation, risk: RiskArchive, portfolio: Portfolio) -> Report:
    design, currency = evaluation.design, portfolio.currency
    sections = [
        Section(
            "Value at risk and expected shortfall",
            f"For the whole portfolio, with every position revalued. {tables.RISK_KEY} The "
            f"quantile loss is in {currency}.",
            tables.risk_tables(evaluation),
        ),
        Section(
            "Value at risk against the loss",
            "By origin, at the shortest horizon and the highest level. A gain is a negative loss.",
            list(_loss_charts(evaluation, risk, currency)),
        ),
        Section(
            "Accuracy of the variance",
            "Of the portfolio's gain as a share of its gross value, against the squared daily "
            f"gains. RMSE, MAE and the intercept are in %². {tables.SCORE_KEY}",
            tables.score_tables(evaluation),
        ),
        Section("Tests of equal accuracy", tables.TEST_KEY, tables.comparison_tables(evaluation)),
        Section("Positions and models", "", _design_tables(evaluation, portfolio)),
    ]
    return Report(
        f"Risk backtest: portfolio {portfolio.id}",
        f"The positions of version {portfolio.version}, held at constant value from "
        f"{design.first_forecast} to {design.end}, at {days(design.horizons)} ahead. Amounts are "
        f"in {currency}.",
        _verdict(evaluation),
        evaluation.notices,
        sections,
        evaluation,
        evaluation.request,
    )


def _verdict(evaluation: Evaluation) -> Verdict:
    variances = verdict_of(evaluation)
    places: dict[tuple[int, float], list[RiskScore]] = {}
    for row in sorted(evaluation.risk, key=lambda row: (row.horizon, -row.level)):
        if row.n:
            places.setdefault((row.horizon, row.level), []).append(row)
    served = [rows[0] for rows in places.values() if rows[0].model == "default"]
    if not served:
        return variances
    first = served[0]
    headline = (
        f"The served {first.horizon}-day {level(first.level)} value at risk was exceeded on "
        f"{first.violations:,} of {first.n:,} days ({percent(first.violation_rate, 2)}), where "
        f"{level(1 - first.level)} is right. "
    )
    findings = [*map(_finding, places.values()), Markup("On the variance: ") + variances.headline]
    return Verdict(headline + rejections([first]), findings, variances.basis)


def _finding(rows: list[RiskScore]) -> Markup:
    """Of all models at one horizon and level."""
    rates = listed(f"{percent(row.violation_rate, 2)} for " + named(row.model) for row in rows)
    text = Markup("At {} and {}, the violations were {}. ").format(
        days([rows[0].horizon]), level(rows[0].level), rates
    )
    losses = {r.model: r.fissler_ziegel_loss for r in rows if r.fissler_ziegel_loss is not None}
    if losses:
        best = min(losses, key=lambda model: losses[model])
        text += Markup("The Fissler-Ziegel loss is lowest for {}. ").format(named(best))
    return text + rejections(rows)


def _loss_charts(evaluation: Evaluation, risk: RiskArchive, currency: str) -> Iterator[Chart]:
    if not len(risk.loss):
        return
    horizon, chosen = int(risk.horizon.min()), float(risk.level.max())
    rows = (risk.horizon == horizon) & (risk.level == chosen) & ~np.isnan(risk.loss)
    if not rows.any():
        return
    largest = np.abs(risk.loss[rows]).max()
    size, unit = next((unit for unit in _UNITS if largest >= unit[0]), (1.0, ""))
    origins, loss = risk.origin[rows], risk.loss[rows] / size
    limits = risk.value_at_risk[:, rows] / size
    for name, limit in zip(evaluation.model_names, limits, strict=True):
        traces = [
            Trace("Loss", origins, loss, GREY, "hairline"),
            Trace("Value at risk", origins, limit, COLOURS[0]),
            Trace("Violation", origins[loss > limit], loss[loss > limit], COLOURS[1], "dots"),
        ]
        title = Markup("{}: {} at {}").format(named(name), days([horizon]), level(chosen))
        span = np.append(loss, limits[~np.isnan(limits)])
        yield chart(title, traces, y_title=currency + unit, y_span=span, wide=True)


def _design_tables(evaluation: Evaluation, portfolio: Portfolio) -> list[Table]:
    def money(amount: float) -> str:
        return figure(round(amount) if abs(amount) >= 1000 else amount)

    values = np.array([position.value for position in portfolio.positions])
    sizes = [
        ("Positions", figure(len(values))),
        ("Long", money(float(values[values > 0].sum()))),
        ("Short", money(float(values[values < 0].sum()))),
        ("Net", money(float(values.sum()))),
        ("Gross", money(float(np.abs(values).sum()))),
    ]
    largest = sorted(portfolio.positions, key=lambda p: -abs(p.value))[:_LARGEST_POSITIONS]
    subject = [("Portfolio", portfolio.id), ("Version", str(portfolio.version))]
    return [
        facts(f"Size, {portfolio.currency}", sizes),
        facts("Largest positions", [(named(p.series), money(p.value)) for p in largest]),
        facts("Data", provenance(evaluation, subject), wide=True),
        facts("Models", [(named(name), text) for name, text in _MODELS.items()], wide=True),
    ]
