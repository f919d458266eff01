import numpy as np
import pandas as pd
import pytest

from engine.sample import Sample

DAYS = ["2024-03-07", "2024-03-08", "2024-03-11"]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York", None])
@pytest.mark.parametrize("hour", [0, 23])
@pytest.mark.parametrize("held_as", [pd.Index, pd.Series, list, lambda index: index.astype(str)])
def test_a_stamp_keeps_the_day_that_it_shows(zone, hour, held_as):
    index = pd.DatetimeIndex([f"{day} {hour}:00" for day in DAYS], tz=zone)

    assert np.datetime_as_string(Sample.of(held_as(index)).dates).tolist() == DAYS
