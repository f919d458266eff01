"""A correction is not a split."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from service.core.problems import InvalidInputError
from service.intake.batch import Batch
from service.series.history import History
from service.series.uploads.merging import Upload, merge
from tests.support.data import weekdays

DATES = weekdays(600)
# Uniform, so that no true return is a jump.
RETURNS = np.random.default_rng(5).uniform(-0.015, 0.015, 600)
CLOSES = 100 * np.exp(np.cumsum(RETURNS))


def uploaded(history, rows, check_scale=True, **columns):
    dates = DATES[rows]
    values = {name: prices[rows] for name, prices in columns.items()}
    batch = Batch(dates, np.arange(len(dates)), values)
    return merge(history, Upload(batch, None, check_scale)).history


def times(factor, rows, prices=CLOSES):
    changed = prices.copy()
    changed[rows] *= factor
    return changed


def assert_true_returns(history, returns=RETURNS):
    assert_allclose(history.sample().log_return[1:], returns[1 : len(history)], atol=1e-10)


@pytest.mark.parametrize("factor", [1.002, 1.02, 1.08, 0.5, 100])
@pytest.mark.parametrize("first", [300, 595])
def test_two_wrong_closes_at_the_start_of_an_upload_are_corrected(factor, first):
    history = uploaded(History(), slice(None), close=times(factor, slice(first, first + 2)))
    history = uploaded(history, slice(first, first + 5), close=CLOSES)
    assert history.column("close").tolist() == CLOSES.tolist()


@pytest.mark.parametrize("factor", [2, 1.1])
@pytest.mark.parametrize("further", [1, 1.003])
def test_a_rescaled_stretch_of_mid_history_is_refused(factor, further):
    history = uploaded(History(), slice(None), close=CLOSES)
    sent = times(further, 309, factor * CLOSES)
    with pytest.raises(InvalidInputError, match=f"through {DATES[-1]}"):
        uploaded(history, slice(300, 310), close=sent)
    forced = uploaded(history, slice(300, 310), check_scale=False, close=sent)
    assert forced.column("close")[:300].tolist() == CLOSES[:300].tolist()


@pytest.mark.parametrize("resent", [1, 5])
def test_a_final_close_far_below_the_provisional_one_stays_a_crash(resent):
    history = uploaded(History(), slice(None), close=CLOSES)
    history = uploaded(history, slice(600 - resent, 600), close=times(0.6, 599))
    assert history.sample().log_return[-1] == pytest.approx(RETURNS[-1] + np.log(0.6))


def test_a_dividend_as_large_as_the_move_before_it_is_shown_by_the_closes():
    closes = times(1.06, slice(590, None))
    history = uploaded(History(), slice(595), close=closes, adjusted_close=closes)
    history = uploaded(history, slice(590, 600), close=closes, adjusted_close=closes / 1.06)
    assert_true_returns(history, np.diff(np.log(closes), prepend=np.nan))


@pytest.mark.parametrize("factor", [0.5, 0.99])
def test_a_close_dated_in_the_future_does_not_hide_a_rescaling(factor):
    typo = Batch(np.array(["2162-12-01"], "datetime64[D]"), np.arange(1), {"close": CLOSES[:1]})
    history = merge(uploaded(History(), slice(595), close=CLOSES), Upload(typo, None, True)).history
    assert_true_returns(uploaded(history, slice(590, 600), close=factor * CLOSES)[:600])


splits = st.sampled_from([0.1, 0.5, 2 / 3, 0.8, 10.0])
dividends = st.floats(0.95, 0.999)
# No error is a split's or a dividend's factor, or another error's: nothing could tell those apart.
errors = st.sampled_from([0.003, -0.011, 0.03, 0.08, -0.31, 4.6])
nights = st.fixed_dictionaries(
    {
        "new_days": st.integers(1, 4),
        "overlap": st.integers(5, 12),
        "action": st.none() | splits | dividends,
        "error": st.none() | st.tuples(errors, st.integers(1, 2)),
        "old_stretch": st.none() | st.tuples(st.integers(5, 40), st.integers(2, 10)),
    }
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(nights, min_size=1, max_size=6), st.sampled_from(["close", "adjusted_close"]))
def test_any_run_of_corrections_splits_and_dividends_ends_with_the_true_returns(nights, name):
    """The vendor rescales its past at each action, and mends a night's errors by the next."""
    end, basis, first_wrong = 60, 1.0, 60
    history = uploaded(History(), slice(end), **{name: CLOSES})
    for night in nights:
        basis *= night["action"] or 1
        if night["old_stretch"] and night["action"] and abs(np.log(night["action"])) > 0.15:
            start, length = night["old_stretch"]
            with pytest.raises(InvalidInputError):
                uploaded(history, slice(start, start + length), **{name: basis * CLOSES})
        start, end = min(end - night["overlap"], first_wrong), end + night["new_days"]
        prices, first_wrong = basis * CLOSES, end
        if night["error"]:
            size, days = night["error"]
            first_wrong = end - min(days, night["new_days"])
            prices = times(np.exp(size), slice(first_wrong, end), prices)
        history = uploaded(history, slice(start, end), **{name: prices})
        assert_true_returns(history[:first_wrong])
    assert_true_returns(uploaded(history, slice(end - 5, end), **{name: basis * CLOSES}))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    wrong=st.integers(30, 59),
    days=st.integers(1, 2),
    error=errors,
    lead=st.integers(0, 3),
    action=st.none() | splits | dividends,
)
def test_a_correction_anywhere_may_come_with_a_split(wrong, days, error, lead, action):
    stored = times(np.exp(error), slice(wrong, wrong + days))
    history = uploaded(History(), slice(64), close=stored)
    rows = slice(wrong - lead, 66 if action else wrong + days + lead)
    assert_true_returns(uploaded(history, rows, close=(action or 1) * CLOSES))
