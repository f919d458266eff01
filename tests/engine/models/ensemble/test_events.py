from dataclasses import replace

import numpy as np
import pytest

from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.models.ensemble.spec import EnsembleSpec
from engine.models.fitting import fit
from engine.models.plausibility import judge
from engine.models.registry import parse_spec
from engine.sample import Sample
from tests.support.data import simulated_sample

SPEC = EnsembleSpec()
CALM = simulated_sample(3000)
ROWS = np.arange(40, 3000, 30)


def with_news(lag, of_return, of_measure=1.0):
    """The variances of the days `lag` after each event are multiplied."""
    returns, variances = CALM.log_return.copy(), CALM.realized_variance.copy()
    returns[ROWS + lag] *= of_return**0.5
    variances[ROWS + lag] *= of_measure
    events = {"news": CALM.dates[ROWS]}
    return Sample.of(CALM.dates, log_return=returns, realized_variance=variances, events=events)


def paths(sample, stop, steps):
    found = fit(SPEC, sample[:stop]).fitted.forecast(sample[:stop], steps)
    return np.array([found.return_variance[0], found.variance[0]])


@pytest.mark.parametrize("lag", [0, 1])
def test_learns_which_day_moves_and_by_how_much(lag):
    sample, stop = with_news(lag, 12, 3), ROWS[-1] - 1
    ratios = paths(sample, stop, 4) / paths(CALM, stop, 4)
    expected = np.ones((2, 4))
    expected[:, 1 + lag] = 12, 3
    np.testing.assert_allclose(ratios, expected, rtol=0.35)
    (learned,) = fit(SPEC, sample).description.diagnostics["events"]
    assert (learned["kind"], learned["seen"]) == ("news", len(ROWS))
    # These days' own shocks need not have had a mean square of one. The prior, the limit on one
    # surprise and the higher ordinary level after an event each take a few percent off.
    closes = Sample.of(CALM.dates, log_return=CALM.log_return)
    usual = fit(SPEC, closes).description.residuals[ROWS + lag - len(CALM)]
    assert 0.8 < learned[("day", "day_after")[lag]] / (12 * np.mean(usual**2)) < 1


def test_a_past_event_is_not_taken_for_lasting_volatility():
    told = with_news(0, 25, 9)

    def rise(sample):
        after = [paths(sample, row + 2, 5) / paths(CALM, row + 2, 5) for row in ROWS[-12:]]
        return np.mean(after, axis=(0, 2))

    np.testing.assert_allclose(rise(told), 1, atol=0.15)
    assert np.all(rise(replace(told, events={})) > 1.3)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize(("move", "trusted"), [(-0.25, True), (0.25, True), (-1.2, False)])
def test_calm_after_a_large_known_event_is_plausible_but_not_after_a_collapse(lag, move, trusted):
    sample = with_news(lag, 25, 3)[: ROWS[30] + lag + 1]
    sample.log_return[-1] = move
    fitted = fit(SPEC, sample).fitted
    notices = judge(fitted, sample, fitted.forecast(sample, 10))
    assert all(notice.code != "implausible_forecast" for notice in notices) == trusted


def test_a_new_kind_counts_at_its_prior_without_a_refit_on_the_next_trading_day():
    friday = int(np.flatnonzero(np.is_busday(CALM.dates, weekmask="Fri"))[-1])
    sample = CALM[: friday + 1]
    fitted = fit(SPEC, sample).fitted

    def raised(sample, days_later):
        told = replace(sample, events={"vote": CALM.dates[[friday]] + days_later})
        ours, plain = (fitted.forecast(each, 6).return_variance[0] for each in (told, sample))
        assert np.all(np.isclose(ours, plain) | ((2.5 * plain < ours) & (ours < 7 * plain)))
        return np.flatnonzero(ours > 2 * plain).tolist()

    assert raised(sample, 1) == raised(sample, 3) == [0, 1]
    assert raised(sample, 5) == [2, 3]
    assert raised(sample, 400) == []
    ahead = np.busday_offset(CALM.dates[friday], np.arange(2, 30))  # Monday is a holiday
    assert raised(replace(sample, trading_days=np.append(sample.dates, ahead)), 5) == [1, 2]


def test_an_event_after_days_without_a_move_falls_on_its_own_step():
    sample = Sample.of(CALM.dates[:903], log_return=np.append(CALM.log_return[:900], [0, 0, 0]))
    told = replace(sample, events={"vote": CALM.dates[[904]]})
    ours, plain = (fit(SPEC, each).fitted.forecast(each, 6).variance[0] for each in (told, sample))
    assert np.flatnonzero(ours > 2 * plain).tolist() == [1, 2]


def test_two_kinds_on_the_same_days_share_their_effect():
    once = with_news(0, 12)
    twice = replace(once, events={"news": CALM.dates[ROWS], "call": CALM.dates[ROWS]})
    ours, theirs = (paths(each, ROWS[-1], 1)[0] for each in (twice, once))
    assert ours == pytest.approx(theirs, rel=0.25)


def test_a_backtest_keeps_its_coverage_on_event_days_and_says_what_it_assumed():
    specs = {name: parse_spec({"type": name}) for name in ("ensemble", "ewma")}
    design = Design(window=None, horizons=(1,), risk_levels=(0.95,), first_forecast=CALM.date(500))
    result = evaluate(specs, design, with_news(0, 25, 4))
    told, ignorant = (
        (each.loss > each.value_at_risk)[np.isin(each.origins + 1, ROWS)].mean()
        for each in result.risk_figures
    )
    assert told < 0.12
    assert ignorant > 0.2
    notices = {notice.code: notice.message for notice in result.notices}
    assert "'ensemble'" in notices["events_assumed_known"]
    assert "'ewma'" in notices["events_ignored"]
