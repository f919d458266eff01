"""`volcast forecast FILE`: read, fit and forecast, with no server and nothing stored."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from rich.console import Console
from rich.progress import track

from engine.basics import InputError
from engine.models.registry import parse_spec
from engine.notices import Notice, Noticed, note
from service.commands.compiling import COMPILING, is_first_start
from service.commands.file_series import Outcome, Task
from service.commands.printing import print_book, print_notices, print_series, terminal
from service.commands.startup import fail, load_settings
from service.core.problems import Fault, ServiceError
from service.forecasts.schemas import ForecastOptions
from service.intake.batch import Batch, Batches, Report
from service.intake.daily import read_one_or_many
from service.series.schemas import ManyUploadOptions

_FAULTS_SHOWN = 10
_ROUTE = re.compile(r"(?i)(s)end (?:it|a table of \w+ \w+) to POST /v1/observations,? with")


def forecast_file(
    file: Path, model: str | None, horizons: str, as_json: bool, upload_options: dict[str, Any]
) -> None:
    task, read = _read(file, model, horizons, upload_options)
    if is_first_start():
        print(COMPILING, file=sys.stderr)
    if isinstance(read, Batches):
        _forecast_book(task, read, as_json)
        return
    outcome = task.run(file.stem, read)
    outcome.notices = [*_skipped(read.report), *outcome.notices]
    if outcome.error:
        print_notices(terminal(stderr=True), outcome.notices)
        fail(_explained(outcome.error))
    if as_json:
        print(json.dumps(_as_json(outcome), indent=2, ensure_ascii=False))
    else:
        print_series(terminal(), outcome)


def _read(
    file: Path, model: str | None, horizons: str, upload_options: dict[str, Any]
) -> tuple[Task, Batch | Batches]:
    settings, spec = load_settings(), None
    try:
        if model is not None:
            is_json = model.lstrip().startswith("{")
            spec = parse_spec(json.loads(model) if is_json else {"type": model})
        wanted = ForecastOptions.model_validate({"horizons": [horizons]})
        options = ManyUploadOptions.model_validate(upload_options)
        read = read_one_or_many(file.read_bytes(), options, settings)
    except OSError as error:
        fail(f"cannot read {file}: {error.strerror}.")
    except json.JSONDecodeError as error:
        fail(f"--model is neither a type nor valid JSON ({error}).")
    except ValidationError as error:
        fail("; ".join(f"{_flag(fault['loc'])}: {fault['msg']}" for fault in error.errors()))
    except InputError as error:
        fail(str(error))
    except ServiceError as error:
        fail(_explained(error))
    return Task(spec, wanted.horizons, options, settings), read


def _forecast_book(task: Task, book: Batches, as_json: bool) -> None:
    """A series that fails is listed with its cause. The command fails only if all do."""
    bar = Console(stderr=True)
    batches = track(
        book.series.items(), "Fitting", console=bar, transient=True, disable=not bar.is_terminal
    )
    outcomes = [task.run(name, batch) for name, batch in batches]
    shared = [*_skipped(book.report), *book.report.notices]
    if as_json:
        answer = {"items": list(map(_as_json, outcomes)), **_noticed(shared)}
        print(json.dumps(answer, indent=2, ensure_ascii=False))
    else:
        print_book(terminal(), book.report.read_as, shared, outcomes)
    if all(outcome.error for outcome in outcomes):
        fail("no series of the file could be forecast.")


def _as_json(outcome: Outcome) -> dict[str, Any]:
    """The API's forecast with its risk figures, or what the API lists for a series without one."""
    if outcome.forecast:
        risk = outcome.risk and outcome.risk.model_dump(mode="json")
        answer = {**outcome.forecast.model_dump(mode="json"), "risk": risk}
    else:
        error = outcome.error and outcome.error.problem().model_dump(mode="json")
        answer = {"series": outcome.series, "error": error}
    return answer | _noticed(outcome.notices)


def _noticed(notices: list[Notice]) -> dict[str, Any]:
    return Noticed(notices=notices).model_dump(mode="json")


def _skipped(report: Report) -> list[Notice]:
    notices = [note("row_skipped", f"Skipped {_placed(fault)}") for fault in report.skipped_rows]
    if more := report.skipped - len(notices):
        notices.append(note("row_skipped", f"Skipped {more:,} more."))
    return notices


def _explained(error: ServiceError) -> str:
    faults = [f for f in error.errors[:_FAULTS_SHOWN] if f.row and f.message != error.detail]
    detail = _ROUTE.sub(lambda found: "Pass" if found[1] == "S" else "pass", error.detail)
    return "\n".join([detail, *(f"  {_placed(fault)}" for fault in faults), *_as_flags(detail)])


def _as_flags(advice: str) -> list[str]:
    """A line that spells the upload options in `advice` as this command takes them, if any."""
    flags = [
        f"{_flag((name,))} {value}".strip()
        for name, value in re.findall(r"(\w+)(?:=(\w+))?", advice)
        if name in ManyUploadOptions.model_fields and (value or "_" in name)
    ]
    return [f"On the command line: {', '.join(dict.fromkeys(flags))}"] if flags else []


def _placed(fault: Fault) -> str:
    column = f", column {fault.column}" if fault.column else ""
    return f"row {fault.row}{column}: {fault.message}"


def _flag(location: tuple[int | str, ...]) -> str:
    name = str(location[0]) if location else ""
    if name == "horizons" or name in ManyUploadOptions.model_fields:
        return f"--{name.replace('_', '-')}"
    return " ".join(["--model", *map(str, location[1:])])
