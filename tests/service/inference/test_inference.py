import pytest

from tests.support.api import fit, on_both_databases, result_of, upload
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(700)


@on_both_databases
def test_hypothesis_tests_run_as_jobs(api):
    upload(api, "X", SAMPLE)
    body = {"type": "linearity", "replications": 40, "seed": 3}
    first, second = (result_of(api, "/v1/series/X/tests", body) for _ in range(2))
    assert first["statistic"] == pytest.approx(fit(api, "X")["statistics"]["f_statistic"])
    assert first["critical_values"] == second["critical_values"]
    assert first["request"]["bootstrap"] == "wild"
    count = result_of(api, "/v1/series/X/tests", {"type": "regime_count"})
    assert sum(count["posterior"].values()) == pytest.approx(1)
