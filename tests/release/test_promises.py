"""What was written against a release keeps working, and what was stored opens whole."""

import copy
import json
import lzma

import pytest

from tests.release.compatibility import breaking_changes
from tests.release.record import RELEASES, opened
from tests.release.tour import DAYS
from tests.support.api import ok, upload, work
from tests.support.data import simulated_sample

each_release = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda r: r.name)

# The fields of a stored fit's forecast that a later engine may correct, and why. The recorded data
# is clean: figures that rest on damaged days move as docs/damaged-days.md says.
MAY_DIFFER = {
    ("0.1.0", "any model", "warnings"): "An answer is now judged by the newest days",
    ("0.1.0", "ensemble", "return_variance"): "It is now forecast, and no longer a fixed ratio",
}


def read(release, name):
    return lzma.decompress((release / f"{name}.xz").read_bytes())


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    with opened(tmp_path_factory.mktemp("document")) as api:
        return ok(api.get("/openapi.json"))


def assert_holds(found, promised, where, recomputed):
    """Fields may have been added. Only what is `recomputed`, by the release and the model that
    this names, may differ, even in its last digits."""
    if isinstance(promised, dict):
        for name, value in promised.items():
            release, model = recomputed or (None, None)
            if not {(release, "any model", name), (release, model, name)} & MAY_DIFFER.keys():
                assert_holds(found[name], value, f"{where} {name}", recomputed)
    elif isinstance(promised, list):
        assert len(found) == len(promised), where
        for ours, theirs in zip(found, promised, strict=True):
            assert_holds(ours, theirs, where, recomputed)
    elif isinstance(promised, float) and recomputed:
        assert found == pytest.approx(promised, rel=1e-7, abs=0), where
    else:
        assert found == promised, where


@each_release
def test_a_released_database_opens_whole_and_goes_on_working(release, tmp_path):
    (tmp_path / "volcast.db").write_bytes(read(release, "volcast.db"))
    recorded = json.loads(read(release, "answers.json"))
    with opened(tmp_path) as api:
        assert api.get("/v1/series").status_code == 401
        api.headers["Authorization"] = f"Bearer {recorded['key']}"
        for address, answer in recorded["answers"].items():
            recomputed = (release.name, answer["model"]) if "/forecast?" in address else None
            assert_holds(ok(api.get(address)), answer, address, recomputed)

        upload(api, "SIM", simulated_sample(DAYS + 12)[-1:])
        (row,) = ok(api.get("/v1/book?series=SIM"))["items"]
        assert row["previous_value_at_risk"] > 0
        run = api.post("/v1/schedules/london/runs").headers["Location"]
        work(api.app.state.context)
        due = (ok(api.get(path))["items"] for path in ("/v1/series/SIM/models", "/v1/portfolios"))
        assert ok(api.get(run))["succeeded"] == sum(map(len, due))


@each_release
def test_the_api_has_no_breaking_change(release, document):
    assert list(breaking_changes(json.loads(read(release, "openapi.json")), document)) == []


def properties(document, name):
    return document["components"]["schemas"][name]["properties"]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda d: d["paths"].pop("/v1/jobs"), "get /v1/jobs is gone"),
        (lambda d: d["paths"]["/v1/jobs"]["get"]["parameters"].clear(), "limit is gone"),
        (
            lambda d: d["paths"]["/v1/jobs"]["get"]["parameters"][0].update(required=True),
            "required",
        ),
        (lambda d: properties(d, "Horizon").pop("variance"), "variance is gone"),
        (lambda d: properties(d, "Horizon")["days"].update(type="string"), "changed its type"),
        (lambda d: properties(d, "ThresholdHarSpec")["scale"]["enum"].pop(), "fewer values"),
        (lambda d: properties(d, "LinearityRequest")["replications"].update(maximum=9), "tighter"),
        (lambda d: properties(d, "FitRequest")["model"]["oneOf"].pop(), "changed its type"),
    ],
)
def test_a_breaking_change_is_noticed(document, change, complaint):
    changed = copy.deepcopy(document)
    change(changed)
    assert any(complaint in found for found in breaking_changes(document, changed))


def test_an_addition_is_no_break(document):
    earlier = copy.deepcopy(document)
    earlier["paths"].pop("/v1/jobs")
    properties(earlier, "FitRequest").pop("window")
    properties(earlier, "FitRequest")["model"]["oneOf"].pop()
    assert list(breaking_changes(earlier, document)) == []
