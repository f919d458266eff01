"""The client against the service's OpenAPI document."""

import dataclasses
import datetime as dt
import inspect
import re
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

import pytest

from service.app import create_app
from service.core.context import Context
from service.core.database import Database
from service.core.settings import Settings
from tests.support.sdk import scripted
from volcast_client import AsyncClient, Client, results
from volcast_client.results import Table

ARGUMENTS = {"data": b"x", "positions": b"x", "date": "2024-01-02", "route": "/v1/book"}
SCALARS = {"string": str, "integer": int, "number": float, "boolean": bool}
FORMATS = {"date": dt.date, "date-time": dt.datetime}


class SentError(Exception):
    pass


def methods(kind):
    return {name for name in dir(kind) if not name.startswith("_")} - {"close", "aclose"}


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    settings = Settings(database_url=f"sqlite:///{tmp_path_factory.mktemp('contract') / 'v.db'}")
    return create_app(Context(settings, Database(settings.database()))).openapi()


@pytest.fixture(scope="module")
def routes(document):
    return {
        (verb.upper(), path): operation
        for path, operations in document["paths"].items()
        for verb, operation in operations.items()
    }


@pytest.fixture(scope="module")
def route_of(routes):
    """Each method's route, seen by calling it."""
    found = {}
    for name in methods(Client):
        client, sent = scripted(SentError())
        call = getattr(client, name)
        needed = [
            ARGUMENTS.get(p.name, "x")
            for p in inspect.signature(call).parameters.values()
            if p.default is p.empty and p.kind is not p.VAR_KEYWORD
        ]
        with client, pytest.raises(SentError):
            call(*needed)
        matches = [
            (verb, path)
            for verb, path in routes
            if verb == sent[0].method
            and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", path), sent[0].url.path)
        ]
        found[name] = matches[0] if matches else None
    return found


def test_every_route_has_a_method(routes, route_of):
    assert set(routes) - set(route_of.values()) == set()


def test_every_method_has_a_route(route_of):
    assert [name for name, route in route_of.items() if route is None] == []


def test_both_clients_have_the_very_same_methods():
    assert methods(Client) == methods(AsyncClient)
    assert all(getattr(Client, name) is getattr(AsyncClient, name) for name in methods(Client))


def options_of(function):
    """The names that a method takes; None if it passes on any."""
    function = inspect.unwrap(function)
    parameters = inspect.signature(function).parameters
    for parameter in parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            if parameter.annotation is object:
                return None
            typed = function.__globals__[re.fullmatch(r"Unpack\[(\w+)\]", parameter.annotation)[1]]
            return {*parameters, *typed.__annotations__}
    return set(parameters)


def test_every_query_option_can_be_given(routes, route_of):
    for name, route in route_of.items():
        offered = options_of(getattr(Client, name))
        if route and offered is not None:
            query = {p["name"] for p in routes[route].get("parameters", []) if p["in"] == "query"}
            # Pages are joined for the caller, and `download` gives any route's file.
            assert query - {"limit", "cursor", "format"} <= offered, name


def compare(hint, schema, document, place, seen):
    """Assert that a type says what a schema says, all the way down."""
    while "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    branches = schema.get("anyOf") or schema.get("oneOf")
    if hint is str and branches:  # A union of literals.
        assert {branch["type"] for branch in branches} == {"string"}, place
        return
    if hint is Any or (hint == dict[str, Any] and {"type": "null"} not in (branches or [])):
        return
    if branches or isinstance(hint, UnionType):
        assert len(branches or []) == len(get_args(hint)), place
        assert (NoneType in get_args(hint)) == ({"type": "null"} in branches), place
        for member, branch in zip(get_args(hint), branches, strict=True):
            if member is not NoneType:
                compare(member, branch, document, place, seen)
    elif "next_cursor" in schema.get("properties", {}) and get_origin(hint) is Table:
        assert set(schema["properties"]) == {"items", "next_cursor"}, place
        compare(hint, schema["properties"]["items"], document, place, seen)
    elif get_origin(hint) in (list, Table):
        assert schema["type"] == "array", place
        for items in schema.get("prefixItems") or [schema["items"]]:
            compare(get_args(hint)[0], items, document, place, seen)
    elif get_origin(hint) is dict:
        compare(get_args(hint)[1], schema["additionalProperties"], document, place, seen)
    elif "properties" in schema:
        seen.add(hint)
        fields = {k: v for k, v in get_type_hints(hint).items() if not k.startswith("_")}
        if not dataclasses.is_dataclass(hint):
            fields["items"] = hint.__orig_bases__[0]
        assert set(fields) == set(schema["properties"]) - {"next_cursor"}, place
        for name, field in fields.items():
            compare(field, schema["properties"][name], document, f"{place}.{name}", seen)
    elif get_origin(hint) is Literal:
        assert list(get_args(hint)) == schema["enum"], place
    else:
        assert hint is FORMATS.get(schema.get("format"), SCALARS.get(schema["type"])), place


def test_results_have_the_fields_and_types_of_the_document(document, routes, route_of):
    seen = {Table}
    for name, route in route_of.items():
        if route is None or name in ("wait", "download"):
            continue
        hint = get_args(inspect.signature(getattr(Client, name)).return_annotation)[2]
        ((status, answer),) = ((s, a) for s, a in routes[route]["responses"].items() if s < "300")
        if status == "204":
            assert hint in (None, NoneType), name
        elif "application/json" not in answer["content"]:
            assert hint is str, name
        # The results that a method waits for are compared at the routes that read them.
        elif status != "202" or name.startswith("submit_"):
            compare(hint, answer["content"]["application/json"]["schema"], document, name, seen)
    assert {kind.__name__ for kind in seen} == set(results.__all__)
