"""Decides which measure a series has after an upload, so that two are never mixed silently."""

import numpy as np

from engine.basics import Flags
from engine.notices import Notice, caution
from service.core.problems import InvalidInputError
from service.series.history import NO_RANGE, UPLOADED, History, Measure


def next_measure(
    stored: History, merged: History, sent: Flags, asked: Measure | None
) -> tuple[Measure | None, list[Notice]]:
    """The measure of `merged`, and notices. `sent` marks the days that were sent a variance.

    `asked` is the measure that made those from ticks, or the range estimator that was named.
    """
    old = stored.measure
    has_variance = merged.has("realized_variance")
    if not has_variance.any():
        return _without_variances(old, merged, asked)
    if asked is not None and asked.is_range:
        raise InvalidInputError(
            "The series has realized variances, and range-based ones would be another measure."
            " Leave out range_estimator, or send the prices to another series."
        )
    if not sent.any():
        return old, []
    new = asked if asked is not None and asked.is_intraday else UPLOADED
    if old is None or old == NO_RANGE:
        return new, []
    if old.is_range:
        return new, [_leave_range(stored, old, new, int(sent.sum()), forced=asked == NO_RANGE)]
    if not (has_variance & ~sent).any():
        return new, _changed(old, new)
    return _join(old, new)


def _without_variances(
    old: Measure | None, merged: History, asked: Measure | None
) -> tuple[Measure | None, list[Notice]]:
    if asked is None and old is not None and (old.is_range or old == NO_RANGE):
        asked = old
    if asked == NO_RANGE:
        return asked, []
    if not (merged.has("high") & merged.has("low")).any():
        return None, []
    new = asked or Measure(estimator="garman_klass")
    return new, _changed(old, new)


def _changed(old: Measure | None, new: Measure) -> list[Notice]:
    if old is None or old == NO_RANGE or old.source == new.source:
        return []
    return [
        caution(
            "measure_changed",
            f"The measure of every day is now {new.source}, not {old.source}. Refit the models.",
        )
    ]


def _leave_range(stored: History, old: Measure, new: Measure, sent: int, forced: bool) -> Notice:
    ranged = int(np.sum(~np.isnan(stored.ranges(old.estimator).variance)))
    if 2 * sent < ranged and not forced:
        raise InvalidInputError(
            f"The series has range-based variances ({old.source}) on {ranged} days. They cannot be"
            f" mixed with another measure ({new.source}), which this upload has for {sent} days."
            " Use another series, or give up the range-based variances first: send any day's"
            " prices with range_estimator=none."
        )
    return caution(
        "measure_changed",
        f"The measure is now {new.source}, not the range-based {old.source}. The two are never"
        " mixed, so days that have only prices have no variance any more. Refit the models.",
    )


def _join(old: Measure, new: Measure) -> tuple[Measure, list[Notice]]:
    """Some days keep variances of the old measure."""
    if old.is_intraday and new.is_intraday:
        if old.sampling != new.sampling:
            raise InvalidInputError(
                f"The stored days are measured by {old.sampling}, and this upload asks for"
                f" {new.sampling}. Leave out estimator and interval to go on as before, send the"
                " ticks of all days again, or use another series."
            )
        joined = new.model_copy(update={"joins_uploaded": old.joins_uploaded})
        notices = _changed(old, joined)
        if (old.session, old.timezone) != (new.session, new.timezone):
            notices.append(
                caution(
                    "measures_mixed",
                    f"The stored days cover {_hours(old)} and these cover {_hours(new)}, so their"
                    " variances may not be comparable.",
                )
            )
    elif old.is_intraday or new.is_intraday:
        ticks = old if old.is_intraday else new
        joined = ticks.model_copy(update={"joins_uploaded": True})
        notices = [
            caution(
                "measures_mixed",
                f"The series now mixes uploaded variances with {ticks.sampling} made from ticks. "
                "Check that both cover the same hours and have the same level, or use two series.",
            )
        ]
    else:
        return old, []
    if joined.joins_uploaded and joined.overnight != "none":
        raise InvalidInputError(
            f"Uploaded variances cannot be mixed with whole-day ones (overnight={joined.overnight})"
            " made from ticks. Send ticks for every day, or use another series."
        )
    return joined, notices


def _hours(measure: Measure) -> str:
    return f"{measure.session or 'all hours'} ({measure.timezone or 'no time zone'})"
