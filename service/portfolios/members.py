"""The series behind an answer: found, held to the limits, loaded and judged."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from engine.covariance.panel import MAX_MEMBERS
from engine.notices import Notice, caution
from engine.sample import Sample
from service.core.context import Context
from service.core.database import now
from service.core.problems import Fault, InvalidInputError, NotFoundError
from service.core.settings import Settings
from service.series.calendars import trading_days_between
from service.series.patterns import is_pattern, matcher
from service.series.samples import Loaded, load_samples
from service.series.spacing import Spacing
from service.series.store import Series, find_many, ordered_id
from service.series.tables import series as series_table
from service.series.today import latest_day

MAX_MEMBER_DAYS = 30_000_000  # of all members together; they are in memory at once
_MOST_NAMED = 10
_WEEK_APART = 5  # calendar days, which no long weekend reaches


def find_members(
    connection: sa.Connection, ids: Sequence[str], field: str, *, lock: bool = False
) -> list[Series]:
    """The series in the order of `ids`. `field` is the part of the request that named them."""
    if len(ids) > MAX_MEMBERS:
        message = (
            f"That makes {len(ids):,} series, currencies included, and the limit is "
            f"{MAX_MEMBERS:,}. Ask for fewer, or split the portfolio."
        )
        raise InvalidInputError.of_field(field, message)
    found = find_many(connection, ids, lock=lock)
    if unknown := [name for name in ids if name not in found]:
        raise InvalidInputError(
            f"There is no series {listed(unknown)}. GET /v1/series lists the ids, in which case "
            "matters; upload the days first.",
            [Fault(field=field, message=f"There is no series {name}.") for name in unknown],
        )
    if (days := sum(member.n_obs for member in found.values())) > MAX_MEMBER_DAYS:
        message = (
            f"These series have {days:,} days together, and the limit is {MAX_MEMBER_DAYS:,}. Ask "
            "for fewer, or split the portfolio."
        )
        raise InvalidInputError.of_field(field, message)
    return [found[name] for name in ids]


def matching_ids(
    connection: sa.Connection, patterns: Sequence[str], known_at: dt.datetime | None
) -> list[str]:
    """In the order of the patterns, and within one by id."""
    stored: Sequence[str] = ()
    if any(map(is_pattern, patterns)):
        query = sa.select(series_table.c.id).order_by(ordered_id(connection))
        query = query.where(series_table.c.created_at <= known_at) if known_at else query
        stored = connection.scalars(query).all()
    ids: dict[str, None] = {}
    for text in patterns:
        ids |= dict.fromkeys(filter(matcher([text]), stored) if is_pattern(text) else [text])
    if not ids:
        message = "No series matches. GET /v1/series lists the ids, in which case matters."
        raise InvalidInputError.of_field("series", message)
    return list(ids)


@dataclass(frozen=True)
class Members:
    loaded: dict[str, Loaded]
    day: dt.date  # on which the answer is read
    last_day: dt.date  # that had come by then

    @classmethod
    def load(
        cls,
        context: Context,
        connection: sa.Connection,
        series: Sequence[Series],
        *,
        as_of: dt.date | None = None,
        known_at: dt.datetime | None = None,
        versions: Mapping[str, int] | None = None,
    ) -> "Members":
        # The newest versions are quick to read, and would push all else out of the cache.
        cache = context.cache if known_at else None
        loaded = load_samples(
            connection, series, as_of=as_of, known_at=known_at, versions=versions, cache=cache
        )
        if absent := [each.id for each in series if each.id not in loaded]:
            raise NotFoundError(
                f"The series {listed(absent)} had no data at known_at, or has been deleted and "
                "uploaded again since. Choose a later instant."
            )
        today = min(known_at or now(), now()).date()
        return cls(loaded, min(as_of or today, today), latest_day(known_at))

    @property
    def samples(self) -> dict[str, Sample]:
        return {name: each.sample for name, each in self.loaded.items()}

    @property
    def data_versions(self) -> dict[str, int]:
        return {name: each.data_version for name, each in self.loaded.items()}

    def notices(self, as_of: dt.date, settings: Settings) -> Iterator[Notice]:
        """What the engine cannot know of a forecast from `as_of`: the clock and the settings."""
        yield from self._stale_notices(as_of, settings.stale_data_days)
        if slowed := [name for name, each in self.loaded.items() if _has_slowed(each)]:
            yield caution(
                "mixed_spacing",
                f"{listed(slowed)}: the newest rows are much further apart than the usual ones. "
                "Send the missing days.",
            )
        series = [each.series for each in self.loaded.values()]
        if self.day == now().date() and (
            early := [s.id for s in series if s.last_date and s.last_date > self.last_day]
        ):
            yield caution(
                "future_days",
                f"{listed(early)}: days in the future, which nothing uses before they have come. "
                "If the dates are wrong, withdraw them and send the right ones.",
            )
        yield from self.night_notices()

    def night_notices(self) -> Iterator[Notice]:
        series = [each.series for each in self.loaded.values()]
        if daytime := [s.id for s in series if s.return_definition == "open_to_close"]:
            yield caution(
                "nights_left_out",
                f"{listed(daytime)}: the returns run from open to close, so the risk of the night "
                "is missing. Upload close-to-close returns.",
            )

    def _stale_notices(self, as_of: dt.date, limit: int) -> Iterator[Notice]:
        ends = {
            name: (each.series.calendar, each.sample.date(-1))
            for name, each in self.loaded.items()
            if len(each.sample)
        }
        # Rows without a return, such as a covariate's, make no member fresher than the whole.
        old = {
            (calendar, day)
            for calendar, day in set(ends.values())
            if (self.day - min(day, as_of)).days > limit
            and trading_days_between(calendar, min(day, as_of), self.day) > limit
        }
        stale = [name for name, end in ends.items() if end in old]
        if stale:
            whose = f"the last day of {listed(stale)}"
            if len(stale) == len(ends):
                whose = f"its last day, {as_of},"
            yield caution(
                "stale_data",
                f"The data is stale: {whose} is more than {limit} trading days old. Upload the "
                "newer days.",
            )


def _has_slowed(member: Loaded) -> bool:
    """Whether a daily series has lately become a weekly one. The first test spares the others."""
    dates = member.sample.dates[-4:].tolist()
    if len(dates) < 4 or (dates[-1] - dates[0]).days < 3 * _WEEK_APART:
        return False
    notices = Spacing.of_sample(member.sample).notices(member.series.days_per_year)
    return any(notice.code == "mixed_spacing" for notice in notices)


def listed(ids: Sequence[str]) -> str:
    more = len(ids) - _MOST_NAMED
    return ", ".join(ids[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
