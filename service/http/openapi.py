"""The OpenAPI document: FastAPI's, with the real error shape, the keys and an example a route."""

import json
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html

from service.http.errors import MEDIA_TYPE

# Real answers on simulated data; `python -m tests.release.record examples` writes them again.
EXAMPLES = Path(__file__).with_name("openapi_examples.json")

DESCRIPTION = """\
Upload daily returns and realized variances (or just prices), fit a model as a job, and read its
forecasts.

**Units.** Returns are decimal daily log returns: -0.013 is a fall of about 1.3%. Variances are
daily and decimal (1.2e-4), and volatilities are their square roots. Dates are `YYYY-MM-DD`, and
instants are in UTC. Levels, probabilities and rates are shares of 1. A value that does not exist is
`null`.

**Jobs.** Fits, tests and evaluations answer 202 with a job. Send `Prefer: wait=60` to hold the
answer until it ends, then read its `result_url`.

**Errors** are RFC 9457 problem details, whose `detail` gives the cause and the cure.

**Keys.** Once `volcast keys create` has made one, every `/v1` route needs a key.
"""

# By the segment that stands before the parameter in the path.
_PATH_PARAMETERS = {
    "series": "The series' id, in which case matters.",
    "portfolios": "The portfolio's id, in which case matters.",
    "observations": "The day, as YYYY-MM-DD.",
    "models": "The name that a fit is served under.",
    "fits": "The fit's id, from its job's `result_url` or a forecast's `fit_id`.",
    "tests": "The test's id, from its job's `result_url`.",
    "evaluations": "The evaluation's id, from its job's `result_url`.",
    "jobs": "The job's id.",
    "schedules": "The schedule's name.",
    "runs": "The run's id.",
    "fit-runs": "The run's id.",
}
_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
_ERRORS = {
    "4XX": {
        "description": "Refused, and nothing stored. An address over 64 KiB gets plain text.",
        "content": _PROBLEM | {"text/plain": {"schema": {"type": "string"}}},
    },
    "503": {
        "description": "The database is away, or the server busy; see Retry-After",
        "content": _PROBLEM,
    },
}


def install_openapi(app: FastAPI) -> None:
    generate = app.openapi
    finished: dict[str, Any] = {}

    def openapi() -> dict[str, Any]:
        if not finished:
            finished.update(_completed(generate()))
        return finished

    app.openapi = openapi  # type: ignore[method-assign]
    app.add_api_route("/docs", _get_docs, include_in_schema=False)


async def _get_docs() -> Response:
    """Its addresses are relative, so that it works under any path prefix."""
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="Volcast API",
        swagger_js_url="static-offline-docs/swagger-ui-bundle.js",
        swagger_css_url="static-offline-docs/swagger-ui.css",
        swagger_favicon_url="static/icon.svg",
    )


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    document["servers"] = [{"url": ".", "description": "This server, under any path prefix"}]
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    examples = json.loads(EXAMPLES.read_text(encoding="utf-8"))
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            _describe_path(operation, path.split("/"))
            _add_example(operation, examples.get(operation["operationId"], {}))
            if path.startswith("/v1"):
                operation["security"] = [{"key": []}, {}]
                operation["responses"] |= _ERRORS
            elif path == "/readyz":
                operation["responses"]["503"] = _ERRORS["503"]
    return document


def _describe_path(operation: dict[str, Any], segments: list[str]) -> None:
    for parameter in operation.get("parameters", ()):
        if parameter["in"] == "path":
            collection = segments[segments.index(f"{{{parameter['name']}}}") - 1]
            parameter.setdefault("description", _PATH_PARAMETERS[collection])


def _add_example(operation: dict[str, Any], example: dict[str, Any]) -> None:
    for parameter in operation.get("parameters", ()):
        if parameter["in"] == "path" and parameter["name"] in example.get("path", ()):
            parameter["example"] = example["path"][parameter["name"]]
    if "request" in example:
        body = operation["requestBody"]["content"]["application/json"]
        body.setdefault("example", example["request"])
    if "answer" in example:
        content = operation["responses"][example["status"]]["content"]
        content[example["media_type"]]["example"] = example["answer"]
