"""An evaluation's findings in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from engine.evaluation.comparisons import SIGNIFICANCE
from engine.evaluation.design import WHOLE_SPAN
from engine.evaluation.losses import Loss
from engine.evaluation.risk_scores import RiskScore
from engine.evaluation.tables import Comparison
from service.evaluations.schemas import Evaluation
from service.reports.page import Verdict
from service.reports.wording import days, level, listed, named, percent

_FEWEST_INTERVALS = 30  # a share of fewer says too little for the verdict
LOSS_NAMES: dict[Loss, str] = {
    "absolute": "absolute error",
    "squared": "squared error",
    "qlike": "QLIKE",
}
_RISK_TESTS = {
    "kupiec": "the rate of violations",
    "christoffersen": "their independence",
    "shortfall_test": "the expected shortfall",
}
_BASIS = (
    "“Significant” means a Diebold-Mariano test at 5%, after Holm's correction for trying three "
    "losses at every horizon on each pair of models. The tables' p-values are not corrected. "
    "No significant difference does not prove that two models are equally good."
)
# The sentence for the rivals that share an outcome, in the order in which they are told.
_SENTENCES = {
    "better": "{first} forecast significantly better than {rivals}.",
    "partly better": "{first} forecast significantly better than {rivals} on some measures.",
    "worse": "{first} forecast significantly worse than {rivals}.",
    "partly worse": "{first} forecast significantly worse than {rivals} on some measures.",
    "mixed": "Against {rivals}, {first} was significantly better on some measures and worse on "
    "others.",
    "tied": "There is no significant difference between {first} and {rivals}.",
    "untested": "There are too few forecasts to test {first} against {rivals}.",
}


@dataclass(frozen=True)
class _Contest:
    """The first model against one rival in one period, over all losses and horizons."""

    rival: str
    tests: Sequence[Comparison]

    @property
    def identical(self) -> bool:
        return {test.mean_difference for test in self.tests if test.n} == {0}

    @property
    def tested(self) -> list[Comparison]:
        return [test for test in self.tests if test.p_value is not None]

    def significant(self, *, better: bool) -> list[Comparison]:
        """By Holm (1979): from the smallest p-value up, until one fails its bound."""
        ranked = sorted(self.tested, key=lambda test: test.p_value or 0)
        passed = []
        for rank, test in enumerate(ranked):
            if (test.p_value or 0) >= SIGNIFICANCE / (len(ranked) - rank):
                break
            passed.append(test)
        return [test for test in passed if ((test.mean_difference or 0) < 0) == better]

    @property
    def outcome(self) -> str:
        if not self.tested:
            return "tied" if self.identical else "untested"
        wins, losses = self.significant(better=True), self.significant(better=False)
        if bool(wins) == bool(losses):
            return "mixed" if wins else "tied"
        side = "better" if wins else "worse"
        return side if len(wins or losses) == len(self.tests) else f"partly {side}"


def verdict_of(evaluation: Evaluation) -> Verdict:
    first, *rivals = evaluation.model_names
    uncertainty = [*_risk_findings(evaluation), *_coverage_findings(evaluation)]
    if not rivals:
        headline = Markup("Only {} was evaluated, so there is nothing to compare it with.")
        return Verdict(headline.format(named(first)), uncertainty)
    contests = _contests(evaluation, WHOLE_SPAN)
    in_periods = [
        Markup("In the period {}: {}").format(
            named(period), _summary(first, _contests(evaluation, period))
        )
        for period in evaluation.design.periods
        if any(row.n for row in evaluation.scores if row.period == period)
    ]
    findings: list[str] = [
        _detail(evaluation, contest) for contest in contests if contest.outcome != "untested"
    ]
    findings += [*_best_models(evaluation), *in_periods, *uncertainty]
    tested = any(contest.tested for contest in contests)
    return Verdict(_summary(first, contests), findings, _BASIS if tested else "")


def _contests(evaluation: Evaluation, period: str) -> list[_Contest]:
    first, *rivals = evaluation.model_names
    wanted = (first, period, "diebold_mariano")
    tests = [row for row in evaluation.comparisons if (row.model, row.period, row.test) == wanted]
    return [_Contest(rival, [row for row in tests if row.against == rival]) for rival in rivals]


def _summary(first: str, contests: Sequence[_Contest]) -> Markup:
    sentences = []
    for outcome, sentence in _SENTENCES.items():
        if rivals := [named(each.rival) for each in contests if each.outcome == outcome]:
            group = listed(rivals, "or" if outcome == "tied" else "and")
            sentences.append(Markup(sentence).format(first=named(first), rivals=group))
    return Markup(" ").join(sentences)


def _detail(evaluation: Evaluation, contest: _Contest) -> Markup:
    first = evaluation.model_names[0]
    start = Markup("{} against {}: ").format(named(first), named(contest.rival))
    if contest.identical:
        return start + "their forecasts are identical."
    parts = [
        f"significantly {word} {_where(tests)}"
        for word, better in (("better", True), ("worse", False))
        if (tests := contest.significant(better=better))
    ]
    if len(contest.significant(better=True) + contest.significant(better=False)) < len(
        contest.tested
    ):
        parts.append("no significant difference" + (" otherwise" if parts else ""))
    if contest.outcome == "tied" and (
        low := sum((test.p_value or 0) < SIGNIFICANCE for test in contest.tested)
    ):
        parts[0] += f", though {low} of {len(contest.tested)} tests would reject if taken alone"
    if untested := sorted({t.horizon for t in contest.tests} - {t.horizon for t in contest.tested}):
        parts.append(f"no test at {days(untested)}")
    return start + f"{'; '.join(parts)}. {_size(evaluation, first, contest.rival)}"


def _where(tests: Sequence[Comparison]) -> str:
    losses_at: dict[tuple[int, ...], list[str]] = {}
    for loss, name in LOSS_NAMES.items():
        if horizons := tuple(sorted(test.horizon for test in tests if test.loss == loss)):
            losses_at.setdefault(horizons, []).append(name)
    return ", and ".join(
        f"at {days(horizons)} under "
        + ("all three losses" if len(names) == len(LOSS_NAMES) else str(listed(names)))
        for horizons, names in losses_at.items()
    )


def _size(evaluation: Evaluation, first: str, rival: str) -> str:
    own, other = (
        [row.rmse for row in evaluation.scores if (row.model, row.period) == (name, WHOLE_SPAN)]
        for name in (first, rival)
    )
    ratios = [a / b for a, b in zip(own, other, strict=True) if a and b]
    return f"Its RMSE is {_span(ratios)} of the rival's." if ratios else ""


def _span(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys([percent(min(shares)), percent(max(shares))]))


def _best_models(evaluation: Evaluation) -> Iterator[Markup]:
    members: dict[int, list[str]] = {}
    for row in evaluation.confidence_sets:
        if (row.period, row.loss) == (WHOLE_SPAN, "qlike") and row.included:
            members.setdefault(row.horizon, []).append(row.model)
    horizons_of: dict[tuple[str, ...], list[int]] = {}
    for horizon, names in members.items():
        horizons_of.setdefault(tuple(names), []).append(horizon)
    if horizons_of:
        sets = [
            Markup("{} at {}").format(listed(map(named, names)), days(horizons))
            for names, horizons in horizons_of.items()
        ]
        yield Markup("The {} confidence set for the best model under QLIKE holds {}.").format(
            level(evaluation.confidence_sets[0].level), Markup("; ").join(sets)
        )


def _risk_findings(evaluation: Evaluation) -> Iterator[Markup]:
    horizon = evaluation.design.horizons[0]
    for chosen in evaluation.design.risk_levels:
        rows = [row for row in evaluation.risk if (row.period, row.level) == (WHOLE_SPAN, chosen)]
        if rates := [row.violations / row.n for row in rows if row.horizon == horizon and row.n]:
            rate = (
                f"The {horizon}-day {level(chosen)} value at risk was exceeded on {_span(rates)} "
                f"of the days, where {level(1 - chosen)} is right. "
            )
            yield rate + rejections(rows)


def rejections(rows: Sequence[RiskScore]) -> Markup:
    failures, tested = [], False
    for field, subject in _RISK_TESTS.items():
        horizons: dict[str, list[int]] = {}
        for row in rows:
            if (test := getattr(row, field)) is not None:
                tested = True
                if test.p_value < SIGNIFICANCE:
                    horizons.setdefault(row.model, []).append(row.horizon)
        if failed := [named(name) + f" ({days(own)})" for name, own in horizons.items()]:
            failures.append(Markup("{} for {}").format(subject, listed(failed)))
    if failures:
        return Markup("Backtests at 5% reject {}.").format(Markup("; ").join(failures))
    return Markup("No backtest rejects it at 5%." if tested else "The days are too few for a test.")


def _coverage_findings(evaluation: Evaluation) -> Iterator[str]:
    for chosen in evaluation.design.interval_levels:
        rows = [
            row for row in evaluation.coverage if (row.period, row.level) == (WHOLE_SPAN, chosen)
        ]
        if shares := [row.observed or 0 for row in rows if row.n >= _FEWEST_INTERVALS]:
            yield f"The {level(chosen)} intervals held {_span(shares)} of the outcomes."
