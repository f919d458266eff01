import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.core.database import now
from service.keys.store import create_key
from service.portfolios import members, routes, store
from tests.support.api import ok, on_both_databases
from tests.support.portfolios import DESK, POSITIONS, put, refusal, upload_days

on_postgres = pytest.mark.parametrize("database_url", ["postgres"], indirect=True)


@pytest.fixture(autouse=True)
def _few_days(api):
    upload_days(api, slice(5))


@on_both_databases
def test_each_change_is_a_version_that_known_at_finds(api):
    before = now()
    first = put(api, currency="EUR", description="Rates")
    between = now()
    assert put(api, currency="EUR", description="Rates") == first
    second = put(api, {"C": 5})
    assert (first["version"], first["positions"]) == (1, POSITIONS)
    assert (second["version"], second["currency"], second["description"]) == (2, "EUR", None)
    assert ok(api.get(DESK)).items() <= second.items()
    assert ok(api.get(DESK, params={"known_at": between.isoformat()})).items() <= first.items()
    assert "after known_at" in refusal(api.get(DESK, params={"known_at": before.isoformat()}), 404)


@on_both_databases
def test_the_list_is_paged_by_id_and_shows_the_newest_versions(api):
    for name in ("b", "a", "B"):
        put(api, address=f"/v1/portfolios/{name}")
    put(api, {"C": 1}, "/v1/portfolios/a")
    page = ok(api.get("/v1/portfolios?limit=2"))
    rest = ok(api.get("/v1/portfolios", params={"cursor": page["next_cursor"]}))
    listed = [(p["id"], p["version"], p["n_positions"]) for p in page["items"] + rest["items"]]
    assert listed == [("B", 1, 2), ("a", 2, 1), ("b", 1, 2)]


@pytest.mark.parametrize(
    ("position", "complaint"),
    [
        ({"series": "a", "value": 1}, "no series a."),
        ({"series": "A", "value": 1, "fx": "GBPUSD"}, "no series GBPUSD"),
        ({"series": "A", "value": 1, "fx_inverted": True}, "needs fx"),
        ({"series": "A", "value": 1e16}, "positions.0.value"),
        ({"series": "A", "value": True}, "positions.0.value"),
        ({"series": "A"}, "positions.0.value"),
        ({"series": "A", "value": 1, "quantity": 2}, "not a known field"),
    ],
)
def test_a_bad_position_is_refused_and_nothing_is_stored(api, position, complaint):
    assert complaint in refusal(api.put(DESK, json={"positions": [position]}))
    assert ok(api.get("/v1/portfolios"))["items"] == []


@pytest.mark.parametrize(
    "body",
    [b"", b"{}", b"[]", b"[1]", b'{"positions": [{"series": "A", "value": NaN}]}', b'{"pos'],
)
def test_a_body_without_positions_is_refused(api, body):
    assert "observations" not in refusal(api.put(DESK, content=body))


def test_the_limits_are_named(api, monkeypatch):
    one = {"series": "A", "value": 1}
    assert put(api, [one] * 3000)["n_positions"] == 3000
    assert "3000" in refusal(api.put(DESK, json={"positions": [one] * 3001}))
    assert "3,000" in refusal(api.put(DESK, content="series,value\n" + "A,1\n" * 3001))
    pairs = [{"series": f"S{n}", "value": 1, "fx": f"F{n}"} for n in range(1501)]
    assert "3,002 series" in refusal(api.put(DESK, json={"positions": pairs}))
    monkeypatch.setattr(members, "MAX_MEMBER_DAYS", 12)
    assert "15 days together" in refusal(api.put(DESK, json={"positions": POSITIONS}))


@on_both_databases
def test_a_series_that_is_held_cannot_be_deleted(api):
    put(api)
    put(api, {"A": 1}, "/v1/portfolios/other")
    assert "portfolios desk, other" in refusal(api.delete("/v1/series/A"), 409)
    assert "portfolio desk" in refusal(api.delete("/v1/series/X:EURUSD"), 409)
    put(api, {"B": 1})
    assert api.delete("/v1/series/X:EURUSD").status_code == 204
    assert api.delete("/v1/portfolios/other").status_code == 204
    assert api.delete("/v1/series/A").status_code == 204
    assert api.get("/v1/portfolios/other").status_code == 404


@on_both_databases
@pytest.mark.parametrize("first", ["put", "delete"])
def test_a_deletion_and_a_new_position_never_both_win(api, monkeypatch, first):
    """The first call stops inside its transaction, after its check, until the second has begun."""
    checked, may_go_on = threading.Event(), threading.Event()
    module, name = (store, "find_members") if first == "put" else (routes, "refuse_if_held")
    check = getattr(module, name)

    def check_and_stop(*arguments, **options):
        found = check(*arguments, **options)
        checked.set()
        assert may_go_on.wait(30)
        return found

    monkeypatch.setattr(module, name, check_and_stop)
    calls = {
        "put": lambda: api.put(DESK, json={"positions": POSITIONS}),
        "delete": lambda: api.delete("/v1/series/A"),
    }
    with ThreadPoolExecutor(2) as threads:
        earlier = threads.submit(calls.pop(first))
        assert checked.wait(30)
        later = threads.submit(calls.popitem()[1])
        with pytest.raises(TimeoutError):
            later.result(0.3)
        may_go_on.set()
        statuses = earlier.result().status_code, later.result().status_code
    assert statuses == {"put": (200, 409), "delete": (204, 422)}[first]


@on_postgres
def test_writers_of_one_new_portfolio_take_turns(api):
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda value: put(api, {"A": value}), range(8)))
    assert sorted(answer["version"] for answer in answers) == list(range(1, 9))


def test_only_an_admin_deletes_a_portfolio(api, context, monkeypatch):
    monkeypatch.setattr("service.keys.access._TRUSTED_SECONDS", 0)
    with context.database.write() as connection:
        keys = {scope: create_key(connection, scope, scope) for scope in ("write", "admin")}
    api.headers["Authorization"] = f"Bearer {keys['write']}"
    put(api)
    assert api.delete(DESK).status_code == 403
    api.headers["Authorization"] = f"Bearer {keys['admin']}"
    assert api.delete(DESK).status_code == 204
