import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.series.calendars import trading_days_after, trading_days_between


def after(calendar, day, count):
    return [str(each) for each in trading_days_after(calendar, dt.date.fromisoformat(day), count)]


def test_weekends_and_holidays_are_skipped():
    assert after(None, "2024-03-28", 2) == ["2024-03-29", "2024-04-01"]
    assert after(None, "2024-03-30", 1) == ["2024-04-01"]
    assert after("XNYS", "2024-03-28", 2) == ["2024-04-01", "2024-04-02"]
    assert after("XNYS", "2001-09-10", 1) == ["2001-09-17"]
    assert trading_days_between("XNYS", dt.date(2022, 12, 31), dt.date(2023, 12, 31)) == 250


@pytest.mark.parametrize("day", ["1700-12-23", "2400-12-22"])
def test_weekdays_stand_in_beyond_the_calendar(day):
    weekdays = np.busday_offset(day, np.arange(1, 11), roll="backward").astype(str).tolist()
    assert after("XNYS", day, 10) == after(None, day, 10) == weekdays


@given(
    st.sampled_from([None, "XNYS"]),
    st.dates(max_value=dt.date(9990, 1, 1)) | st.dates(dt.date(1969, 1, 1), dt.date(2040, 1, 1)),
    st.integers(1, 252),
)
def test_counting_undoes_stepping(calendar, day, count):
    days = trading_days_after(calendar, day, count)
    assert len(set(days)) == count
    assert all(each.weekday() < 5 for each in days)
    assert trading_days_between(calendar, day, days[-1]) == count
    assert trading_days_between(calendar, days[-1], day) == 0
