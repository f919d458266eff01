"""Plain simulators and likelihoods of the stochastic-volatility and SETAR models."""

import numpy as np

from engine.sample import Sample
from tests.support.data import weekdays


def returns_sample(returns):
    return Sample.of(weekdays(len(returns)), log_return=returns)


def table(description):
    return {(row.name, row.regime): row for row in description.parameters}


def unit_shocks(random, nu, size):
    if nu is None:
        return random.standard_normal(size)
    return random.standard_t(nu, size) * np.sqrt((nu - 2) / nu)


def xu_samples(theta, threshold, days, count, seed, lag=1):
    """`theta` is [const, persistence, sigma, rho] by regime. The first 500 days are dropped."""
    random = np.random.default_rng(seed)
    returns, logs = np.zeros((2, days + 501, count))
    for day in range(days + 500):
        shock, noise = random.standard_normal((2, count))
        returns[day] = np.exp(logs[day] / 2) * shock
        const, persistence, sigma, rho = np.array(theta)[1 * (returns[day - lag] > threshold)].T
        logs[day + 1] = const + persistence * logs[day]
        logs[day + 1] += sigma * (rho * shock + np.sqrt(1 - rho**2) * noise)
    dates = weekdays(days)
    return [
        Sample.of(dates, log_return=x, realized_variance=np.exp(h))
        for x, h in zip(returns[500:-1].T, logs[500:-1].T, strict=True)
    ]


def xu_log_densities(theta, returns, logs, threshold, lag=1):
    """Xu's equations (7) and (8): the bivariate normal density of x(t) and h(t+1)."""
    trigger = np.append(0, returns)[1 - lag : -1 - lag]
    const, persistence, sigma, rho = np.reshape(theta, (2, 4))[1 * (trigger > threshold)].T
    e = returns[:-1] / np.exp(logs[:-1] / 2)
    v = (logs[1:] - const - persistence * logs[:-1]) / sigma
    distance = (e**2 + v**2 - 2 * rho * e * v) / (1 - rho**2)
    return -np.log(2 * np.pi * sigma * np.sqrt(1 - rho**2)) - logs[:-1] / 2 - distance / 2


def xu_by_optimiser(sample, threshold):
    """The paper's way: one numerical maximisation at a given threshold."""
    from scipy.optimize import minimize

    logs = np.log(sample.realized_variance)
    return minimize(
        lambda theta: -xu_log_densities(theta, sample.log_return, logs, threshold).sum(),
        [0.25 * logs.mean(), 0.75, 0.5, 0] * 2,
        method="L-BFGS-B",
        bounds=[(None, None), (None, None), (0.01, None), (-0.99, 0.99)] * 2,
    )


def setar_days(coefficients, threshold, nu, recent, variances, advance, steps, seed):
    """Yield each day's returns, variances and regimes, for as many paths as `variances`.

    `recent` holds past returns, newest first. `advance(regime, variances, residuals, random)`
    gives the next day's variances.
    """
    random = np.random.default_rng(seed)
    recent = [np.full(len(variances), value) for value in recent]
    for _ in range(steps):
        regime = 1 * (recent[0] >= threshold)
        means = [
            c[0] + sum(ar * r for ar, r in zip(c[1:], recent, strict=False)) for c in coefficients
        ]
        residuals = np.sqrt(variances) * unit_shocks(random, nu, len(variances))
        returns = np.where(regime, means[1], means[0]) + residuals
        yield returns, variances, regime
        recent = [returns, *recent[:-1]]
        variances = advance(1 * (returns >= threshold), variances, residuals, random)


def tgarch_step(dynamics):
    def advance(regime, variances, residuals, random):
        omega, alpha, beta = np.array(dynamics)[regime].T
        return omega + alpha * residuals**2 + beta * variances

    return advance


def thsv_step(consts, persistence, sigma):
    def advance(regime, variances, residuals, random):
        shocks = sigma * random.standard_normal(len(variances))
        return np.exp(np.array(consts)[regime] + persistence * np.log(variances) + shocks)

    return advance


def setar_sample(coefficients, threshold, nu, advance, days, seed):
    path = setar_days(coefficients, threshold, nu, [0, 0], np.array([1e-4]), advance, days, seed)
    return returns_sample([returns[0] for returns, _, _ in path])
