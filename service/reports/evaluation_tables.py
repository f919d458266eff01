"""The tables of an evaluation's report: one of each kind for each period."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from markupsafe import Markup

from engine.evaluation.comparisons import SIGNIFICANCE
from engine.evaluation.design import IN_SAMPLE, WHOLE_SPAN, Design
from engine.evaluation.risk_scores import CoverageScore, RiskScore
from engine.evaluation.risk_statistics import RiskTest
from engine.evaluation.tables import Comparison, Membership, RegimeScore, Score
from service.evaluations.schemas import Evaluation
from service.reports.page import Cell, Marked, Table, marked
from service.reports.verdict import LOSS_NAMES
from service.reports.wording import MISSING, figure, fixed, level, named, p_value, percent

_Row = TypeVar("_Row", bound=Score | Comparison | RiskScore | CoverageScore)
_Levelled = TypeVar("_Levelled", bound=RiskScore | CoverageScore)
_Item = TypeVar("_Item")
_Key = TypeVar("_Key")

_TESTS = {
    "giacomini_white": "GW",
    "giacomini_white_unconditional": "GWu",
    "diebold_mariano": "DM",
    "sign": "Sign",
}
_ERRORS = ("n", "Value", "Ratio", "Value", "Ratio", "QLIKE")
_ERROR_SPANS = (("RMSE", 2), ("MAE", 2), ("", 1))
# Errors are shown times these, as the papers print them.
ERROR_FACTORS = {"volatility_sum": 1_000, "variance": 10_000}
SCORE_KEY = (
    "A ratio is the first model's error over the row's, so below 1 favours the first. Bold marks "
    "the lowest loss, and the members of the model confidence set under each loss. An unbiased "
    "forecast has intercept 0 and slope 1."
)
TEST_KEY = (
    "Two-sided p-values, bold below .05. GW and GWu are the conditional and unconditional tests of "
    "Giacomini and White, DM is Diebold and Mariano's with the Harvey-Leybourne-Newbold "
    "correction, and Sign tests the median. Best is the model with the lower mean loss. With "
    "overlapping forecasts the tests reject somewhat too often, so read a p-value just under .05 "
    "with care."
)
RISK_KEY = (
    "A bold p-value, below .05, rejects: the violation rate (Kupiec), the violations' independence "
    "(Christoffersen), both together, or the size of the expected shortfall (McNeil and Frey). "
    "Zones are for the last and the worst 250 days. The quantile and Fissler-Ziegel (FZ) losses "
    "are better when lower."
)


def score_tables(evaluation: Evaluation) -> list[Table]:
    design = evaluation.design
    sets = _grouped(evaluation.confidence_sets, lambda row: (row.period, row.horizon, row.model))
    header = [*_ERRORS, "R²", "Intercept", "Slope", "Abs.", "Sq.", "QLIKE"]
    spans = [("", 3), *_ERROR_SPANS, ("Mincer-Zarnowitz", 3), ("Confidence set, p", 3)]

    def cells(row: Score, rivals: Sequence[Score]) -> list[Cell]:
        return [
            *_errors(row, rivals, design),
            fixed(row.mz_r2),
            _scaled(row.mz_intercept, design, 3),
            fixed(row.mz_slope, 2),
            *(
                marked(p_value(member.p_value), member.included)
                for member in sets[row.period, row.horizon, row.model]
            ),
        ]

    return [
        Table(
            _period_title(period, design),
            ["Days", "Model", *header],
            [
                _led([str(horizon)], ([named(row.model), *cells(row, group)] for row in group))
                for horizon, group in _grouped(rows, lambda row: row.horizon).items()
            ],
            labels=2,
            spans=spans,
            notes=_reasons([*rows, *(sets[period, r.horizon, r.model][0] for r in rows)]),
        )
        for period, rows in _by_period(row for row in evaluation.scores if row.n)
    ]


def regime_tables(evaluation: Evaluation) -> list[Table]:
    rows: list[RegimeScore] = [r for r in evaluation.regime_scores if r.period == WHOLE_SPAN]
    if not rows:
        return []
    groups = [
        _led(
            [str(horizon), str(regime)],
            ([named(row.model), *_errors(row, group, evaluation.design)] for row in group),
        )
        for (horizon, regime), group in _grouped(rows, lambda r: (r.horizon, r.regime)).items()
    ]
    title = Markup("The whole span, by the regimes of {}").format(named(rows[0].regime_model))
    header = ["Days", "Regime", "Model", *_ERRORS]
    return [Table(title, header, groups, labels=3, spans=[("", 4), *_ERROR_SPANS])]


def comparison_tables(evaluation: Evaluation) -> list[Table]:
    def cells(pair: Sequence[Comparison]) -> list[Cell]:
        row: list[Cell] = [named(pair[0].model), named(pair[0].against)]
        for tests in _grouped(pair, lambda test: test.loss).values():
            difference = tests[0].mean_difference
            row.append(MISSING if not difference else "A" if difference < 0 else "B")
            row += [_p(test.p_value) for test in tests]
        return row

    return [
        Table(
            _period_title(period, evaluation.design),
            ["Days", "Model A", "Model B", *["Best", *_TESTS.values()] * len(LOSS_NAMES)],
            [
                _led([str(h)], map(cells, _grouped(group, lambda r: (r.model, r.against)).values()))
                for h, group in _grouped(rows, lambda row: row.horizon).items()
            ],
            labels=3,
            spans=[("", 3), *((name[0].upper() + name[1:], 5) for name in LOSS_NAMES.values())],
            notes=_reasons(rows),
        )
        for period, rows in _by_period(row for row in evaluation.comparisons if row.n)
    ]


def risk_tables(evaluation: Evaluation) -> list[Table]:
    def test(result: RiskTest | None) -> Cell:
        return _p(None if result is None else result.p_value)

    def cells(row: RiskScore) -> list[Cell]:
        zones: list[Cell] = [MISSING, MISSING]
        if light := row.traffic_light:
            zones = [Marked(zone, zone) for zone in (light.zone, light.worst_zone)]
        return [
            figure(row.violations),
            percent(row.violation_rate, 2),
            *map(test, (row.kupiec, row.christoffersen, row.conditional_coverage)),
            test(row.shortfall_test),
            *zones,
            figure(row.quantile_loss, 3),
            fixed(row.fissler_ziegel_loss),
        ]

    header = ["Count", "Rate", "Kupiec", "Indep.", "Joint", "ES", "Last", "Worst", "Quantile", "FZ"]
    spans = [("Violations", 2), ("Tests, p", 4), ("Basel zone", 2), ("Loss", 2)]
    return _level_tables(evaluation.design, evaluation.risk, header, spans, cells)


def coverage_tables(evaluation: Evaluation) -> list[Table]:
    def cells(row: CoverageScore) -> list[Cell]:
        shares = row.observed, row.observed_high_forecast, row.observed_high_outcome
        return list(map(percent, shares))

    header = ["All days", "Highest tenth of forecasts", "Highest tenth of outcomes"]
    spans = [("Outcomes inside the interval", 3)]
    return _level_tables(evaluation.design, evaluation.coverage, header, spans, cells)


def _level_tables(
    design: Design,
    scores: Sequence[_Levelled],
    header: Sequence[str],
    spans: Sequence[tuple[str, int]],
    cells: Callable[[_Levelled], list[Cell]],
) -> list[Table]:
    tables = []
    for period, rows in _by_period(scores):
        places: dict[tuple[float, int], list[list[Cell]]] = {}
        for row in rows:
            line = [named(row.model), figure(row.n), *cells(row)]
            places.setdefault((row.level, row.horizon), []).append(line)
        groups = [_led([level(chosen), str(h)], places[chosen, h]) for chosen, h in sorted(places)]
        title, columns = _period_title(period, design), ["Level", "Days", "Model", "n", *header]
        tables.append(
            Table(title, columns, groups, labels=3, spans=[("", 4), *spans], notes=_reasons(rows))
        )
    return tables


def _errors(row: Score, rivals: Sequence[Score], design: Design) -> list[Cell]:
    """The cells under `_ERRORS`. The lowest loss among `rivals` stands out."""

    def lowest(name: str) -> bool:
        losses = [loss for rival in rivals if (loss := getattr(rival, name)) is not None]
        return len(losses) > 1 and getattr(row, name) == min(losses)

    cells: list[Cell] = [figure(row.n)]
    for name in ("rmse", "mae"):
        own, first = getattr(row, name), getattr(rivals[0], name)
        ratio = "" if row is rivals[0] else fixed(first / own if own else None)
        cells += [marked(_scaled(own, design, 4), lowest(name)), ratio]
    return [*cells, marked(figure(row.qlike), lowest("qlike"))]


def _scaled(value: float | None, design: Design, digits: int) -> str:
    return figure(None if value is None else value * ERROR_FACTORS[design.target], digits)


def _p(value: float | None) -> Cell:
    return marked(p_value(value), value is not None and value < SIGNIFICANCE)


def _period_title(period: str, design: Design) -> str:
    if period == IN_SAMPLE:
        return "In sample: the first window's fitted values"
    if period == WHOLE_SPAN:
        return f"The whole span, {design.first_forecast} to {design.end}"
    return Markup("{}, {} to {}").format(named(period), *design.periods[period])


def _led(lead: Sequence[str], rows: Iterable[Sequence[Cell]]) -> list[list[Cell]]:
    """The rows, with `lead` before the first and blanks before the others."""
    return [[*([""] * len(lead) if index else lead), *row] for index, row in enumerate(rows)]


def _reasons(
    rows: Iterable[Score | Comparison | Membership | RiskScore | CoverageScore],
) -> list[str]:
    """Each distinct sentence that explains a missing figure."""
    sentences = (part for row in rows if row.reason for part in row.reason[:-1].split(". "))
    text = " ".join(f"{sentence}." for sentence in dict.fromkeys(sentences))
    return [f"Where a figure is missing: {text}"] if text else []


def _by_period(rows: Iterable[_Row]) -> Iterable[tuple[str, list[_Row]]]:
    """A period with no forecast gets no table: a warning names it."""
    periods = _grouped(rows, lambda row: row.period).items()
    return [(name, own) for name, own in periods if name == WHOLE_SPAN or any(r.n for r in own)]


def _grouped(rows: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups: dict[_Key, list[_Item]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
