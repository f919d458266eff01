"""Tables as CSV, for callers that send `Accept: text/csv`."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from fastapi import Depends, Request, Response

# For a route's `responses`, so that OpenAPI lists the second form.
ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


async def _accepts_csv(request: Request) -> bool:
    """Whether `Accept` names CSV, and does not prefer JSON to it."""
    weights = {}
    for choice in request.headers.get("accept", "").lower().split(","):
        weight = re.search(r";\s*q=([01](?:\.\d*)?)", choice)
        weights[choice.partition(";")[0].strip()] = float(weight[1]) if weight else 1.0
    wanted = weights.get("text/csv", 0.0)
    return wanted > 0 and wanted >= weights.get("application/json", 0.0)


WantsCsv = Annotated[bool, Depends(_accepts_csv)]


def csv_response(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Response:
    """The whole table. None is an empty cell, and text never turns into a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)
    return Response(text.getvalue(), media_type="text/csv")


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell
