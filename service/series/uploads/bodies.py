"""How OpenAPI describes the bodies of uploads."""

from typing import Any

from service.core.fields import EVENT_KIND_PATTERN, PRICES
from service.core.schemas import NAME_PATTERN

_Schema = dict[str, Any]
_FILE = {"type": "string", "format": "binary"}
_FILE_TYPES = (
    "application/octet-stream",
    "application/vnd.apache.parquet",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
)


def _object(properties: _Schema, *required: str) -> _Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }


def request_body(key: str, row: _Schema, examples: list[dict[str, object]]) -> _Schema:
    table: list[list[object]] = [[*examples[0]], *([*example.values()] for example in examples)]
    content = {
        "application/json": {
            "schema": _object({key: {"type": "array", "items": row, "minItems": 1}}, key),
            "example": {key: examples},
        },
        "text/csv": {
            "schema": {"type": "string"},
            "example": "".join(",".join(map(str, line)) + "\n" for line in table),
        },
        "multipart/form-data": {"schema": _object({"file": _FILE}, "file")},
        **{name: {"schema": _FILE} for name in _FILE_TYPES},
    }
    description = "JSON, or a CSV, TSV, xlsx, xls, ods or Parquet file, raw or in a form."
    return {"requestBody": {"required": True, "description": description, "content": content}}


_NUMBER = {"type": ["number", "null"]}
_POSITIVE = {**_NUMBER, "exclusiveMinimum": 0}
_DAY = {
    "date": {"type": "string", "format": "date"},
    "log_return": {**_NUMBER, "description": "Daily and decimal, or as `return_unit` says."},
    "realized_variance": {
        **_POSITIVE,
        "description": "Daily and decimal, or as `measure_unit` says.",
    },
    "bipower_variation": {**_POSITIVE, "description": "In the unit of `realized_variance`."},
    **dict.fromkeys(PRICES, _POSITIVE),
    "covariates": {"type": ["object", "null"], "additionalProperties": _NUMBER},
}
_TICK = {
    "timestamp": {"type": "string", "description": "ISO 8601, with or without an offset."},
    "price": {"type": "number", "exclusiveMinimum": 0},
}
_EXAMPLE: dict[str, object] = {
    "date": "2024-01-08",
    "log_return": -0.013,
    "realized_variance": 1.2e-4,
}

DAILY_BODY = request_body("observations", _object(_DAY, "date"), [_EXAMPLE])
MANY_BODY = request_body(
    "observations",
    _object({"series": {"type": "string", "pattern": NAME_PATTERN}, **_DAY}, "series", "date"),
    [{"series": name, **_EXAMPLE} for name in ("SPX", "FTSE")],
)
EVENTS_BODY = request_body(
    "events",
    _object(
        {
            "series": {"type": "string", "pattern": NAME_PATTERN},
            "date": _DAY["date"],
            "kind": {"type": "string", "pattern": EVENT_KIND_PATTERN},
        },
        *("series", "date", "kind"),
    ),
    [{"series": "SIM", "date": "2027-01-28", "kind": "earnings"}],
)
TICKS_BODY = request_body(
    "ticks",
    _object(_TICK, "timestamp", "price"),
    [
        {"timestamp": f"2024-01-08T{hour:02}:{minute}:00", "price": 100 + (hour * minute % 7) / 10}
        for hour in range(10, 16)
        for minute in (15, 45)
    ],
)
