"""Backtest several models on the same days, then score and compare their forecasts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.basics import Dates, Flags, Floats, Ints, Progress, no_progress, portion
from engine.damage.findings import damage_notices
from engine.damage.treatment import treat
from engine.evaluation.backtest import Backtest, Forecasts, backtest
from engine.evaluation.design import IN_SAMPLE, WHOLE_SPAN, Design
from engine.evaluation.losses import LOSSES
from engine.evaluation.proxies import YARDSTICKS, sums_ahead
from engine.evaluation.risk_scores import CoverageScore, RiskFigures, RiskScore
from engine.evaluation.tables import Cell, Comparison, Membership, RegimeScore, Score
from engine.evaluation.timeline import LEAD_IN_DAYS, Timeline, make_timeline, naming, pairs
from engine.evaluation.uncertainty import uncertainty_by_horizon
from engine.models.base import Basis, Spec
from engine.models.usable_days import longest_gap
from engine.notices import Notice, caution, note
from engine.sample import Sample

_BACKTEST_SHARE = 0.85  # of the progress reported
_ABSURD = 1e50  # a forecast this far from 1, either way, is a failure; its losses would overflow


@dataclass(frozen=True)
class ForecastTable:
    """The scored out-of-sample forecasts as columns, by model, then origin, then horizon."""

    model: NDArray[np.object_]
    origin: Dates  # the last day that the forecast saw
    horizon: Ints
    forecast: Floats
    actual: Floats


@dataclass(frozen=True)
class Evaluation:
    timeline: Timeline  # `timeline.design` has the defaults filled in
    backtests: Mapping[str, Backtest]
    forecasts: ForecastTable
    scores: tuple[Score, ...]
    comparisons: tuple[Comparison, ...]
    confidence_sets: tuple[Membership, ...]
    regime_scores: tuple[RegimeScore, ...]
    risk: tuple[RiskScore, ...]
    risk_figures: tuple[RiskFigures, ...]
    coverage: tuple[CoverageScore, ...]
    notices: tuple[Notice, ...]


def evaluate(
    specs: Mapping[str, Spec[Any]], design: Design, sample: Sample, progress: Progress = no_progress
) -> Evaluation:
    """Run the design. `timeline.resolve` refuses a bad one beforehand, without the work."""
    timeline = make_timeline(specs, design, sample)
    periods = _period_masks(timeline)
    uncertain = bool(design.risk_levels or design.interval_levels)
    backtests, lead_ins = {}, {}
    risk: list[RiskScore] = []
    figures: list[RiskFigures] = []
    coverage: list[CoverageScore] = []
    for index, (name, spec) in enumerate(specs.items()):
        part = portion(lambda share: progress(_BACKTEST_SHARE * share), index, len(specs))
        with naming(name):
            run = backtests[name] = backtest(spec, timeline, part)
            if uncertain or design.in_sample:
                most = None if design.in_sample else LEAD_IN_DAYS
                lead_ins[name] = run.lead_in(_held_at_end(part), most)
        if uncertain:
            for scores in uncertainty_by_horizon(name, run, lead_ins[name], timeline, periods):
                risk += scores.risk
                figures += scores.figures
                coverage += scores.coverage
                part(1.0)

    panel = _Panel.of(
        timeline, specs, [run.forecasts for run in backtests.values()], len(timeline.days)
    )
    cells = [cell for period in periods.items() for cell in panel.cells(*period)]
    if design.in_sample:
        past = _Panel.of(timeline, specs, list(lead_ins.values()), timeline.origins[0] + 1)
        cells += past.cells(IN_SAMPLE, np.ones(len(past.origins), np.bool_))

    comparisons: list[Comparison] = []
    memberships: list[Membership] = []
    for index, cell in enumerate(cells):
        progress(_BACKTEST_SHARE + (1 - _BACKTEST_SHARE) * index / len(cells))
        for pair in pairs(cell.names, design):
            comparisons += cell.comparisons(*pair)
        for loss in LOSSES:
            memberships += cell.confidence_set(loss, design.seed)
    evaluation = Evaluation(
        timeline,
        backtests,
        panel.table(),
        tuple(score for cell in cells for score in cell.scores()),
        tuple(comparisons),
        tuple(memberships),
        tuple(score for cell in cells for score in cell.regime_scores()),
        tuple(risk),
        tuple(figures),
        tuple(coverage),
        (
            *_model_notices(backtests, panel),
            *_data_notices(panel, sample),
            *_design_notices(timeline, specs),
        ),
    )
    progress(1.0)
    return evaluation


def _held_at_end(progress: Progress) -> Progress:
    """Lets work that counts for no share be cancelled."""
    return lambda share: progress(1.0)


def _period_masks(timeline: Timeline) -> dict[str, Flags]:
    """The origins of each out-of-sample period: those whose next day lies in it."""
    first_days = timeline.days.dates[timeline.origins + 1]
    return {WHOLE_SPAN: np.ones(len(first_days), np.bool_)} | {
        name: (first_days >= np.datetime64(first)) & (first_days <= np.datetime64(last))
        for name, (first, last) in timeline.design.periods.items()
    }


@dataclass(frozen=True)
class _Panel:
    """All models' forecasts of the target from the origins that they share."""

    timeline: Timeline
    names: list[str]
    origins: Ints
    forecasts: Floats  # [model, origin, horizon]; NaN where a model gave no usable forecast
    actual: Floats  # [origin, horizon]; NaN where unknown
    regimes: Ints  # [model, origin]

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        specs: Mapping[str, Spec[Any]],
        runs: list[Forecasts],
        known_days: int,
    ) -> "_Panel":
        design = timeline.design
        origins = reduce(np.intersect1d, [run.origins for run in runs])
        forecasts, regimes = [], []
        for spec, run in zip(specs.values(), runs, strict=True):
            rows = np.searchsorted(run.origins, origins)
            forecasts.append(_target(run, timeline.windows(spec).basis, design)[rows])
            regimes.append(run.regime[rows])
        daily = YARDSTICKS[design.proxy].variance(timeline.days[:known_days])
        daily = daily if design.target == "variance" else np.sqrt(daily)
        actual = sums_ahead(daily, origins, design.horizons)
        return cls(timeline, list(specs), origins, np.array(forecasts), actual, np.array(regimes))

    @property
    def scored(self) -> Flags:
        """[origin, horizon]: the outcome is known and every model has a forecast."""
        known: Flags = ~np.isnan(self.actual + self.forecasts.sum(axis=0))
        return known

    def cells(self, period: str, chosen: Flags) -> Iterator[Cell]:
        design, scored = self.timeline.design, self.scored
        for column, horizon in enumerate(design.horizons):
            rows = chosen & scored[:, column]
            yield Cell(
                self.names,
                period,
                horizon,
                YARDSTICKS[design.proxy].shared_days,
                self.forecasts[:, rows, column],
                self.actual[rows, column],
                self.regimes[:, rows],
            )

    def table(self) -> ForecastTable:
        rows, columns = np.nonzero(self.scored)
        models = len(self.names)
        return ForecastTable(
            np.repeat(np.array(self.names, dtype=np.object_), len(rows)),
            np.tile(self.timeline.days.dates[self.origins[rows]], models),
            np.tile(np.array(self.timeline.design.horizons)[columns], models),
            self.forecasts[:, rows, columns].ravel(),
            np.tile(self.actual[rows, columns], models),
        )


def _target(run: Forecasts, basis: Basis, design: Design) -> Floats:
    """[origin, horizon]: the forecasts of the design's target, on the proxy's level if asked."""
    ratio = np.ones((len(run.origins), 1))
    if design.rescale and basis != YARDSTICKS[design.proxy].basis:
        fixed, own = run.return_ratio[:, None], run.return_variance / run.variance
        ratio = np.where(np.isnan(own), fixed, own) if basis == "realized" else 1 / fixed
    if design.target == "variance":
        values = run.variance * ratio
    else:
        values = run.volatility_sum * np.sqrt(ratio)
    return np.where((values > 1 / _ABSURD) & (values < _ABSURD), values, np.nan)


def _model_notices(backtests: Mapping[str, Backtest], panel: _Panel) -> Iterator[Notice]:
    window = panel.timeline.design.window
    for (name, run), forecasts in zip(backtests.items(), panel.forecasts, strict=True):
        yield from (n.reworded(f"Model {name!r}: {n.message}") for n in run.notices)
        # One day short is no news: the first day of a price history has no return.
        if isinstance(window, int) and (length := len(run.windows.sample(0))) < window - 1:
            yield note(
                "short_window",
                f"Model {name!r}: its first window has only {length} of the {window} days.",
            )
        if lost := np.count_nonzero(np.isnan(forecasts).any(axis=1)):
            yield (
                caution(
                    "forecasts_lost",
                    f"Model {name!r}: at {lost} origin(s) a forecast was not a finite positive "
                    "number or could not be rescaled. Those forecasts are left out for every "
                    "model, which flatters this one.",
                )
            )


def _data_notices(panel: _Panel, sample: Sample) -> Iterator[Notice]:
    timeline = panel.timeline
    span = timeline.days[timeline.origins[0] :]
    if skipped := len(span) - 1 - len(timeline.origins):
        yield note(
            "days_skipped",
            f"No forecast is made from {skipped} day(s) that lack a column which a model needs.",
        )
    yardstick = YARDSTICKS[timeline.design.proxy]
    if missing := np.count_nonzero(np.isnan(yardstick.observed(span)[1:])):
        yield note(
            "days_skipped",
            f"{missing} day(s) lack {yardstick.column}; forecasts that cover them are not scored.",
        )
    treated = treat(sample.between(None, timeline.design.end), timeline.design.repair)
    yield from damage_notices(treated, variances=yardstick.basis == "realized")
    if (reopened := np.isin(span.dates[1:], timeline.reopenings)).any():
        moves = np.where(reopened, span.stored.log_return[1:], 0)
        largest = int(np.abs(moves).argmax())
        yield note(
            "stale_prices",
            f"{reopened.sum()} large return(s) end a halt, at most {moves[largest]:+.3g} on "
            f"{span.date(largest + 1)}. Value at risk is scored against the whole move, and a "
            "forecast of the variance against one day's share of it.",
        )
    marked = treated.dates[treated.marks > 0]
    dates = np.union1d(span.dates, marked[marked > span.dates[0]])
    longest = longest_gap(dates)
    if holes := np.count_nonzero(np.diff(dates).astype(np.int64) > longest):
        yield (
            caution(
                "data_gap",
                f"The forecast span has {holes} hole(s) of more than {longest} calendar "
                "days. The days on either side are treated as consecutive.",
            )
        )
    for horizon, scored in zip(timeline.design.horizons, panel.scored.T, strict=True):
        if not scored.any():
            yield note(
                "nothing_to_score",
                f"No {horizon}-day forecast has an outcome. Choose an earlier first_forecast.",
            )
    for name, chosen in _period_masks(timeline).items():
        if not chosen.any():
            yield note(
                "nothing_to_score",
                f"The period {name!r} holds no day between first_forecast and end.",
            )


def _event_notices(timeline: Timeline, specs: Mapping[str, Spec[Any]]) -> Iterator[Notice]:
    days = timeline.days
    if not days.events_between(days.date(timeline.origins[0]), days.date(-1)):
        return
    for name, spec in specs.items():
        if spec.reads_events:
            yield note(
                "events_assumed_known",
                f"Model {name!r}: the dates of the series' events are taken as known in advance "
                "at every origin. If some were announced late, that flatters the model.",
            )
        else:
            yield note("events_ignored", f"Model {name!r} ignores the series' events.")


def _design_notices(timeline: Timeline, specs: Mapping[str, Spec[Any]]) -> Iterator[Notice]:
    design, yardstick = timeline.design, YARDSTICKS[timeline.design.proxy]
    yield from _event_notices(timeline, specs)
    bases = {name: timeline.windows(spec).basis for name, spec in specs.items()}
    foreign = [repr(name) for name, basis in bases.items() if basis != yardstick.basis]
    if foreign and not design.rescale:
        yield (
            caution(
                "unfair_comparison",
                f"The basis of {', '.join(foreign)} is not the proxy's and rescale is off, so a "
                "gap in level between squared returns and the realized measure counts as forecast "
                "error.",
            )
        )
    if design.proxy == "squared_return" and design.target == "volatility_sum":
        yield (
            caution(
                "unfair_comparison",
                "Absolute returns average well below volatility, so this target favours models "
                'that forecast too low. Set target to "variance" for a fair ranking.',
            )
        )
    if design.proxy == "squared_return" and design.target == "variance" and len(specs) > 1:
        yield (
            caution(
                "unfair_comparison",
                "Most squared returns lie below the variance, so absolute error favours models "
                "that forecast too low. Rank them by squared error or QLIKE.",
            )
        )
    if yardstick.shared_days:
        yield (
            caution(
                "unfair_comparison",
                "The rolling daily volatility is centred, so it holds returns that the forecasts "
                "saw and favours models that echo them. Its days overlap, which the sign test "
                "ignores.",
            )
        )
    if len(specs) > 1 and design.window is None and design.refit_every is not None:
        yield caution(
            "test_assumption",
            "The Giacomini-White tests assume a rolling or fixed window; this one expands.",
        )
    if len(specs) > 1 and design.in_sample:
        yield caution(
            "unfair_comparison",
            "The period 'in_sample' scores the days fitted, so its tests favour larger models.",
        )
