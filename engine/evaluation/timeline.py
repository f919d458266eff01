"""Lay a design over a sample: fill in its defaults, refuse what cannot work, and price the rest."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from engine.basics import Dates, Flags, Floats, InputError, Ints
from engine.damage.days import Treated
from engine.damage.scan import HALTED
from engine.damage.treatment import evidence, is_evidence, treat
from engine.evaluation.design import Design
from engine.evaluation.proxies import YARDSTICKS
from engine.models.base import Basis, Spec
from engine.models.fitting import return_ratios
from engine.models.usable_days import usable_days
from engine.sample import Sample

MAX_MODELS = 20
_MAX_PAIRINGS = 4_000  # pairs × periods × horizons; each gives twelve rows of comparisons
_MAX_LEVEL_ROWS = 20_000  # of risk and coverage
_MAX_FORECASTS = 3_000_000
LEAD_IN_DAYS = 3_000  # fitted values that give the first intervals and VaRs their past errors
_ROLLING_GAIN = 4  # at the least, of a family's own rolling path over its plain refits

_DesignT = TypeVar("_DesignT", bound=Design)


@dataclass(frozen=True)
class Windows:
    """One model's view of a timeline: its own usable days, and each origin's window in them."""

    days: Treated
    rows: Ints  # where `days` lie in the timeline's days
    starts: Ints
    origins: Ints
    basis: Basis  # that of a fit on the first window

    def sample(self, index: int) -> Treated:
        return self.days[self.starts[index] : self.origins[index] + 1]

    def return_ratios(self) -> Floats:
        return return_ratios(self.days, self.starts, self.origins)


@dataclass(frozen=True)
class Timeline:
    design: Design  # with its defaults filled in
    days: Treated  # the trading days through `end`: those with a return or a realized variance
    origins: Ints  # the rows of `days` from which every model forecasts
    # The days that end a halt, and of whose return models see only a share.
    reopenings: Dates = field(default_factory=lambda: np.empty(0, "datetime64[D]"))

    def held_returns(self) -> Floats:
        """What a position made on each day. It bears the whole of the move that ends a halt."""
        days = self.days
        return np.where(
            np.isin(days.dates, self.reopenings), days.stored.log_return, days.log_return
        )

    def windows(self, spec: Spec[Any]) -> Windows:
        rows = np.flatnonzero(is_evidence(self.days, spec.fields()))
        origins = np.searchsorted(rows, self.origins)
        length = self.design.window if isinstance(self.design.window, int) else len(rows)
        days = evidence(self.days, spec.fields())
        starts = np.maximum(origins + 1 - length, 0)
        return Windows(days, rows, starts, origins, spec.basis_on(days[starts[0] : origins[0] + 1]))


def resolve(specs: Mapping[str, Spec[Any]], design: _DesignT, sample: Sample) -> _DesignT:
    """The design with `first_forecast`, `end` and `window` filled in. It fits nothing.

    Raises InputError for whatever can be refused without fitting.
    """
    resolved = make_timeline(specs, design, sample).design
    names = ("first_forecast", "end", "window")
    return design.model_copy(update={name: getattr(resolved, name) for name in names})


def estimated_seconds(specs: Mapping[str, Spec[Any]], design: Design, sample: Sample) -> float:
    """Rough seconds of one core that the evaluation needs, to hold against a limit."""
    timeline = make_timeline(specs, design, sample)
    count, cells = len(timeline.origins), _cells(design)
    backtests = sum(_backtest_seconds(spec, timeline) for spec in specs.values())
    bootstraps = cells * (0.1 + count * 3e-5) if len(specs) > 1 else 0
    tests = 0.003 * cells * len(pairs(list(specs), design))
    level_rows = len(specs) * cells * _levels(design)
    return float(backtests + bootstraps + tests + level_rows * (0.002 + count * 2e-6))


def _backtest_seconds(spec: Spec[Any], timeline: Timeline) -> float:
    """Counted in warm refits: a search from cold is taken as 20, a forecast as a fiftieth."""
    design, windows, count = timeline.design, timeline.windows(spec), len(timeline.origins)
    refits = np.ceil(count / (design.refit_every or count))
    if design.refit_every == 1 and type(spec).rolling is not Spec.rolling:
        refits /= _ROLLING_GAIN
    searches = 1
    if design.research_every and type(spec).pinned is not Spec.pinned:
        searches = np.ceil(count / design.research_every)
    lengths = windows.origins - windows.starts + 1
    # A forecast's own cost does not grow with the window.
    lead_in = lengths[0] if design.in_sample else min(lengths[0], LEAD_IN_DAYS)
    forecasts = (count + lead_in) * max(*design.horizons, 10) / 500
    return float(spec.refit_cost() * ((refits + 20 * searches) * lengths.mean() / 1000 + forecasts))


def pairs(names: list[str], design: Design) -> list[tuple[int, int]]:
    """The positions of the models that are tested against each other."""
    every = combinations(range(len(names)), 2)
    return [pair for pair in every if design.compare == "all" or pair[0] == 0]


def make_timeline(specs: Mapping[str, Spec[Any]], design: Design, sample: Sample) -> Timeline:
    if not 1 <= len(specs) <= MAX_MODELS:
        raise InputError(f"An evaluation takes 1 to {MAX_MODELS} models, not {len(specs)}.")
    if len(pairs(list(specs), design)) * _cells(design) > _MAX_PAIRINGS:
        raise InputError(
            f"Pairs of models × periods × horizons may not exceed {_MAX_PAIRINGS}. Ask for fewer, "
            'or set compare to "first".'
        )
    if len(specs) * _cells(design) * _levels(design) > _MAX_LEVEL_ROWS:
        raise InputError(
            "Models × periods × horizons × levels of risk and intervals may not exceed "
            f"{_MAX_LEVEL_ROWS}. Ask for fewer."
        )
    days, reopenings = _trading_days(specs, design, sample)
    if design.risk_levels and not _has(days, ("log_return",)).any():
        raise InputError(
            "Value at risk needs returns, and no day has one. Upload log_return or closing "
            "prices, or leave risk_levels out."
        )
    usable = np.array([is_evidence(days, spec.fields()) for spec in specs.values()])
    history = np.cumsum(usable, axis=1)  # [model, day]: usable days so far
    candidates = np.flatnonzero(usable[:, :-1].all(axis=0))
    origins = candidates[candidates >= _first_origin(specs, design, days, history, candidates)]
    if not len(origins):
        raise InputError(_nothing_left(design, days, int(history[:, -1].min())))
    if len(specs) * len(origins) * len(design.horizons) > _MAX_FORECASTS:
        raise InputError(
            f"Models × days forecast × horizons may not exceed {_MAX_FORECASTS}. Ask for fewer, "
            "or choose a later first_forecast."
        )
    first_forecast = days.date(origins[0] + 1)
    window = int(history[:, origins[0]].min()) if design.window == "auto" else design.window
    before = int(np.searchsorted(sample.dates, np.datetime64(first_forecast)))
    if window is not None and window > before:
        raise InputError(
            f"The window has {window} days, and only {before} precede {first_forecast}. "
            "Shorten the window, or choose a later first_forecast."
        )
    filled = {"first_forecast": first_forecast, "end": days.date(-1), "window": window}
    timeline = Timeline(design.model_copy(update=filled), days, origins, reopenings)
    _check_first_windows(specs, timeline)
    return timeline


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which model an InputError is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Model {name!r}: {error}") from error


def _nothing_left(design: Design, days: Sample, usable: int) -> str:
    if design.first_forecast is not None and design.first_forecast > days.date(-1):
        cause = f"first_forecast is after {days.date(-1)}, the last day with an outcome"
        cure = "Choose an earlier first_forecast"
    elif design.first_forecast is None and isinstance(design.window, int):
        cause = f"the window takes {design.window} days, and the models can use {usable}"
        cure = "Shorten the window"
    else:
        cause = "the models need enough days to fit on, and their columns on the day before"
        cure = "Choose other models or an earlier first_forecast"
    return f"No day is left to forecast: {cause}. {cure}, or upload more days."


def _trading_days(
    specs: Mapping[str, Spec[Any]], design: Design, sample: Sample
) -> tuple[Treated, Dates]:
    """The timeline's `days` and `reopenings`."""
    if len(sample):
        for name, day in (("first_forecast", design.first_forecast), ("end", design.end)):
            if day is not None and day <= sample.date(0):
                raise InputError(
                    f"Too few days: {name} is {day}, and the data start on {sample.date(0)}. "
                    f"Choose a later {name}."
                )
    days = treat(sample.between(None, design.end), design.repair)
    for name, spec in specs.items():
        with naming(name):
            usable_days(spec, days)
    reopenings = _reopenings(days)
    days = days[_has(days, ("log_return",)) | _has(days, ("realized_variance",))]
    column = YARDSTICKS[design.proxy].column
    known = np.flatnonzero(~np.isnan(YARDSTICKS[design.proxy].observed(days)))
    if not len(known):
        other = "realized" if column == "log_return" else "squared_return"
        raise InputError(
            f'The proxy "{design.proxy}" needs {column}, and no day has it. Set proxy to '
            f'"{other}", or upload that column.'
        )
    return days[: known[-1] + 1], reopenings


def _reopenings(days: Treated) -> Dates:
    rows = np.flatnonzero(~np.isnan(days.stored.log_return))
    after = rows[1:][days.marked(HALTED)[rows[:-1]]]
    return days.dates[after[np.abs(days.log_return[after]) < np.abs(days.stored.log_return[after])]]


def _first_origin(
    specs: Mapping[str, Spec[Any]], design: Design, days: Treated, history: Ints, candidates: Ints
) -> int:
    if design.first_forecast is not None:
        return int(np.searchsorted(days.dates, np.datetime64(design.first_forecast))) - 1
    if isinstance(design.window, int):
        return int(np.searchsorted(history.min(axis=0), design.window))
    scored = candidates[~np.isnan(YARDSTICKS[design.proxy].observed(days))[candidates + 1]]
    if not len(scored):
        return len(days)
    # Half of the days, but at most ten years, are forecast; a short series keeps more to fit on.
    count = len(scored)
    usual = scored[max(count // 2, count - 2520, min(250, 2 * count // 3))]
    needed = max(spec.minimum_days() for spec in specs.values())
    return int(max(usual, np.searchsorted(history.min(axis=0), needed)))


def _check_first_windows(specs: Mapping[str, Spec[Any]], timeline: Timeline) -> None:
    design, yardstick = timeline.design, YARDSTICKS[timeline.design.proxy]
    for name, spec in specs.items():
        windows = timeline.windows(spec)
        with naming(name):
            if len(first := windows.sample(0)) < spec.minimum_days():
                raise InputError(
                    f"Too few days: it needs at least {spec.minimum_days()}, and the window before "
                    f"{design.first_forecast} has {len(first)}. Choose a later first_forecast or a "
                    "longer window."
                )
            usable_days(spec, first)
            rescaled = design.rescale and windows.basis != yardstick.basis
            if rescaled and np.isnan(windows.return_ratios()[0]):
                raise InputError(
                    "Rescaling needs 20 days with both log_return and realized_variance in the "
                    f"window before {design.first_forecast}. Choose a later first_forecast, or set "
                    "rescale to false."
                )


def _cells(design: Design) -> int:
    return (1 + len(design.periods) + design.in_sample) * len(design.horizons)


def _levels(design: Design) -> int:
    return len(design.risk_levels) + len(design.interval_levels)


def _has(days: Sample, names: tuple[str, ...]) -> Flags:
    present: Flags = ~np.isnan(np.sum([days.column(name) for name in names], axis=0))
    return present
