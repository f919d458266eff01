"""What every model must do. `check_contract` runs it all for one spec."""

import json
import zlib
from dataclasses import replace

import numpy as np

from engine.models.base import Method
from engine.models.fitting import Fitted, fit
from engine.risk.outlook import Outlook
from service.series.today import latest_day
from tests.support.answers import answers, unreliable_codes
from tests.support.damage import DAMAGES, shocked
from tests.support.data import simulated_sample

_MUST_STAY = ("ensemble", "thar", "gjr")


def rewritten_after(sample, row):
    """The sample with another future after `row`."""
    other = simulated_sample(len(sample), seed=99)
    later = np.arange(len(sample)) > row

    def mixed(name, factor):
        return np.where(later, factor * other.column(name), sample.column(name))

    return replace(
        sample,
        log_return=mixed("log_return", 3),
        realized_variance=mixed("realized_variance", 9),
        bipower_variation=mixed("bipower_variation", 9),
        covariates={name: mixed(name, 3) for name in sample.covariates},
    )


def check_contract(spec):
    sample = simulated_sample(900)
    result = fit(spec, sample[:800])
    fitted = result.fitted
    json.dumps(dict(result.description.diagnostics), allow_nan=False)
    assert fit(spec, sample[:800]).fitted.model == fitted.model
    stored = json.loads(json.dumps(fitted.to_json(), allow_nan=False))
    assert Fitted.from_json(spec, stored).model == fitted.model

    method = Method(draws=500)
    origins = np.array([fitted.model.first_origin, 799, 820, 850])
    paths = fitted.model.paths(sample, origins, 10, method)
    assert paths.variance.shape == paths.volatility.shape == (4, 10)
    assert np.all(paths.volatility**2 <= paths.variance * (1 + 1e-9))
    assert np.all((paths.volatility > 1e-3) & (paths.volatility < 0.1))

    blind = fitted.model.paths(rewritten_after(sample, 850), origins, 10, method)
    np.testing.assert_allclose(blind.variance, paths.variance, rtol=1e-12)
    alone = fitted.forecast(sample[:821], 10, method)
    np.testing.assert_allclose(alone.variance[0], paths.variance[2], rtol=1e-9)
    year = fitted.forecast(sample[:821], 252, method)
    np.testing.assert_allclose(year.variance[0, :10], alone.variance[0], rtol=1e-9)
    assert np.all(year.volatility < 0.1)
    if fitted.model.is_closed_form:
        for own in (alone, year):
            last = Outlook(fitted, sample[:821], [3, own.variance.shape[1]]).path()
            np.testing.assert_allclose(last.variance, own.variance, rtol=1e-12)
            assert last.notices == own.notices

    assert (result.regimes is None) == (paths.regime_probabilities is None)
    if result.regimes is not None:
        np.testing.assert_allclose(result.regimes.probabilities.sum(axis=1), 1)
        np.testing.assert_allclose(paths.regime_probabilities.sum(axis=2), 1)

    check_damage(fitted, sample[:800], np.random.default_rng(zlib.crc32(spec.type.encode())))


def check_damage(fitted, sample, rng):
    """Damage moves no figure by over 25% without a word, and a real shock raises the VaR."""

    def refitted(changed):
        days = changed.between(None, latest_day(None))
        return answers(fit(fitted.spec, days, previous=fitted.model).fitted, changed)

    clean = answers(fitted, sample).figures()
    for damage in DAMAGES:
        found = refitted(damage(sample, rng))
        stays = np.abs(found.figures() / clean - 1) <= 0.25
        if fitted.spec.type in _MUST_STAY:
            assert stays.all(), (damage.__name__, found.figures() / clean)
        assert stays[:, :2].all() or unreliable_codes(found.risk), damage.__name__
        assert stays[:, 2].all() or unreliable_codes(found.forecast), damage.__name__

    after = shocked(sample, rng)
    old, new = answers(fitted, after), refitted(after)
    # An unreliable refit does not replace a sane fit.
    is_rejected = unreliable_codes(new.forecast) and not unreliable_codes(old.forecast)
    for found in (old,) if is_rejected else (old, new):
        assert found.risk.as_of == after.date(-1)
        assert np.all(found.figures()[:, 0] > clean[:, 0])
