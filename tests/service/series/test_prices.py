"""Returns and variances derived from daily prices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from service.core.fields import PRICES
from service.intake.batch import Batch
from service.series.history import History
from service.series.uploads.merging import Upload, merge
from tests.support.api import ok, on_both_databases
from tests.support.data import reference_path, weekdays
from tests.support.series import bars, column, only, post, scaled, send, stored, warnings_about

BARS = bars()
OPEN, HIGH, LOW, CLOSE = np.log([[b[n] for b in BARS] for n in ("open", "high", "low", "close")])
RETURNS = np.diff(CLOSE, prepend=np.nan)
GARMAN_KLASS = (HIGH - LOW) ** 2 / 2 - (2 * np.log(2) - 1) * (CLOSE - OPEN) ** 2
CLOSES = only(BARS, "close")
ADJUSTED = [row | {"adjusted_close": 0.8 * row["close"]} for row in CLOSES]
VARIANCES = [{"date": row["date"], "realized_variance": 1e-4} for row in BARS]


def test_prices_give_returns_and_labelled_range_variances(api):
    answer = send(api, BARS[:-1])
    assert (answer["measure_source"], answer["warnings"]) == ("garman_klass", [])
    assert "garman_klass" in answer["read_as"]["realized_variance"]["unit"]
    assert send(api, BARS[-1:])["warnings"] == []
    assert_allclose(column(api, "log_return"), RETURNS)
    assert_allclose(column(api, "realized_variance"), GARMAN_KLASS)


def test_another_range_estimator_is_a_new_version_and_stays(api):
    send(api, BARS[:-1])
    answer = send(api, BARS[:1], range_estimator="parkinson")
    assert (answer["data_version"], len(warnings_about("Refit", answer))) == (2, 1)
    assert send(api, BARS[-1:])["measure_source"] == "parkinson"
    assert_allclose(column(api, "realized_variance"), (HIGH - LOW) ** 2 / (4 * np.log(2)))
    assert_allclose(column(api, "realized_variance", data_version=1), GARMAN_KLASS[:-1])


def test_stale_opens_and_zero_ranges_are_named(api):
    stale = BARS[1] | {"open": BARS[0]["close"], "low": 90.0, "high": 110.0}
    flat = BARS[2] | dict.fromkeys(("open", "high", "low"), BARS[2]["close"])
    answer = send(api, [BARS[0], stale, flat])
    assert stale["date"] in warnings_about("Parkinson", answer)[0]
    assert flat["date"] in warnings_about("not above the low", answer)[0]
    expected = [GARMAN_KLASS[0], np.log(110 / 90) ** 2 / (4 * np.log(2)), np.nan]
    assert_allclose(column(api, "realized_variance"), expected)


def test_ranges_never_fill_in_for_a_realized_measure(api):
    send(api, VARIANCES[:40])
    assert warnings_about("never mixed", send(api, BARS))
    assert np.isnan(column(api, "realized_variance")[40:]).all()
    assert post(api, BARS, range_estimator="parkinson").status_code == 422


def test_a_realized_measure_replaces_the_ranges(api):
    send(api, BARS)
    answer = send(api, VARIANCES[20:])
    assert answer["measure_source"] == "uploaded"
    assert warnings_about("never mixed", answer)
    assert_allclose(column(api, "realized_variance"), [np.nan] * 20 + [1e-4] * 40)
    assert_allclose(column(api, "realized_variance", data_version=1), GARMAN_KLASS)


def test_one_stray_variance_cannot_blank_a_history_of_ranges(api):
    send(api, BARS)
    assert "range_estimator=none" in ok(post(api, VARIANCES[-1:]), 422)["detail"]
    assert send(api, BARS[:1], range_estimator="none")["measure_source"] is None
    assert send(api, VARIANCES[-1:])["measure_source"] == "uploaded"


def test_a_return_never_joins_a_close_and_an_adjusted_close(api):
    send(api, ADJUSTED[:50])
    assert warnings_about("unadjusted", send(api, CLOSES[50:51]))
    assert warnings_about("no return on", send(api, only(ADJUSTED[51:], "adjusted_close")))
    assert_allclose(column(api, "log_return"), np.where(np.arange(60) == 51, np.nan, RETURNS))


def test_adjusted_closes_hide_a_split(api):
    answer = send(api, scaled(ADJUSTED[:30], 2, "close") + ADJUSTED[30:])
    assert answer["warnings"] == []
    assert_allclose(column(api, "log_return"), RETURNS)


def test_an_uploaded_return_overrides_its_own_day_only(api):
    send(api, CLOSES)
    send(api, [{"date": BARS[9]["date"], "log_return": 0.001}])
    assert_allclose(column(api, "log_return"), np.where(np.arange(60) == 9, 0.001, RETURNS))


def test_a_split_without_overlap_is_named(api):
    send(api, BARS[:50])
    [warning] = send(api, scaled(BARS[50:], 0.8))["warnings"]
    assert "split" in warning
    assert BARS[50]["date"] in warning


@pytest.mark.parametrize("is_crash", [False, True])
def test_with_closes_alone_a_fall_is_judged_by_the_days_around_it(api, is_crash):
    moves = np.resize([0.005, -0.005], len(BARS))
    moves[30:46] *= 10 if is_crash else 1
    moves[38] = -0.22
    closes = 100 * np.exp(moves.cumsum())
    answer = send(api, [row | {"close": c} for row, c in zip(CLOSES, closes, strict=True)])
    assert bool(warnings_about("split", answer)) != is_crash


def test_a_crash_that_was_traded_is_no_split(api):
    send(api, BARS[:50])
    before = BARS[49]["close"]
    crash = {"open": 0.99 * before, "high": before, "low": 0.78 * before, "close": 0.79 * before}
    assert send(api, [BARS[50] | crash])["warnings"] == []


def test_returns_over_missing_days_are_named(api):
    assert BARS[35]["date"] in warnings_about("missing", send(api, CLOSES[:30] + CLOSES[35:50]))[0]
    assert BARS[51]["date"] in warnings_about("missing", send(api, CLOSES[51:]))[0]
    withdrawal = ok(api.delete(f"/v1/series/X/observations/{BARS[2]['date']}"))
    assert BARS[3]["date"] in warnings_about("missing", withdrawal)[0]


def test_a_holiday_of_the_calendar_is_not_missing(api):
    send(api, CLOSES[:10])
    ok(api.patch("/v1/series/X", json={"calendar": "XNYS"}))
    assert BARS[10]["date"] == "2010-01-18"  # Martin Luther King Day
    assert send(api, CLOSES[11:])["warnings"] == []


@pytest.mark.parametrize("overlap", [1, 2, 10])
@pytest.mark.parametrize(
    ("rows", "factor", "names"),
    [
        (BARS, 0.25, ()),
        (BARS, 0.99, ()),
        (CLOSES, 10, ()),
        (ADJUSTED, 0.5, ()),
        (ADJUSTED, 0.995, ("adjusted_close",)),
        (only(ADJUSTED, "adjusted_close"), 0.97, ()),
    ],
)
def test_a_rebased_history_keeps_its_returns(api, rows, factor, names, overlap):
    send(api, rows[:40])
    answer = send(api, scaled(rows[40 - overlap :], factor, *names))
    assert answer["warnings"] == warnings_about("rebased", answer) != []
    assert_allclose(column(api, "log_return"), RETURNS, atol=1e-12)
    if rows is BARS:
        assert_allclose(column(api, "realized_variance"), GARMAN_KLASS)


@on_both_databases
def test_rebasings_compound_and_leave_old_versions_alone(api):
    send(api, CLOSES[:20])
    send(api, scaled(CLOSES[15:40], 0.5))
    send(api, scaled(CLOSES[35:], 0.1))
    assert send(api, only(stored(api), "close"))["unchanged"] == 60
    for version, days, factor in ((1, 20, 1), (2, 40, 0.5), (3, 60, 0.1)):
        assert_allclose(column(api, "close", data_version=version), factor * np.exp(CLOSE[:days]))


def test_rebasing_is_seen_through_rounding_to_cents(api):
    def in_cents(rows):
        return [row | {"close": round(row["close"], 2)} for row in rows]

    send(api, in_cents(CLOSES[:40]))
    assert warnings_about("rebased", send(api, in_cents(scaled(CLOSES[35:], 1 / 7))))
    assert_allclose(column(api, "log_return"), RETURNS, atol=1e-3)


def test_a_late_adjustment_removes_the_stored_crash(api):
    send(api, scaled(CLOSES[:40], 2) + CLOSES[40:45])
    send(api, CLOSES[35:])
    assert_allclose(column(api, "log_return"), RETURNS, atol=1e-12)


@pytest.mark.parametrize(
    ("wrong", "sent", "factor"),
    [
        (slice(59, 60), slice(59, 60), 1.01),
        (slice(59, 60), slice(59, 60), 100),
        (slice(58, 60), slice(58, 60), 100),
        (slice(30, 31), slice(30, 40), 1.01),
        (slice(30, 33), slice(30, 33), 1.01),
        (slice(30, 33), slice(30, 33), 100),
    ],
)
def test_a_correction_is_no_rebasing(api, wrong, sent, factor):
    send(api, CLOSES[: wrong.start] + scaled(CLOSES[wrong], factor) + CLOSES[wrong.stop :])
    assert send(api, CLOSES[sent])["warnings"] == []
    assert only(stored(api), "close") == CLOSES


def test_a_rebased_stretch_that_ends_early_is_refused(api):
    send(api, CLOSES)
    problem = ok(post(api, scaled(CLOSES[20:30], 0.5)), 422)
    assert BARS[-1]["date"] in problem["detail"]


def test_the_bad_ticks_of_a_real_download_are_named(api):
    file = reference_path("wild/yahoo_classic_ibex_nulls_bad_ticks.csv").read_bytes()
    [warning] = warnings_about("bad tick", ok(api.post("/v1/series/X/observations", content=file)))
    for day in ("1993-04-06", "1993-04-19", "1993-04-21", "1993-05-07"):
        assert day in warning
    assert "1993-04-20" not in warning


def test_a_last_bar_that_moves_a_little_is_a_correction(api):
    send(api, BARS)
    assert send(api, scaled(BARS[-1:], 1.01))["warnings"] == []
    assert only(stored(api), "close")[:-1] == CLOSES[:-1]


def test_a_correction_that_makes_a_crash_is_named_and_can_be_undone(api):
    send(api, CLOSES[:40])
    [warning] = send(api, scaled(CLOSES[39:41], 0.9))["warnings"]
    assert "corrections" in warning
    assert BARS[39]["date"] in warning
    send(api, scaled(CLOSES[35:], 0.9))
    assert_allclose(column(api, "log_return"), RETURNS, atol=1e-12)


def test_variances_beside_a_split_are_warned_of_and_not_refused(api):
    send(api, scaled(CLOSES[:30], 4) + CLOSES[30:])
    assert warnings_about("mean squared return", send(api, VARIANCES))


def test_bipower_beside_ranges_is_warned_of(api):
    assert warnings_about("jumps", send(api, [BARS[0] | {"bipower_variation": 1e-4}]))


prices = st.sampled_from([1e-300, 0.01, 50.0, 100.0, 100.5, 1e300, np.nan])
price_uploads = st.dictionaries(
    st.sampled_from(PRICES), st.lists(prices, min_size=3, max_size=3), min_size=1
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), price_uploads), max_size=4))
def test_any_prices_are_kept_as_sent_and_give_a_valid_sample(uploads):
    history = History()
    for first, columns in uploads:
        dates = weekdays(6)[first : first + 3]
        values = {name: np.array(column) for name, column in columns.items()}
        history = merge(history, Upload(Batch(dates, np.arange(3), values), None, False)).history
        for name, sent in values.items():
            rows = np.searchsorted(history.dates, dates[~np.isnan(sent)])
            assert history.column(name)[rows].tolist() == sent[~np.isnan(sent)].tolist()
        sample = history.sample()
        assert not np.isinf([sample.log_return, sample.realized_variance]).any()
        assert not np.any(sample.realized_variance <= 0)
