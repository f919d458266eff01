"""`volcast forecast FILE`: read, fit and forecast, with no server and nothing stored."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from rich.console import Console

from engine.basics import InputError
from engine.models.fitting import fit
from engine.models.registry import parse_spec
from engine.notices import note
from engine.sample import Sample
from service.commands.compiling import COMPILING, is_first_start
from service.commands.printing import print_forecast
from service.commands.startup import fail, load_settings
from service.core.problems import Fault, ServiceError
from service.forecasts.forecaster import Forecaster, Subject
from service.forecasts.schemas import ForecastOptions
from service.intake.daily import read_daily
from service.series.history import History
from service.series.schemas import UploadOptions
from service.series.spacing import Spacing
from service.series.store import AnswerSettings
from service.series.today import days_so_far
from service.series.uploads.merging import Upload, merge

_FAULTS_SHOWN = 10
_WITHOUT_MEASURE = "Highs and lows can stand in for it. With closes alone, try --model gjr."


def forecast_file(
    file: Path, model: str, horizons: str, as_json: bool, upload_options: dict[str, Any]
) -> None:
    settings = load_settings()
    try:
        spec = parse_spec(json.loads(model) if model.lstrip().startswith("{") else {"type": model})
        wanted = ForecastOptions.model_validate({"horizons": [horizons]})
        options = UploadOptions.model_validate(upload_options)
        batch = read_daily(file.read_bytes(), None, options, settings)
        merged = merge(History(), Upload.of(batch, options))
        sample = days_so_far(merged.history)
        if "realized_variance" in spec.fields() and not sample.having(["realized_variance"]):
            fail(f"the model {spec.type} needs a realized variance. {_WITHOUT_MEASURE}")
        if is_first_start():
            print(COMPILING, file=sys.stderr)
        result = fit(spec, sample)
        subject = Subject(file.stem, spec.type, "unsaved", 1, _settings_of(sample, options))
        forecast = Forecaster(subject, result.fitted, merged.history, settings).forecast(wanted)
    except OSError as error:
        fail(f"cannot read {file}: {error.strerror}.")
    except json.JSONDecodeError as error:
        fail(f"--model is neither a type nor valid JSON ({error}).")
    except ValidationError as error:
        fail("; ".join(f"{_flag(fault['loc'])}: {fault['msg']}" for fault in error.errors()))
    except InputError as error:
        fail(str(error))
    except ServiceError as error:
        rows = [
            f"  {_placed(f)}"
            for f in error.errors[:_FAULTS_SHOWN]
            if f.row and f.message != error.detail
        ]
        fail("\n".join([error.detail, *rows, *_as_flags(error.detail)]))

    skipped = [
        note("row_skipped", f"Skipped {_placed(fault)}") for fault in batch.report.skipped_rows
    ]
    notes = [*skipped, *merged.notices, *result.description.notices, *forecast.notices]
    forecast.notices = list(dict.fromkeys(notes))
    if as_json:
        print(forecast.model_dump_json(indent=2))
        return
    console = Console(highlight=False, markup=False)
    for field, reading in merged.read_as.items():
        unit = f" ({reading.unit})" if reading.unit else ""
        console.print(f"{field}: {reading.column or 'derived'}{unit}")
    print_forecast(console, forecast)


def _settings_of(sample: Sample, options: UploadOptions) -> AnswerSettings:
    """A file has no settings, so its dates tell how many rows make a year."""
    rows_per_year = Spacing.of_sample(sample).rows_per_year
    # An annualized measure was made daily with the usual number, which must turn it back.
    if rows_per_year is None or "annualized" in (options.measure_unit or ""):
        return AnswerSettings()
    return AnswerSettings(rows_per_year, calendar="24/7" if rows_per_year == 365 else None)


def _as_flags(advice: str) -> list[str]:
    """A line that spells the upload options in `advice` as this command takes them, if any."""
    flags = [
        f"{_flag((name,))} {value}".strip()
        for name, value in re.findall(r"(\w+)(?:=(\w+))?", advice)
        if name in UploadOptions.model_fields and (value or "_" in name)
    ]
    return [f"On the command line: {', '.join(dict.fromkeys(flags))}"] if flags else []


def _placed(fault: Fault) -> str:
    column = f", column {fault.column}" if fault.column else ""
    return f"row {fault.row}{column}: {fault.message}"


def _flag(location: tuple[int | str, ...]) -> str:
    name = str(location[0]) if location else ""
    if name == "horizons" or name in UploadOptions.model_fields:
        return f"--{name.replace('_', '-')}"
    return " ".join(["--model", *map(str, location[1:])])
