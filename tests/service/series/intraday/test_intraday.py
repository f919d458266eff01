"""Ticks in, daily observations out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from engine.measures.overnight import START_UP_DAYS
from tests.support.api import ok
from tests.support.data import reference_path, weekdays
from tests.support.overnight import hansen_lunde_weights
from tests.support.series import bars, column, post, send, stored, warnings_about

NEW_YORK = {"timezone": "America/New_York", "session": "09:30-16:00"}
EVERY_TICK = {"estimator": "rv", "interval": "tick"}


def market(days, start="09:30", count=79, step="5min"):
    """Prices by wall-clock time, with a move overnight."""
    stamps = [pd.date_range(f"{day} {start}", periods=count, freq=step) for day in days]
    rng = np.random.default_rng(0)
    moves = rng.normal(0, 0.001, (len(days), count))
    moves[:, 0] *= 5
    return pd.Series(100 * np.exp(moves.cumsum()), np.concatenate(stamps))


def post_ticks(api, prices, series="X", **options):
    file = prices.rename("price").to_csv(index_label="timestamp")
    return api.post(f"/v1/series/{series}/intraday", content=file, params=options)


def send_ticks(api, prices, series="X", **options):
    return ok(post_ticks(api, prices, series, **options))


def squares(prices, days):
    return (np.diff(np.log(prices.to_numpy()).reshape(days, -1)) ** 2).sum(axis=1)


@pytest.mark.parametrize("interval", ["tick", "5min"])
def test_bars_give_what_their_ticks_would(api, interval):
    prices = market(weekdays(3), count=391, step="1min")
    closes = prices.groupby(prices.index.date).shift(-1).dropna()
    frame = pd.DataFrame({"open": prices, "close": closes}).dropna()
    frame = frame.assign(high=frame.max(axis=1) + 0.25, low=frame.min(axis=1) - 0.25)
    options = {"estimator": "rv", "interval": interval, **NEW_YORK}
    ok(api.post("/v1/series/B/intraday", content=frame[::-1].to_csv(), params=options))
    send_ticks(api, prices, **options)
    for name, beyond in (("realized_variance", 0), ("open", 0), ("high", 0.25), ("low", -0.25)):
        assert_allclose(column(api, name, "B"), np.add(column(api, name), beyond), 1e-12)


def test_the_figures_of_the_highfrequency_package(api):
    trades = reference_path("intraday_trades.csv").read_bytes()
    ok(api.post("/v1/series/T/intraday", content=trades, params=EVERY_TICK))
    assert column(api, "realized_variance", "T")[0] == pytest.approx(1.08602045e-4, rel=1e-8)
    answer = ok(api.post("/v1/series/F/intraday?estimator=rv", content=trades))
    assert (answer["measure_source"], answer["warnings"]) == ("rv_5min", [])
    assert_allclose(column(api, "realized_variance", "F"), [1.03394518e-4, 6.23502493e-5], 1e-8)


@pytest.mark.parametrize("estimator", ["kernel", "flat_top_kernel"])
def test_kernels_see_through_noise(api, estimator):
    rng = np.random.default_rng(1)
    logs = rng.normal(0, 0.01 / 4680**0.5, 4680).cumsum() + rng.normal(0, 3e-4, 4680)
    prices = pd.Series(np.exp(logs), pd.date_range("2024-01-08 09:30", periods=4680, freq="5s"))
    assert send_ticks(api, prices, estimator=estimator)["measure_source"] == estimator
    assert squares(prices, 1) > 8e-4
    assert_allclose(column(api, "realized_variance"), 1e-4, rtol=0.3)


def test_a_day_has_its_prices_return_and_bipower(api):
    prices = market(weekdays(2))
    assert send_ticks(api, prices, **EVERY_TICK)["warnings"] == []
    day, today = stored(api)[1], prices.to_numpy()[79:]
    sizes = np.abs(np.diff(np.log(today)))
    assert [day[name] for name in ("open", "high", "low", "close")] == pytest.approx(
        [today[0], today.max(), today.min(), today[-1]]
    )
    assert day["log_return"] == pytest.approx(np.log(today[-1] / prices.iloc[78]))
    assert day["bipower_variation"] == pytest.approx(np.pi / 2 * sizes[1:] @ sizes[:-1])


@pytest.mark.parametrize("written", ["local", "offset", "bare UTC"])
def test_the_session_follows_daylight_saving(api, written):
    prices = market(["2024-03-08", "2024-03-11", "2024-11-01", "2024-11-04"], "08:00", 120)
    expected = squares(prices.between_time("09:30", "16:00"), 4)
    options = {**NEW_YORK, **EVERY_TICK}
    if written != "local":
        prices = prices.tz_localize("America/New_York").tz_convert("UTC")
    if written == "bare UTC":
        prices, options["stamp_timezone"] = prices.tz_localize(None), "UTC"
    assert warnings_about("164 of 480 ticks lie outside", send_ticks(api, prices, **options))
    assert_allclose(column(api, "realized_variance"), expected)


def test_the_hour_that_comes_twice(api):
    prices = market(["2024-11-03"], "04:00", 300).tz_localize("UTC")
    local = prices.tz_convert("America/New_York").tz_localize(None)
    options = {"timezone": "America/New_York", **EVERY_TICK}
    assert send_ticks(api, local, **options)["warnings"] == []
    assert_allclose(column(api, "realized_variance"), squares(prices, 1))
    assert warnings_about("daylight saving", send_ticks(api, local.sort_index(), "Y", **options))


def test_times_that_the_clocks_skip(api):
    prices = market(["2024-03-10"], "02:00", 12)
    problem = ok(post_ticks(api, prices, timezone="America/New_York"), 422)
    assert "stamp_timezone" in problem["detail"]


def test_a_day_is_the_markets_and_not_utcs(api):
    prices = market(["2024-01-08", "2024-01-09"], "10:00", 73).tz_localize("Australia/Sydney")
    in_utc = prices.tz_convert("UTC")
    assert warnings_about("midnight UTC", send_ticks(api, in_utc, dry_run=True))
    assert "timezone" in ok(post_ticks(api, in_utc, session="10:00-16:00"), 422)["detail"]
    send_ticks(api, in_utc, timezone="Australia/Sydney", **EVERY_TICK)
    assert [day["date"] for day in stored(api)] == ["2024-01-08", "2024-01-09"]
    assert_allclose(column(api, "realized_variance"), squares(prices, 2))


@pytest.mark.parametrize("options", [{}, {"session": "10:00-16:00"}])
def test_the_stamps_own_offsets_are_the_markets_clock(api, options):
    days = ["2024-04-05", "2024-04-08"]  # Daylight saving ends between them.
    prices = market(days, "10:00", 73).tz_localize("Australia/Sydney")
    assert send_ticks(api, prices, **options, **EVERY_TICK)["warnings"] == []
    assert [day["date"] for day in stored(api)] == days
    assert_allclose(column(api, "realized_variance"), squares(prices, 2))


@pytest.mark.parametrize("session", ["18:00-17:00", "18:00-18:00"])
def test_a_session_through_midnight_has_the_date_of_its_end(api, session):
    prices = market(["2024-01-07", "2024-01-08"], "18:00", 24, "1h")
    send_ticks(api, prices, session=session, **EVERY_TICK)
    assert [day["date"] for day in stored(api)] == ["2024-01-08", "2024-01-09"]
    assert_allclose(column(api, "realized_variance"), squares(prices, 2))


def test_order_and_repeats_change_nothing_and_are_reported(api):
    prices = market(weekdays(2))
    send_ticks(api, prices)
    messy = pd.concat([prices, prices * 1.0001, prices * 0.9999]).sample(frac=1, random_state=0)
    answer = send_ticks(api, messy, "Y")
    assert warnings_about("out of order", answer)
    assert warnings_about("Stamps repeat", answer)
    for name in ("realized_variance", "open", "close"):
        assert_allclose(column(api, name, "Y"), column(api, name))


def test_thin_flat_short_and_spiked_days_are_named(api):
    prices = market(weekdays(7))
    prices["2010-01-06"] = 100.0
    prices["2010-01-08 12:00"] *= 1.1
    day, clock = prices.index.day, prices.index.strftime("%H:%M")
    prices = prices[~((day == 5) & (clock > "09:40") | (day == 7) & (clock > "11:00"))]
    answer = send_ticks(api, prices)
    assert (answer["inserted"], answer["skipped"]) == (5, 2)
    assert "2010-01-05, 2010-01-06" in warnings_about("Nothing was stored", answer)[0]
    assert "2010-01-07" in warnings_about("less than half", answer)[0]
    assert "2010-01-08" in warnings_about("bad tick", answer)[0]
    assert post_ticks(api, prices[:3], "Y").status_code == 422


def test_the_night_is_added(api):
    prices = market(weekdays(3))
    answer = send_ticks(api, prices, overnight="add", **EVERY_TICK)
    assert answer["measure_source"] == "rv+overnight"
    assert "2010-01-04" in warnings_about("no whole-day variance", answer)[0]
    whole_days = (np.diff(np.log(prices), prepend=np.nan).reshape(3, -1) ** 2).sum(axis=1)
    assert_allclose(column(api, "realized_variance"), whole_days)


def test_overnight_weights_use_earlier_days_however_the_ticks_arrive(api):
    days = START_UP_DAYS + 6
    prices = market(weekdays(days), count=14, step="30min")
    options = {"overnight": "hansen_lunde", **EVERY_TICK}
    assert warnings_about("simply added", send_ticks(api, prices, "ALL", **options))
    send_ticks(api, prices[: 14 * (days - 3)], **options)
    early = column(api, "realized_variance")
    for day in range(days - 3, days):
        assert send_ticks(api, prices[14 * day : 14 * day + 14])["warnings"] == []
    variances = column(api, "realized_variance")
    np.testing.assert_array_equal(variances, column(api, "realized_variance", "ALL"))
    np.testing.assert_array_equal(variances[:-3], early)

    nights, trading = np.diff(np.log(prices), prepend=np.nan)[::14], squares(prices, days)
    night_weight, trading_weight = hansen_lunde_weights(nights[:-1], trading[:-1])
    assert night_weight != 1
    expected = night_weight * nights[-1] ** 2 + trading_weight * trading[-1]
    assert variances[-1] == pytest.approx(expected)


def test_estimators_are_not_mixed(api):
    prices = market(weekdays(3))
    send_ticks(api, prices[:158], estimator="rv")
    assert "rv_5min" in ok(post_ticks(api, prices[158:], estimator="kernel"), 422)["detail"]
    assert send_ticks(api, prices[158:], interval="300s")["measure_source"] == "rv_5min"
    assert send_ticks(api, prices, estimator="kernel")["measure_source"] == "kernel"


def test_ticks_do_not_join_a_history_of_ranges(api):
    send(api, bars(10))
    assert "garman_klass" in ok(post_ticks(api, market(weekdays(11)[-1:])), 422)["detail"]


def test_ticks_may_continue_uploaded_variances_under_a_label(api):
    first = [{"date": "2010-01-01", "realized_variance": 1e-4}]
    send(api, first)
    prices = market(weekdays(2))
    assert post_ticks(api, prices, overnight="add").status_code == 422
    answer = send_ticks(api, prices)
    assert answer["measure_source"] == "uploaded+kernel"
    assert warnings_about("mixes", answer)
    send_ticks(api, prices, "Y", overnight="add")
    assert post(api, first, "Y").status_code == 422


@pytest.mark.parametrize(
    "option", [{"timezone": "../x"}, {"session": "9-16"}, {"interval": "0min"}, {"estimator": "x"}]
)
def test_bad_options_are_named(api, option):
    problem = ok(post_ticks(api, market(weekdays(1)), **option), 422)
    assert problem["errors"][0]["field"] in option
