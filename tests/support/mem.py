"""Plain twins of the multiplicative error models, and simulators with known truth."""

import numpy as np
from scipy import stats

from engine.models.mem.model import MemModel
from engine.sample import Sample
from tests.support.data import weekdays

ANNUAL_PERCENT = 100 * np.sqrt(252)


def mem_model(terms, omega, coefficients, shape, transitions=((1.0,),), **others):
    defaults = {"slopes": np.zeros_like(transitions).tolist(), "covariate": None, "dummies": {}}
    return MemModel(
        terms=terms,
        omega=omega,
        coefficients=coefficients,
        shape=shape,
        transitions=transitions,
        sample_variance=1.0,
        **defaults | others,
    )


def table_one_model():
    """The MS(3)-AMEM of Gallo and Otranto's (2015) Table 1, in daily decimals.

    Its first row of transitions prints as 0.99, 0.01, 0; a trace is left for the third move.
    """
    return mem_model(
        ("alpha", "gamma", "beta"),
        (np.cumsum([1.92, 0.44, 3.64]) / ANNUAL_PERCENT).tolist(),
        [[0.14, 0.13, 0.58], [0.12, 0.08, 0.67], [0.14, 0.13, 0.58]],
        [17.72, 23.52, 10.63],
        [[0.99 - 1e-6, 0.01, 1e-6], [0.01, 0.96, 0.03], [0.01, 0.06, 0.93]],
    )


def next_mean(model, regime, past, fell, mu):
    """`past[..., -1]` is the latest volatility. The arguments may be arrays of draws."""
    regressors = {
        "alpha": lambda: past[..., -1],
        "gamma": lambda: fell * past[..., -1],
        "beta": lambda: mu,
        "daily": lambda: past[..., -1],
        "weekly": lambda: past[..., -5:].mean(axis=-1),
        "monthly": lambda: past[..., -22:].mean(axis=-1),
    }
    rows = np.array(model.coefficients)[regime].T
    terms = zip(model.terms, rows, strict=True)
    return np.array(model.omega)[regime] + sum(row * regressors[term]() for term, row in terms)


def transitions_at(model, value):
    """The transition matrix on the day after the covariate was `value`."""
    if model.covariate is None:
        return np.array(model.transitions)
    score = (value - model.covariate.mean) / model.covariate.spread
    odds = np.array(model.transitions) * np.exp(np.array(model.slopes) * score)
    return odds / odds.sum(axis=1, keepdims=True)


def plain_filter(model, sample):
    """Log-likelihood, filtered probabilities, the last collapsed means, generalised residuals."""
    x, fell, vix = np.sqrt(sample.realized_variance), sample.log_return < 0, sample.column("vix")
    regimes, shape = np.arange(len(model.omega)), np.array(model.shape)
    chances, means = np.full(len(regimes), 1 / len(regimes)), np.zeros(len(regimes))
    total, filtered, residuals = 0.0, [], []
    for day in range(0 if "beta" in model.terms else 22, len(x)):
        mu = np.full((len(regimes), len(regimes)), x[:20].mean())
        if day:
            mu = np.array([next_mean(model, regimes, x[:day], fell[day - 1], m) for m in means])
            mu += model.dummies.get(sample.date(day), 0)
        predicted = chances[:, None] * transitions_at(model, vix[max(day - 1, 0)])
        joint = predicted * stats.gamma.pdf(x[day], shape, scale=mu / shape)
        total += np.log(joint.sum())
        chances, means = joint.sum(axis=0) / joint.sum(), (joint * mu).sum(axis=0) / joint.sum(0)
        filtered.append(chances)
        residuals.append(np.sum(predicted * x[day] / mu))
    return total, np.array(filtered), means, np.array(residuals)


def sample_of(x, fell, vix=None):
    return Sample.of(
        weekdays(len(x)),
        log_return=np.where(fell, -x, x),
        realized_variance=x**2,
        covariates=None if vix is None else {"vix": vix},
    )


def simulate_mem(model, days, seed, vix=None):
    """A sample from the model, and its true regimes."""
    rng = np.random.default_rng(seed)
    burn_in = 200
    x, fell = np.full(days + burn_in, model.levels()[0]), rng.random(days + burn_in) < 0.5
    regimes, mu = np.zeros(len(x), int), x[0]
    for day in range(22, len(x)):
        driver = None if vix is None else vix[max(day - burn_in - 1, 0)]
        row = transitions_at(model, driver)[regimes[day - 1]]
        regime = regimes[day] = np.searchsorted(np.cumsum(row)[:-1], rng.random())
        mu = next_mean(model, regime, x[:day], fell[day - 1], mu)
        x[day] = mu * rng.gamma(model.shape[regime]) / model.shape[regime]
    return sample_of(x[burn_in:], fell[burn_in:], vix), regimes[burn_in:]


def simulate_levels(count, days, seed, ratio=2.5):
    """`count` levels, `ratio` apart, that take turns of 25 days under log-normal noise of 25%."""
    rng = np.random.default_rng(seed)
    x = 0.003 * ratio ** (np.arange(days) // 25 % count) * rng.lognormal(0, 0.25, days)
    return sample_of(x, rng.random(days) < 0.5)
