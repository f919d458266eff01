"""Which days of a sample a model uses, and what is said of the others."""

import datetime as dt
from typing import Any

import numpy as np

from engine.basics import Dates, InputError
from engine.damage.days import Treated, tempered
from engine.damage.scan import CONTRADICTED, HALTED, IDLE, IMPLIED, SPIKE
from engine.damage.treatment import evidence, is_evidence, treat
from engine.models.base import Spec
from engine.notices import Notice, caution, note
from engine.sample import MEASURES, Sample

_LONG_HOLE_DAYS = 14  # longer than any regular exchange holiday
_RECENT_ROWS = 60


def usable_days(spec: Spec[Any], sample: Sample) -> Treated:
    """The days that the spec learns from. Refuses too few of them, or a constant column."""
    fields, treated = spec.fields(), treat(sample)
    days, sample = evidence(treated, fields), treated.stored
    for name in fields:
        if len(sample) and not len(days) and np.all(np.isnan(sample.column(name))):
            others = "" if name in MEASURES else ", ".join(sorted(set(sample.covariates) - {name}))
            raise InputError(
                f"The model {spec.type} needs {name}, and no day of the sample has it. "
                "Upload that column, or choose a model that does without it."
                + (f" The series has the covariates {others}." if others else "")
            )
    complete = days if len(days) >= spec.minimum_days() else sample.having(fields)
    if len(complete) >= spec.minimum_days():
        for name in fields:
            values = complete.column(name)
            if np.ptp(values) <= 1e-9 * np.max(np.abs(values)):
                raise InputError(
                    f"{name} is constant ({values[0]:g}) over the sample, so there is nothing to "
                    "fit. Check the uploaded column."
                )
    if len(days) < spec.minimum_days():
        stale = len(complete) - len(days)
        raise InputError(
            f"Too few days: the model {spec.type} needs at least {spec.minimum_days()} with "
            f"{' and '.join(fields)}, and the sample has {len(days)}"
            + (f", besides {stale} with stale or wrong prices" if stale > 0 else "")
            + ". Upload more days or widen the sample."
        )
    measured = len(days) - np.count_nonzero(days.marked(IMPLIED))
    if "realized_variance" in fields and 2 * measured < spec.minimum_days():
        raise InputError(
            f"Too few days have a realized_variance of their own for the model {spec.type}: "
            f"{measured}. Upload more, or choose a model that needs returns alone."
        )
    return days


def estimation_days(spec: Spec[Any], days: Treated) -> Treated:
    return tempered(days) if spec.tempers else days


def origin_day(sample: Treated, days: Sample) -> dt.date:
    """The day that a forecast is as of: the last usable one, or a later one without a move."""
    later = sample.between(days.date(-1), None)
    unmoved = later.marked(HALTED | IDLE) | (later.log_return == 0)
    return later.date(int(np.logical_and.accumulate(unmoved[1:]).sum()))


def longest_gap(dates: Dates) -> int:
    """The most calendar days between two rows that are no hole: more, if the rows are months."""
    gaps = np.sort(np.diff(dates[-_RECENT_ROWS:]).astype(np.int64))
    return max(_LONG_HOLE_DAYS, int(1.5 * gaps[len(gaps) // 2]) if len(gaps) else 0)


def gap_notices(spec: Spec[Any], sample: Treated, longest: int | None = None) -> list[Notice]:
    """Names the days that lack a field of the spec, and long holes. Damage is told elsewhere."""
    notices = []
    present = is_evidence(sample, spec.fields()) | sample.marked(
        HALTED | IDLE | SPIKE | CONTRADICTED
    )
    # The first day of a price history never has a return; that is no news.
    skipped, days = sample.dates[1:][~present[1:]], sample.stored[present]
    if len(skipped):
        notices.append(
            note(
                "days_skipped",
                f"Skipped {len(skipped)} day(s) that lack {' or '.join(spec.fields())}, from "
                f"{skipped[0]} to {skipped[-1]}.",
            )
        )
    longest = longest or longest_gap(days.dates)
    if holes := np.count_nonzero(np.diff(days.dates).astype(np.int64) > longest):
        widest = int(np.argmax(np.diff(days.dates)))
        notices.append(
            caution(
                "data_gap",
                f"The data has {holes} hole(s) of more than {longest} calendar days; the "
                f"longest gap runs from {days.date(widest)} to {days.date(widest + 1)}. The model "
                "treats the days on either side as consecutive.",
            )
        )
    return notices
