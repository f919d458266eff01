import numpy as np
import pytest

from engine.basics import InputError
from engine.portfolio.stress import stress
from tests.support.notices import codes
from tests.support.panels import held, returns_of, samples_of, weekdays

DATES = weekdays(1600).tolist()
RETURNS = returns_of(3)
RETURNS[:, 700:760] = 3 * RETURNS[:, 700:760] - 0.01
VALUES = np.array([2e6, 1e6, -5e5])
BOOK = held(S00=2e6, S01=1e6, S02=-5e5)


def test_a_span_is_replayed_unscaled():
    found = stress(samples_of(RETURNS), BOOK, DATES[650], DATES[849], 10, 0.975)
    span = RETURNS[:, 650:850]
    losses = np.array([-VALUES @ np.expm1(span[:, d : d + 10].sum(1)) for d in range(191)])
    daily = -VALUES @ np.expm1(span)
    assert found.value_at_risk == pytest.approx(np.quantile(losses, 0.975))
    assert found.expected_shortfall == pytest.approx(np.sort(losses)[-5:].mean())
    assert found.total_loss == pytest.approx(-VALUES @ np.expm1(span.sum(1)))
    worst = found.worst_days[0]
    assert (worst.date, worst.loss) == (DATES[650 + daily.argmax()], pytest.approx(daily.max()))
    assert not found.notices


def test_without_dates_the_worst_250_days_are_found():
    found = stress(samples_of(RETURNS), BOOK)
    assert DATES.index(found.end) - DATES.index(found.start) == 249
    assert found.start < DATES[730] < found.end
    assert found == stress(samples_of(RETURNS), BOOK, found.start, found.end)


def test_a_member_that_was_not_yet_listed_follows_the_others():
    samples = samples_of(RETURNS)
    samples["S00"] = samples["S00"][1000:]
    found = stress(samples, BOOK, DATES[650], DATES[849], 1)
    whole = stress(samples_of(RETURNS), BOOK, DATES[650], DATES[849], 1)
    assert codes(found) == ["returns_proxied"]
    assert found.expected_shortfall == pytest.approx(whole.expected_shortfall, rel=0.4)


def test_a_span_without_enough_days_is_refused():
    with pytest.raises(InputError, match="holds 3 trading day"):
        stress(samples_of(RETURNS), BOOK, DATES[5], DATES[7])


def test_a_member_with_a_hole_over_the_span_is_named():
    returns = RETURNS.copy()
    returns[0, 690:770] = np.nan
    assert codes(stress(samples_of(returns), BOOK, DATES[700], DATES[759])) == ["member_absent"]
