"""Each kernel against the same rule in plain NumPy and pandas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from engine.covariance.correlation import Correlation
from engine.covariance.gaps import complete
from engine.covariance.horizons import run_scores
from engine.covariance.links import find_links
from engine.covariance.members import volatilities
from engine.covariance.panel import Panel
from engine.covariance.surprises import RHYTHM_DAYS, find_surprises, running_mean
from tests.support.panels import returns_of, samples_of, series, weekdays, without

SCORES = 100 * returns_of(6, 700, tails=4)


def rate(half_life):
    return 1 - 0.5 ** (1 / half_life)


def plain_volatilities(returns, variances, slots):
    means, rates = np.zeros(4), rate(np.array([3, 15, 100, 1000]))
    ratio, sums, past, found = 1.8, np.zeros(2), {}, []
    for count, (move, variance, slot) in enumerate(zip(returns, variances, slots, strict=True), 1):
        expected, sizes = means @ [0.2, 0.3, 0.3, 0.2], np.array([abs(move), variance**0.5])
        if slot >= 0:
            squares = past.setdefault(slot, [4, 4])
            sizes /= max(np.mean(squares), 1) ** 0.5
            squares += [min(move**2 / expected**2 / ratio, 144)] if count > 20 else []
        if count > 20:
            ratio += (min(sizes[0] ** 2 / expected**2, 144) - ratio) * max(
                rates[3], 1 / (count + 250)
            )
            most = 8 * expected
            sizes = np.where(sizes > most, most * (1 + np.log(sizes / most)), sizes)
        size = sizes[0]
        if variance > 0:
            sums = (1 - rate(250)) * sums + sizes
            size = 0.4 * size + 0.6 * sizes[1] * sums[0] / sums[1]
        means += (size - means) * np.maximum(rates, 1 / count)
        found.append(means @ [0.2, 0.3, 0.3, 0.2] * ratio**0.5)
    return found


def test_volatilities():
    rng, returns = np.random.default_rng(0), returns_of(1, 1700, tails=4)[0]
    returns[[400, 900]] = 0.3
    variances = np.where(rng.random(1700) < 0.7, 1e-4 * rng.lognormal(0, 1, 1700), np.nan)
    slots = np.where(rng.random(1700) < 0.05, rng.integers(0, 4, 1700), -1)
    found = volatilities(returns, variances, slots)[1]
    assert found == pytest.approx(plain_volatilities(returns, variances, slots))


@pytest.mark.parametrize("days", [None, 100])
def test_the_layout_on_one_calendar(days):
    every_day = np.arange(weekdays(1)[0], weekdays(300)[-1] + 1)
    coin = pd.Series(returns_of(1, len(every_day))[0], every_day)
    stock = without(returns_of(1, 300, 1)[0], np.arange(300) % 7 == 3)
    panel = Panel.of({"A": series(coin.to_numpy(), every_day), "B": series(stock)}, days=days)
    folded = coin.groupby(np.busday_offset(every_day, 0, "forward"))
    kept = slice(-(days or 300), None)
    assert panel.returns == pytest.approx(np.array([folded.sum(), stock])[:, kept], nan_ok=True)
    plain = (folded.sum() / folded.size() ** 0.5).to_numpy()
    assert panel.plain_returns[0] == pytest.approx(plain[kept])
    own = volatilities(stock, np.full(300, np.nan), np.empty(0, np.int64))[1]
    assert panel.volatility[1, -100:] == pytest.approx(pd.Series(own).ffill().to_numpy()[-100:])


@pytest.mark.parametrize("days", [1, 10])
def test_correlations(days):
    sums = pd.DataFrame(SCORES.T).clip(-4, 4).rolling(days, min_periods=1).sum().to_numpy()
    matrix = np.zeros((6, 6))
    for share, life in ((0.75, 500), (0.2, 60 * days**0.5), (0.05, 10 * days**0.5)):
        weights = 0.5 ** (np.arange(700)[::-1] / life)
        matrix += share * np.average(sums[:, :, None] * sums[:, None], 0, weights)
    matrix /= np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    found = Correlation.of(SCORES, days)
    assert found.times(np.eye(6)) == pytest.approx(matrix)
    values, vectors = np.linalg.eigh(matrix)
    assert found.loadings == pytest.approx(np.abs(vectors[:, -1]) * values[-1] ** 0.5, abs=0.002)


def test_the_scores_of_runs():
    volatility = np.random.default_rng(0).lognormal(0, 0.3, (6, 701))
    variances, steps = pd.DataFrame(volatility.T**2), np.arange(10)
    kept = np.sum(0.2 * 0.8**steps + 0.8 * 0.992**steps)
    forecasts = kept * variances + (10 - kept) * variances.ewm(alpha=1 / 360).mean()
    sums = pd.DataFrame((SCORES * volatility[:, :-1]).T).rolling(10).sum().shift(-9)
    expected = (sums / np.sqrt(forecasts)).dropna().clip(-12, 12).to_numpy().T
    assert run_scores(SCORES, volatility, 10) == pytest.approx(expected)


def test_running_means():
    values, decay = SCORES[0] ** 2, 1 - rate(60)
    weights = decay ** np.arange(700)[::-1]
    start = 20 * decay**700
    expected = (weights @ values + start * values.mean()) / (weights.sum() + start)
    assert running_mean(values, 60.0)[[0, -1]] == pytest.approx([values.mean(), expected])


def test_the_rhythm_finds_quarterly_jumps():
    scores, dates = 100 * returns_of(12, 700), weekdays(700 + RHYTHM_DAYS)
    for member in range(12):
        scores[member, 5 * member :: 65] += 6
    daily = Correlation.of(scores, 1)
    completed = SimpleNamespace(scores=scores, volatility=np.ones((12, 701)))
    found = find_surprises(
        completed, np.ones(scores.shape), daily.mix, daily.loadings, dates[:700], dates[700:]
    ).rhythm
    assert found[0, 700:].argmax() == 15
    assert found[0, 715] > 3

    loadings = daily.loadings[:, None]
    squares = np.minimum((scores - loadings * (daily.mix @ scores)) ** 2 / (1 - loadings**2), 28)
    jumps = np.maximum(squares - 3, 0)
    jumps -= jumps.mean(axis=1, keepdims=True)
    taps = np.array([2, 1, 1, 1, 3, 8, 3, 1, 1, 1, 2]) / 24
    traces, echoes = np.zeros((12, len(dates) + 10)), np.zeros((12, len(dates)))
    for day in range(len(dates)):
        for weight, lag in ((0.6, 65), (0.4, 260)):
            if day > lag:
                echoes[:, day] += weight * traces[:, day - lag : day - lag + 11] @ taps
        if day < 700:
            traces[:, day + 5] = 0.3 * jumps[:, day] + 0.7 * echoes[:, day]
    slope = np.sum(echoes[:, :700] * (squares - 1)) / (np.sum(echoes[:, :700] ** 2) + 100)
    assert found == pytest.approx(1 + 0.75 * np.maximum(min(slope, 2) * echoes, -0.3))


def test_the_closest_companions_across_blocks():
    rng, returns = np.random.default_rng(0), returns_of(300, 80)
    returns[290] = 2 * returns[3] + 0.3 * returns[290]
    returns[rng.random(returns.shape) < 0.1] = np.nan
    links = find_links(returns, np.arange(300))
    assert (links.other[0, 3], links.other[0, 290], links.other[1, 290]) == (290, 3, 3)
    for member in (0, 3, 150, 299):
        fits = np.zeros(300)
        for other in set(range(300)) - {member}:
            x, y = returns[[member, other]][:, ~np.isnan(returns[member] + returns[other])]
            fits[other] = 1 - (1 - (x @ y) ** 2 / (x @ x) / (y @ y)) * (len(x) + 15) / (len(x) - 3)
        assert links.fit[0, member] == pytest.approx(fits.max(), rel=1e-4)
        assert links.other[0, member] == fits.argmax()


def test_filled_days_keep_the_closes_and_look_like_the_hidden_ones():
    returns, missing = returns_of(6, 1500, correlation=0.7), np.arange(1500) % 5 == 2
    panel = Panel.of(samples_of([without(returns[0], missing), *returns[1:]]))
    found = complete(panel.names, panel.dates, panel.plain_returns, panel.volatility)
    filled = found.scores * found.volatility[:, :-1]
    assert filled[1:] == pytest.approx(returns[1:])
    assert filled[0].cumsum()[~missing] == pytest.approx(returns[0].cumsum()[~missing])
    assert filled[0, missing].std() == pytest.approx(0.01, rel=0.1)
    assert np.corrcoef(filled[:2, missing])[0, 1] == pytest.approx(0.7, abs=0.08)
