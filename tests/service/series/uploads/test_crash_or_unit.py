"""A nightly row that is far out of scale: a crash, or a wrong unit?"""

import numpy as np
import pytest

from engine.sample import Sample
from tests.support.api import upload
from tests.support.data import weekdays
from tests.support.notices import codes

DATES = weekdays(41)
CALM = Sample.of(DATES[:40], log_return=np.tile([3e-3, -3e-3], 20), realized_variance=[1e-5] * 40)


@pytest.mark.parametrize(
    ("log_return", "variance", "doubted"),
    [
        (-0.042, 7e-4, False),
        (-0.08, 5e-3, False),
        (-0.03, 4e-3, False),  # a fall that was partly undone by the close
        (-0.3, 1e-5, True),  # the return in percent
        (-0.003, 3e-3, True),  # a volatility for the variance
        (-0.3, 0.1, True),  # both in percent
    ],
)
def test_a_crash_whose_return_and_variance_agree_is_no_wrong_unit(
    api, log_return, variance, doubted
):
    upload(api, "X", CALM)
    night = Sample.of(
        DATES[40:],
        log_return=[log_return],
        realized_variance=[variance],
        bipower_variation=[0.8 * variance],
    )
    assert ("doubtful_unit" in codes(upload(api, "X", night))) == doubted
