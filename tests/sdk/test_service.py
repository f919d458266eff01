"""The client's methods, at a real server."""

import asyncio
import datetime as dt
import io
import pickle

import httpx
import pandas as pd
import pytest

import volcast_client as vc
from tests.support.sdk import market
from volcast_client import results

SPX = "^GSPC"
FRAME = market()
LAST_DAY = FRAME.index[-1].date()


@pytest.fixture(scope="module")
def fit(client):
    client.upload(SPX, FRAME)
    return client.fit(SPX, "thar")


@pytest.fixture
def raw(server):
    headers = {"Authorization": f"Bearer {server.key}"}
    with httpx.Client(base_url=server.url, headers=headers, timeout=90) as http:
        yield http


def test_a_fit_and_its_forecast_are_the_routes_answers(client, fit, raw):
    assert (fit.sample.end, fit.model["type"]) == (LAST_DAY, "thar")
    assert fit.created_at.utcoffset() == dt.timedelta(0)
    assert client.get_fit(fit.id) == fit == pickle.loads(pickle.dumps(fit))
    forecast = client.forecast(SPX, horizons=[1, 22], level=0.8)
    answer = raw.get("/v1/series/%5EGSPC/forecast?horizons=1,22&level=0.8").json()
    assert forecast.as_of == LAST_DAY
    assert [(h.annualized_volatility, h.interval.upper) for h in forecast.horizons] == [
        (h["annualized_volatility"], h["interval"]["upper"]) for h in answer["horizons"]
    ]
    assert client.fit_forecast(fit, horizons=[1, 22], level=0.8).horizons == forecast.horizons
    assert client.forecast(SPX, known_at=dt.datetime.now().astimezone()).fit_id == fit.id


@pytest.mark.parametrize("series", ["^N225", "EURUSD=X", ".FTSE", "NYSE:BRK.B"])
def test_a_series_life_under_ids_that_need_quoting(client, series):
    assert client.upload(series, FRAME[:40]).series == series
    assert client.update_series(series, description="Ü", days_per_year=260).days_per_year == 260
    assert client.update_series(series, description=None).description is None
    assert client.withdraw(series, FRAME.index[39]).last_date == FRAME.index[38].date()
    assert len(client.observations(series, data_version=1, start=FRAME.index[10])) == 30
    assert client.summary(series).n_obs == client.get_series(series).n_obs == 39
    assert client.forecasts(series)[0].series == series
    assert series in [info.id for info in client.list_series()]
    client.delete_series(series)
    with pytest.raises(vc.NotFoundError):
        client.get_series(series)


def test_pages_are_joined(client, fit, monkeypatch):
    def read():
        return client.observations(SPX), client.regimes(fit), client.profile(fit)

    whole = read()
    monkeypatch.setattr("volcast_client._session._PAGE_SIZE", 97)
    days, regimes, profile = read()
    assert (days, regimes, profile) == whole
    assert (len(days), days.data_version, len(regimes)) == (600, 1, fit.sample.n_obs)
    assert len(profile) > 97
    assert profile.critical_value > 0
    monkeypatch.setattr("volcast_client._session._PAGE_SIZE", 2)
    for _ in range(4):
        client.fit(SPX, "har", serve=False)
    assert client.list_fits(SPX, limit=3) == client.list_fits(SPX)[:3]


def test_the_book_keeps_a_series_that_has_no_answer(client, fit):
    served, unserved = book = client.forecasts([SPX, "ABSENT"], horizons=[1, 5])
    assert (type(served), unserved.error.status) == (results.Forecast, 404)
    frame = book.to_pandas()
    assert list(frame["series"]) == [SPX, SPX, "ABSENT"]
    assert list(frame["interval.lower"][:2]) == [h.interval.lower for h in served.horizons]
    assert list(frame["error.detail"].notna()) == [False, False, True]
    assert client.risks([SPX]) == [client.risk(SPX)]
    assert list(client.risks([SPX], horizons=1).to_pandas()["level"]) == [0.99, 0.975]
    assert SPX in [item.series for item in client.forecasts()]
    assert client.forecasts([]) == []


def test_frames_have_typed_columns_even_when_empty(client, fit):
    days = client.observations(SPX).to_pandas()
    empty = client.observations(SPX, start="2099-01-01").to_pandas()
    assert list(empty.columns) == list(days.columns)
    for frame in (days, empty):
        assert (frame["date"].dtype.kind, frame["close"].dtype) == ("M", "float64")
    regimes = client.regimes(fit).to_pandas()
    assert (regimes["probabilities.1"] == regimes["regime"]).all()
    assert list(fit.parameters.to_pandas()["estimate"]) == [p.estimate for p in fit.parameters]
    assert str(client.list_jobs(series=SPX).to_pandas()["created_at"].dt.tz) == "UTC"
    assert "statistics.r_squared" in client.list_fits(SPX).to_pandas()
    assert "thar" in set(client.model_types().to_pandas()["type"])
    record = client.track_record(SPX)
    frame = record.to_pandas()
    assert (record.model, list(frame["days"][:3])) == ("thar", [1, 5, 10])
    issued = [measure.value_at_risk for measure in record[0].measures]
    assert list(frame.loc[[0, 2], ["value_at_risk", "value_at_risk_0.975"]].stack()) == issued
    assert (frame["violated"].dtype, frame.columns[-1]) == ("boolean", "severity")


def test_the_book_and_its_workbook(client, fit):
    (row,) = client.book([SPX])
    assert row in client.book()
    assert row.value_at_risk == client.risk(SPX).measures[0].value_at_risk
    sheet = pd.read_excel(
        io.BytesIO(client.download("/v1/book", "xlsx", series=[SPX])), engine="calamine"
    )
    frame = client.book([SPX]).to_pandas()
    assert sheet["return_volatility"][0] == pytest.approx(frame["return_volatility"][0])
    with pytest.raises(ValueError, match="/v1/"):
        client.download("book", "csv")


def test_events_reach_the_path(client):
    client.upload("EVENTFUL", FRAME)
    day = client.forecast(client.fit("EVENTFUL", "ewma").series).path[1].date
    client.set_events("EVENTFUL", [{"date": day, "kind": "vote"}])
    more = pd.DataFrame({"series": ["EVENTFUL"], "date": [day], "kind": ["earnings"]})
    assert client.add_events(more)[0].inserted == 1
    assert [event.kind for event in client.events("EVENTFUL").events] == ["earnings", "vote"]
    assert client.forecast("EVENTFUL").path[1].events == ["earnings", "vote"]
    client.delete_series("EVENTFUL")


def test_a_study_is_submitted_promoted_and_retired(client, fit):
    spec = {"type": "har", "scale": "log"}
    job = client.submit_fit(SPX, spec, serve=False, idempotency_key="study")
    study = client.wait(job)
    assert study.model["scale"] == "log"
    assert client.fit(SPX, spec, serve=False, idempotency_key="study") == study
    assert client.wait(job.id) == study
    assert client.get_job(job).status == "succeeded"
    assert client.serve(SPX, "challenger", study).fit_id == study.id
    assert client.forecast(SPX, "challenger").fit_id == study.id
    client.retire(SPX, "challenger")
    assert [served.name for served in client.served_models(SPX)] == ["thar"]


def test_a_lost_answer_makes_no_second_job(client, server, clock):
    class LosesTheFirstAnswer(httpx.HTTPTransport):
        lost = False

        def handle_request(self, request):
            response = super().handle_request(request)
            if self.lost:
                return response
            self.lost = True
            response.close()
            raise httpx.ReadError("The connection was reset.")

    client.upload("LOST", FRAME)
    with vc.Client(server.url, server.key, transport=LosesTheFirstAnswer()) as unlucky:
        unlucky.fit("LOST", "har")
    assert len(client.list_jobs(series="LOST")) == 1


def test_a_deadline_leaves_the_job_and_a_cancel_ends_it(client, fit):
    ahead = [client.submit_test(SPX, "linearity", replications=9999) for _ in range(3)]
    with pytest.raises(vc.WaitTimeoutError) as raised:
        client.fit(SPX, serve=False, timeout=0)
    for job in (raised.value.job, *ahead):
        client.cancel_job(job)
    with pytest.raises(vc.JobCancelledError):
        client.wait(raised.value.job)


def test_a_linearity_test(client, fit):
    test = client.test_linearity(SPX, model="thar", replications=99, seed=1)
    assert 0 < test.p_value <= 1
    assert client.get_test(test.id) == test
    again = client.wait(client.submit_test(SPX, "linearity", replications=99, seed=1))
    assert again.critical_values == test.critical_values


@pytest.mark.slow
def test_a_regime_count(client, fit):
    test = client.test_regime_count(SPX)
    assert sum(test.posterior.values()) == pytest.approx(1)
    assert client.get_test(test.id) == test


def test_an_evaluation(client, fit):
    request = {"first_forecast": FRAME.index[500], "window": None, "horizons": [1]}
    evaluation = client.evaluate(SPX, ["thar", {"type": "har"}], risk_levels=[0.99], **request)
    assert evaluation.request["window"] is None
    rows = client.evaluation_forecasts(evaluation, model="har").to_pandas()
    score = evaluation.scores.to_pandas().set_index("model").loc["har"]
    assert (rows["forecast"] - rows["actual"]).abs().mean() == pytest.approx(score["mae"])
    assert "kupiec.p_value" in evaluation.risk.to_pandas()
    assert client.get_evaluation(client.list_evaluations(SPX)[0]) == evaluation
    named = client.wait(client.submit_evaluation(SPX, {"mine": "har"}, **request))
    assert named.scores[0].model == "mine"
    with pytest.raises(ValueError, match="Name them"):
        client.evaluate(SPX, ["har", {"type": "har", "scale": "log"}])
    for report in (client.evaluation_report(evaluation), client.fit_report(fit)):
        assert "</html>" in report


def test_a_schedule(client):
    client.upload("NIGHT", FRAME[:-1])
    client.fit("NIGHT", "har")
    client.upload("NIGHT", FRAME[-1:])
    schedule = client.put_schedule("mine", "0 1 * * *", series="NIGHT", enabled=False)
    assert schedule == client.get_schedule("mine")
    run = client.run_schedule("mine")
    assert (run.succeeded, client.forecast("NIGHT").sample_end) == (1, LAST_DAY)
    second = client.wait(client.submit_run("mine"))
    assert client.list_runs("mine") == [second, client.get_run("mine", run)]
    client.delete_schedule("mine")
    assert schedule not in client.list_schedules()


def test_the_state_of_the_service(client):
    assert (client.health().status, client.readiness().broker) == ("ok", "embedded")
    assert "# TYPE" in client.metrics()


def test_keys_and_refusals(server, client, fit):
    with vc.Client(server.url) as anonymous, pytest.raises(vc.UnauthorizedError):
        anonymous.list_series()
    with vc.Client(server.url, server.read_key) as reader, pytest.raises(vc.ForbiddenError):
        reader.fit(SPX)
    with pytest.raises(vc.InvalidInputError, match="windw") as raised:
        client.fit(SPX, windw=500)
    assert raised.value.type == "urn:volcast:problem:invalid-input"


def test_the_async_client_works_side_by_side(server, client):
    async def one(client, series):
        await client.upload(series, FRAME)
        await client.fit(series, "har")
        return await client.forecast(series)

    async def both():
        async with vc.AsyncClient(server.url, server.key) as client:
            with pytest.raises(vc.NotFoundError):
                await client.forecast("ABSENT")
            return await asyncio.gather(one(client, "A1"), one(client, "A2"))

    assert asyncio.run(both()) == client.forecasts(["A1", "A2"])


def test_a_book_is_fitted_in_one_call(client):
    for series, days in (("BOOK.A", 400), ("BOOK.SHORT", 5)):
        client.upload(series, FRAME[:days])
    run = client.fit_book("BOOK.*", "har", name="desk")
    assert (run.succeeded, [failure.series for failure in run.failures]) == (1, ["BOOK.SHORT"])
    assert client.get_fit_run(run) == run
    assert client.wait(client.submit_book_fit(["BOOK.A"], "har", make_default=True)).succeeded == 1
    assert client.forecast("BOOK.A").model == "har"
    schedule = client.put_schedule("book", "0 3 * * *", enabled=False, first_model="har")
    assert schedule.first_model["type"] == "har"
    client.delete_schedule("book")
    for series in ("BOOK.A", "BOOK.SHORT"):
        client.delete_series(series)
