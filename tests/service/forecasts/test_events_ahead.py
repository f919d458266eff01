"""From closes and a date to a higher forecast and value at risk."""

import pytest

from engine.sample import Sample
from tests.support.api import fit, ok, upload
from tests.support.data import simulated_sample

DAYS = simulated_sample(403)


@pytest.mark.parametrize("basis", ["realized", "return"])
def test_an_event_raises_the_ensembles_figures_and_other_models_say_that_they_ignore_it(api, basis):
    closes = Sample.of(DAYS.dates, log_return=DAYS.log_return)
    upload(api, "X", (DAYS if basis == "realized" else closes)[:400])
    fit(api, "X", model={"type": "ewma"})
    made = fit(api, "X", model={"type": "ensemble"})
    assert api.get(f"/v1/fits/{made['id']}/report").status_code == 200

    def read(route, model="ensemble", **query):
        query = {"model": model, "horizons": "1,2"} | query
        return ok(api.get(f"/v1/series/X/{route}", params=query))

    def figures():
        variances = [each["return_variance"] for each in read("forecast")["horizons"]]
        return variances, [each["value_at_risk"] for each in read("risk", levels=0.99)["measures"]]

    variances, risks = figures()
    event = {"date": str(DAYS.date(401)), "kind": "earnings"}
    ok(api.put("/v1/series/X/events", json={"events": [event]}))
    raised, riskier = figures()
    assert (raised[0], riskier[0]) == (variances[0], risks[0])
    assert raised[1] > 2 * variances[1]
    assert (riskier[1] / risks[1]) ** 2 == pytest.approx(raised[1] / variances[1])
    assert read("forecast")["basis"] == basis

    def ignores(model, horizons):
        notices = read("risk", model, horizons=horizons)["notices"]
        return "events_ignored" in [notice["code"] for notice in notices]

    assert ignores("ewma", 2)
    assert not ignores("ewma", 1)
    assert not ignores("ensemble", 2)
