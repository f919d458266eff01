"""The other packages' forecasts [day, member, member] of each day from FIRST_DAY on."""

import json

import numpy as np

from benchmarks.covariance.panels import FIRST_DAY, log_returns, scores

_PERCENT = 100  # their optimisers are better conditioned on returns near one


def cvxcovariance(returns):
    """CM-IEWMA, with the settings of Johansson and others (2023) for their stocks."""
    from cvx.covariance.combination import from_sigmas
    from cvx.covariance.ewma import iterated_ewma

    returns, count = returns * _PERCENT, returns.shape[1]
    experts = {}
    for pair in ((10, 21), (21, 63), (63, 125), (125, 250), (250, 500)):
        run = iterated_ewma(returns, *pair, count, 3 * count, clip_at=4.2)
        experts[str(pair)] = {result.time: result.covariance for result in run}
    fastest = experts["(10, 21)"]
    for day, matrix in fastest.items():
        fastest[day] = matrix + 0.05 * np.diag(np.diag(matrix))
    origins = returns.index[FIRST_DAY - 1 : -1]
    forecasts = []
    for result in from_sigmas(experts, returns).solve(window=10, times=origins):
        forecasts.append(forecasts[-1] if result is None else result.covariance.to_numpy())
    return np.array(forecasts) / _PERCENT**2


def multiarch(returns):
    """DCC on GJR margins, refitted yearly on all earlier days."""
    from multiarch import rolling_forecast

    run = rolling_forecast(returns * _PERCENT, FIRST_DAY, 252, True, vol="gjr", mean="zero")
    return run.covariance / _PERCENT**2


def skfolio(returns):
    """Regime-adjusted exponential means, with half-lives of 40, 250 and 10 days."""
    from skfolio.moments import RegimeAdjustedEWCovariance

    model = RegimeAdjustedEWCovariance(half_life=40, corr_half_life=250, regime_half_life=10)
    values = returns.to_numpy()
    forecasts = [model.partial_fit(values[:FIRST_DAY]).covariance_.copy()]
    forecasts += [model.partial_fit(day[None]).covariance_.copy() for day in values[FIRST_DAY:-1]]
    return np.array(forecasts)


PEERS = {peer.__name__: peer for peer in (cvxcovariance, multiarch, skfolio)}


def peer_scores(peer, panel, folder):
    """They take minutes, so they are kept in `folder`."""
    kept = folder / f"{peer}-{panel}.json"
    if not kept.exists():
        returns = log_returns(panel)
        found = scores(PEERS[peer](returns), returns.to_numpy()[FIRST_DAY:])
        folder.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(found))
    return json.loads(kept.read_text())
