"""Backtest today's positions, held at constant value, with the code that serves their risk."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from engine.basics import Dates, Flags, Floats, InputError, Ints, Progress, no_progress
from engine.covariance.calendar import Calendar
from engine.covariance.doubts import replay_notices
from engine.covariance.forecast import PanelState
from engine.covariance.gaps import SHORT_DAYS
from engine.covariance.panel import WINDOW_DAYS, Panel, through
from engine.damage.treatment import treat
from engine.evaluation.design import WHOLE_SPAN, Design
from engine.evaluation.evaluate import Evaluation, ForecastTable
from engine.evaluation.losses import LOSSES
from engine.evaluation.proxies import sums_ahead
from engine.evaluation.risk_scores import RiskFigures, score_risk
from engine.evaluation.tables import Cell
from engine.evaluation.timeline import Timeline
from engine.notices import Notice, note
from engine.portfolio.baselines import BASELINE_DAYS, historical, riskmetrics
from engine.portfolio.positions import Holdings, Position, members
from engine.portfolio.risk import tails
from engine.sample import Sample

MODELS = ("default", "historical", "riskmetrics")
_USUAL_ORIGINS = 2520


def resolve(samples: Mapping[str, Sample], positions: Sequence[Position], design: Design) -> Design:
    """The design that is run, with its dates filled in. It refuses a bad one without the work.

    Only `first_forecast`, `end`, `horizons` and `risk_levels` are read.
    """
    return _lay_out(_dates(samples, positions, design), design)[0]


def estimated_seconds(
    samples: Mapping[str, Sample], positions: Sequence[Position], design: Design
) -> float:
    """Rough seconds of one core that the backtest needs, to hold against a limit."""
    origins = _lay_out(_dates(samples, positions, design), design)[1]
    count, horizons = max(len(members(samples, positions)), len(positions)), len(design.horizons)
    cells = count * float(np.minimum(origins, WINDOW_DAYS).sum())
    each = 1e-3 * (1 + horizons * (0.5 + 0.5 * len(design.risk_levels))) + 4e-8 * count**2
    return len(origins) * each + cells * (5e-8 + 2.5e-8 * horizons)


def backtest_portfolio(
    samples: Mapping[str, Sample],
    positions: Sequence[Position],
    design: Design,
    progress: Progress = no_progress,
) -> Evaluation:
    """VaR, ES and losses are money. Variances are those of the gain over the gross value."""
    panel = Panel.of(members(samples, positions), design.end)
    design, origins = _lay_out(panel.dates, design)
    holdings = Holdings.of(positions, panel.names)
    if not holdings.exposures().any():
        raise InputError("The positions cancel, so there is no risk to backtest. Change a value.")
    figures = []
    for index, origin in enumerate(origins):
        progress(0.98 * index / len(origins))
        figures.append(forecasts(PanelState(panel.window(origin)), holdings, design))
    evaluation = _scored(panel, holdings, design, origins, np.array(figures))
    progress(1.0)
    return evaluation


def forecasts(state: PanelState, holdings: Holdings, design: Design) -> Floats:
    """[model, horizon, level, (volatility, VaR, ES, whether the tail is assumed)] at one origin."""
    horizons, levels = design.horizons, design.risk_levels or (0.99,)
    found = np.zeros((len(MODELS), len(horizons), len(levels), 4))
    found[0].flat = [
        (t.measure.volatility, t.measure.value_at_risk, t.measure.expected_shortfall, t.assumed)
        for t in tails(state, holdings, horizons, levels)
    ]
    recent = state.panel.returns[:, -BASELINE_DAYS:]
    daily = holdings.losses(recent, 1)
    for column, horizon in enumerate(horizons):
        runs = daily if horizon == 1 else holdings.losses(recent, horizon)
        found[1, column, :, :3] = historical(daily, runs, horizon, levels)
        found[2, column, :, :3] = riskmetrics(daily, horizon, levels)
    return found


def _scored(
    panel: Panel, holdings: Holdings, design: Design, origins: Ints, figures: Floats
) -> Evaluation:
    """From the `forecasts` of each origin."""
    gross = np.abs(holdings.values).sum()
    gains = -holdings.losses(panel.returns, 1) / gross
    actual = sums_ahead(gains**2, origins, design.horizons)
    variances = np.moveaxis(figures[:, :, :, 0, 0] / gross, 1, 0) ** 2  # [model, origin, horizon]
    known = ~np.isnan(actual) & (variances > 0).all(axis=0)

    cells, risk, daily = [], [], []
    for column, horizon in enumerate(design.horizons):
        rows = known[:, column]
        outcome = variances[:, rows, column], actual[rows, column]
        regimes = np.full(outcome[0].shape, -1)
        cells.append(Cell(list(MODELS), WHOLE_SPAN, horizon, 0, *outcome, regimes))
        losses = holdings.losses(panel.returns, horizon)[origins[rows] + 1]
        for model, name in enumerate(MODELS):
            for place, level in enumerate(design.risk_levels):
                _, at_risk, shortfall, assumed = figures[rows, model, column, place].T
                # The scoring rules need a shortfall that is a loss.
                kept = shortfall > 0
                chosen = origins[rows][kept], at_risk[kept], shortfall[kept], losses[kept]
                daily.append(RiskFigures(name, horizon, level, *chosen))
                risk.append(score_risk(daily[-1], WHOLE_SPAN, assumed[kept] > 0))

    days, columns = np.nonzero(known)
    table = ForecastTable(
        np.repeat(np.array(MODELS, dtype=np.object_), len(days)),
        np.tile(panel.dates[origins[days]], len(MODELS)),
        np.tile(np.array(design.horizons)[columns], len(MODELS)),
        variances[:, days, columns].ravel(),
        np.tile(actual[days, columns], len(MODELS)),
    )
    return Evaluation(
        timeline=Timeline(design, treat(Sample.of(panel.dates, log_return=gains), False), origins),
        backtests={},
        forecasts=table,
        scores=tuple(score for cell in cells for score in cell.scores()),
        comparisons=tuple(
            row for c in cells for rival in (1, 2) for row in c.comparisons(0, rival)
        ),
        confidence_sets=tuple(
            row for c in cells for loss in LOSSES for row in c.confidence_set(loss, design.seed)
        ),
        regime_scores=(),
        risk=tuple(sorted(risk, key=lambda row: MODELS.index(row.model))),
        risk_figures=tuple(sorted(daily, key=lambda row: MODELS.index(row.model))),
        coverage=(),
        notices=tuple(_notices(panel, design, origins, known)),
    )


def _dates(samples: Mapping[str, Sample], positions: Sequence[Position], design: Design) -> Dates:
    return Calendar.of([through(s, design.end) for s in members(samples, positions).values()]).dates


def _lay_out(dates: Dates, design: Design) -> tuple[Design, Ints]:
    needed = max(SHORT_DAYS, 2 * max(design.horizons))
    if design.first_forecast is None:
        first = max(min(BASELINE_DAYS, 2 * len(dates) // 3), len(dates) - _USUAL_ORIGINS, needed)
    else:
        first = int(dates.searchsorted(np.datetime64(design.first_forecast)))
    if not needed <= first < len(dates):
        raise InputError(
            f"A backtest needs {needed} days before first_forecast, and one from it on. The "
            f"members have {len(dates)}, from {dates[0]} to {dates[-1]}. Choose other dates, or "
            "upload more days."
        )
    resolved = Design(
        first_forecast=dates[first].item(),
        end=dates[-1].item(),
        window=min(WINDOW_DAYS, first),
        horizons=design.horizons,
        target="variance",
        proxy="squared_return",
        risk_levels=design.risk_levels,
        interval_levels=(),
    )
    return resolved, np.arange(first - 1, len(dates) - 1)


def _notices(panel: Panel, design: Design, origins: Ints, known: Flags) -> Iterator[Notice]:
    yield from replay_notices(panel, np.isnan(panel.returns[:, origins + 1]), origins[0] + 1)
    for horizon, rows in zip(design.horizons, known.T, strict=True):
        if not rows.any():
            yield note(
                "nothing_to_score",
                f"No {horizon}-day forecast has an outcome. Choose an earlier first_forecast.",
            )
    yield note(
        "positions_constant",
        "Today's positions are held at constant value on every past day. They were chosen with "
        "those days known, so this tests the method, not the desk's record.",
    )
