"""What a report is made of, and its HTML. Every plain string in it is escaped."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, ClassVar

from pydantic import BaseModel

from engine.notices import Notice
from service.core.schemas import StoredResult
from service.reports.charts import Chart

if TYPE_CHECKING:
    from jinja2 import Template

# The file carries it too, so that it holds for a saved copy.
POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'none'"
)

_json = partial(json.dumps, ensure_ascii=False)


@dataclass(frozen=True)
class Marked:
    """A cell that stands out."""

    text: str
    style: str = "strong"  # or a zone of the traffic light


Cell = str | Marked


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    title: str
    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[Cell]]]  # of rows; a rule divides the groups
    labels: int = 1  # the leading columns that hold words, not numbers
    spans: Sequence[tuple[str, int]] = ()  # a header above the header: text and columns
    notes: Sequence[str] = ()
    wide: bool = True


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    blocks: Sequence[Table | Chart]


@dataclass(frozen=True)
class Verdict:
    headline: str
    findings: Sequence[str]
    basis: str = ""


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    verdict: Verdict
    notices: Sequence[Notice]
    sections: Sequence[Section]
    result: StoredResult
    request: BaseModel

    def html(self) -> str:
        request = _json(self.request.model_dump(mode="json"))
        return _template().render(report=self, request=request, policy=POLICY)


def marked(text: str, stands_out: bool | None) -> Cell:
    return Marked(text) if stands_out else text


def facts(title: str, rows: Iterable[tuple[str, Cell]], *, wide: bool = False) -> Table:
    """A table of names and values. A wide one holds words, a narrow one numbers."""
    return Table(title, (), [list(rows)], labels=2 if wide else 1, wide=wide)


def provenance(
    result: StoredResult, subject: Sequence[tuple[str, str]] = ()
) -> list[tuple[str, str]]:
    """`subject` names what the result is about, if that is no series."""
    return [
        *(subject or [("Series", result.series), ("Data version", str(result.data_version))]),
        ("Engine version", result.engine_version),
        ("Made", f"{result.created_at:%Y-%m-%d %H:%M:%S} UTC"),
        ("Id", result.id),
    ]


def options_of(spec: BaseModel) -> str:
    """A spec on one line, such as `garch: distribution "t"`."""
    options = spec.model_dump(mode="json")
    kind = options.pop("type")
    chosen = [f"{name} {_json(v)}" for name, v in options.items() if v not in (None, [])]
    return f"{kind}: {', '.join(chosen)}" if chosen else str(kind)


@cache
def _template() -> "Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("service.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")
