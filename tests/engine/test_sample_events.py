import datetime as dt

import numpy as np
import pytest

from engine.basics import InputError
from engine.sample import Sample
from tests.support.data import weekdays

EVENTS = {"earnings": ["2024-04-25", "2024-01-06", "2024-04-25"], "fomc": ["2024-01-08"]}


def test_any_part_of_a_sample_keeps_what_is_known_in_advance():
    sessions = weekdays(100, "2024-01-01")
    part = Sample.of(sessions[:10], events=EVENTS, trading_days=sessions)[2:4]
    assert part.events["earnings"].tolist() == [dt.date(2024, 1, 6), dt.date(2024, 4, 25)]
    np.testing.assert_array_equal(part.trading_days, sessions)


def test_an_event_on_a_weekend_belongs_to_the_monday():
    sample = Sample.of(weekdays(10, "2024-01-01"), events=EVENTS)
    kinds = [sample.events_between(sample.date(row - 1), sample.date(row)) for row in (4, 5, 6)]
    assert kinds == [[], ["earnings", "fomc"], []]


def test_an_event_needs_a_date():
    with pytest.raises(InputError, match="no date"):
        Sample.of(weekdays(10), events={"earnings": [None]})
