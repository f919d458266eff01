"""Says what the treatment did."""

from collections.abc import Iterator

import numpy as np

from engine.basics import Dates, Flags
from engine.damage.days import Treated
from engine.damage.scan import CONTRADICTED, HALTED, IDLE, IMPLIED, SPIKE
from engine.notices import Notice, caution, note

_FELT_DAYS = 5  # a forecast rests mostly on these


def damage_notices(days: Treated, variances: bool, since: int = 0) -> Iterator[Notice]:
    """Names the treated days from row `since` on. `variances`: whether the model reads them."""
    if not days.marks[since:].any():
        return
    concerned = np.arange(len(days)) >= since
    halted = days.marked(HALTED)
    if halted[-1]:
        first = np.flatnonzero(~halted).max(initial=0)
        yield caution(
            "stale_prices",
            f"The price has not moved since {days.date(first)}. That is taken as a halt, not as "
            "calm, so the figures are those from before it. Trading may resume with a jump.",
        )
    elif (halted := halted & concerned).any():
        yield note(
            "stale_prices",
            f"The price stood still on {_listed(days.dates[halted])}. These days are taken as a "
            "halt and left out, and the move that ended it is spread over them.",
        )
    if (idle := days.marked(IDLE) & concerned).any():
        yield note(
            "stale_prices",
            f"The price often does not move, as on {_listed(days.dates[idle][::-1])}. Such days "
            "tell nothing about its volatility, and are expected to recur at their recent rate.",
        )
    yield from bad_day_notices(days, concerned & (variances | days.marked(SPIKE)))
    implied = days.marked(IMPLIED) & ~days.marked(CONTRADICTED) & concerned
    if variances and implied.any():
        message = (
            "The variance is missing or far too small for the return on "
            f"{_listed(days.dates[implied])}, so the one that the return implies stands in. "
            "Upload the variances, or the highs and lows, if there are any."
        )
        felt = implied[-_FELT_DAYS:].any() or implied[since:].mean() > 0.1
        yield caution("variance_implied", message) if felt else note("variance_implied", message)


def bad_day_notices(days: Treated, concerned: Flags, *, urgent: bool = False) -> Iterator[Notice]:
    """Names spikes and contradicted variances: with a caution if they are recent or `urgent`."""
    for mark, finding, treatment in (
        (
            SPIKE,
            "A spike that is soon undone, or a jump as from one unit to another,",
            "Models pass over that day",
        ),
        (
            CONTRADICTED,
            "A range or variance that the day's return and its neighbours contradict",
            "Models do without that value",
        ),
    ):
        if (found := days.marked(mark) & concerned).any():
            message = (
                f"{finding} is taken for an error on {_listed(days.dates[found], 10)}. "
                f"{treatment}, and the stored values stay. Check them, and send the right ones."
            )
            felt = urgent or found[-_FELT_DAYS:].any()
            yield caution("bad_day", message) if felt else note("bad_day", message)


def _listed(dates: Dates, most: int = 3) -> str:
    names = ", ".join(map(str, dates[:most]))
    return names if len(dates) <= most else f"{names} and {len(dates) - most} more days"
