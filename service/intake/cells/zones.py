"""What follows a time of day: an offset such as -05:00, or a zone such as EST or US/Eastern."""

import zoneinfo
from functools import cache

import numpy as np

from engine.basics import Flags, Ints
from service.intake.table import Cells, distinct, groups, integers, lookup, matches

NO_ZONE, UNKNOWN_ZONE = -(10**6), -(10**6) - 1

# Hours from UTC. Names with several meanings, such as CST and IST, are left out.
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "pst": -8, "pdt": -7}
_HOURS |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "hkt": 8, "jst": 9}
_FURTHEST_SECOND = 9 * 10**9  # From 1970.


def zone_offsets(zones: Cells, wall: Ints) -> tuple[Ints, Flags]:
    """The seconds ahead of UTC, and whether there is such an offset.

    `zones` are in lower case, and `wall` counts the seconds since 1970 on their clocks.
    """
    names, places = distinct(zones)
    fixed = {"": NO_ZONE} | {name: 3600 * hours for name, hours in _HOURS.items()}
    seconds, signed, possible = signed_offsets(names)
    offsets = np.where(signed, seconds, lookup(names, fixed, UNKNOWN_ZONE))[places]
    for place in np.flatnonzero(matches(names, "/")).tolist():
        if region := _regions().get(names[place].as_py()):
            rows = (places == place) & (np.abs(wall) < _FURTHEST_SECOND)
            offsets[rows] = _in_region(wall[rows], region)
    return offsets, possible[places]


def signed_offsets(endings: Cells) -> tuple[Ints, Flags, Flags]:
    """The seconds of an ending like -05:00, or 0; whether there is one; whether it can be."""
    signed, offset = groups(endings, r"(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$")
    hours, minutes = integers(offset["hours"]), integers(offset["minutes"])
    seconds = (hours * 3600 + minutes * 60) * lookup(offset["sign"], {"-": -1}, 1)
    return seconds, signed, (hours <= 15) & (minutes < 60)


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def _in_region(wall: Ints, region: str) -> Ints:
    """UNKNOWN_ZONE for a time that daylight saving skips, or repeats beyond telling."""
    import pandas as pd

    index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    try:
        # In a file that is in order, the repeated hour shows as a step back.
        index = index.tz_localize(region, ambiguous="infer", nonexistent="NaT")
    except ValueError:
        index = index.tz_localize(region, ambiguous="NaT", nonexistent="NaT")
    utc = index.tz_convert(None).to_numpy("datetime64[s]")
    return np.where(np.isnat(utc), UNKNOWN_ZONE, wall - utc.astype(np.int64))
