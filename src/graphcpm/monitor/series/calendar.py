"""Where a graph falls in the day and in the week."""

from datetime import UTC, datetime, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

HOUR, DAY, WEEK = 3600, 86400, 7 * 86400
DAY_SLOTS, WEEK_SLOTS = 288, 168
"""At most: five minutes, and an hour."""
NO_SEASON = -1
_LATEST = 253_402_000_000  # a zone's offset must not take a time past the year 9999


@cache
def _zone(name: str) -> tzinfo:
    return UTC if name == "UTC" else ZoneInfo(name)


def check_zone(name: str) -> str:
    try:
        _zone(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Rome.") from None
    return name


def wall_clock(time: float, zone: str) -> float:
    """Seconds since 1970 on the clocks of the zone, so that 9:00 is a whole number of days after 9:00."""
    if zone == "UTC" or not 0 <= time < _LATEST:
        return time
    offset = datetime.fromtimestamp(time, _zone(zone)).utcoffset()
    return time + (offset.total_seconds() if offset else 0)


def usual_interval(times: np.ndarray) -> float | None:
    """The median of the seconds from one time to the next. None if most are missing, or do not advance."""
    usual = float(np.median(np.nan_to_num(np.diff(times)))) if len(times) > 1 else 0.0
    return usual if usual > 0 else None


class Season(NamedTuple):
    """A graph's slots in the daily and the weekly profile."""

    day: int = NO_SEASON
    week: int = NO_SEASON
    within_hour: range = range(0)
    """The daily slots that the weekly one spans, if they are shorter."""


_NONE = Season()


class Calendar(msgspec.Struct, frozen=True):
    interval: float | None = None
    """The usual seconds from one graph to the next. None if graphs have no times, or their times do not advance."""
    period: int | None = None
    """A cycle in graphs, which takes the place of the day."""

    def differs(self, other: "Calendar") -> bool:
        """By more than irregular arrivals would explain."""
        if self.interval is None or other.interval is None:
            return self.interval is None and other.interval is not None
        return not 1 / 3 < self.interval / other.interval < 3

    def season(self, index: int, clock: float | None) -> Season:
        if not (self.interval or self.period):
            return _NONE
        day, week = NO_SEASON, NO_SEASON
        if clock is not None and self.interval:
            day, week = self._slot(clock, DAY, DAY_SLOTS), self._slot(clock, WEEK, WEEK_SLOTS)
        if self.period:
            return Season(index % self.period * min(self.period, DAY_SLOTS) // self.period, week)
        slots, hour = min(self.graphs_in(DAY, 0), DAY_SLOTS), week % 24
        if week == NO_SEASON or slots <= 24:
            return Season(day, week)
        return Season(day, week, range(hour * slots // 24, -(-(hour + 1) * slots // 24)))

    def _slot(self, clock: float, cycle: int, most: int) -> int:
        assert self.interval
        slots = min(round(cycle / self.interval), most)
        # A quarter of an interval keeps a graph in its slot if it is a little early, or moved by daylight saving.
        return int((clock + self.interval / 4) % cycle * slots // cycle) if slots >= 2 else NO_SEASON

    def graphs_in(self, seconds: float, otherwise: int) -> int:
        return round(seconds / self.interval) if self.interval else otherwise
