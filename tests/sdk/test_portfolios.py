import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.release.record import RELEASES
from tests.support.portfolios import DATES, RETURNS

NAMES = ["PF.A", "PF.B", "PF:C"]
OLD_PROGRAM = """
import json, sys
archive, url, key = sys.argv[1:]
sys.path.insert(0, archive)
import volcast_client
assert volcast_client.__file__.startswith(archive)
with volcast_client.Client(url, api_key=key) as client:
    jobs = client.list_jobs()
    assert len(jobs.to_pandas()) == len(jobs)
    failures = [f.series for run in client.list_runs("pf") for f in run.failures]
    print(json.dumps([{job.id: job.series for job in jobs}, client.wait(jobs[0]).id, failures]))
"""


@pytest.fixture(scope="module")
def desk(client):
    frame = pd.DataFrame(RETURNS[:3].T, pd.Index(DATES, name="date"), NAMES)
    client.upload_many(frame, wide="log_return")
    client.put_schedule("pf", "0 18 * * 1-5", series="PF*", enabled=False)
    return client.put_portfolio("desk", {"PF.A": 1e6, "PF.B": -4e5}, currency="EUR")


def test_positions_come_in_the_shapes_that_python_has(client, desk):
    values = pd.Series({"PF.A": 1e6, "PF.B": -4e5})
    frame = desk.positions.to_pandas()
    for positions in (values, frame, frame.set_index("series"), desk.positions):
        assert client.put_portfolio("shapes", positions).positions == desk.positions
    assert "shapes" in [portfolio.id for portfolio in client.list_portfolios()]
    client.delete_portfolio("shapes")


def test_the_matrix_and_the_contributions_are_frames(client, desk):
    matrix = client.covariance(["PF:C", "PF.*"]).to_pandas()
    assert list(matrix.index) == list(matrix.columns) == ["PF:C", "PF.A", "PF.B"]
    risk = client.portfolio_risk("desk", horizons=1, levels=0.99, trades={"PF:C": np.float64(2e5)})
    parts = risk.contributions.to_pandas().set_index("series")
    assert list(parts.index) == NAMES
    assert parts["value_at_risk"].sum() == pytest.approx(risk.measures[0].value_at_risk)
    values = np.array([2e5, 1e6, -4e5])
    assert risk.measures[0].volatility == pytest.approx((values @ matrix @ values) ** 0.5, rel=0.01)
    assert len(client.portfolio_stress("desk").worst_days.to_pandas()) == 10


def test_the_first_client_lists_jobs_of_which_some_are_a_portfolios(server, client, desk):
    client.upload("PF.NEW", [{"date": "2012-01-02", "close": 5}])
    client.put_portfolio("bare", {"PF.NEW": 1})
    client.run_schedule("pf")
    assert len(client.portfolio_track_record("desk").to_pandas()) == 4
    evaluation = client.evaluate_portfolio("desk", first_forecast=DATES[-20])
    assert (evaluation.currency, evaluation.data_versions) == ("EUR", {"PF.A": 1, "PF.B": 1})
    assert client.list_portfolio_evaluations("desk")[0].id == evaluation.id

    command = [
        sys.executable,
        "-c",
        OLD_PROGRAM,
        RELEASES / "0.1.0/client.zip",
        server.url,
        server.key,
    ]
    old = subprocess.run(command, capture_output=True, text=True, check=False)
    assert old.returncode == 0, old.stderr
    series_by_job, result, failures = json.loads(old.stdout)
    assert {series_by_job[job.id] for job in client.list_jobs(portfolio="desk")} == {""}
    assert (result, set(failures)) == (evaluation.id, {""})
