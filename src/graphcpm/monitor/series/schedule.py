"""Recognises a departure that comes at the same time every hour, day or week, such as a nightly job."""

import math
from collections.abc import Sequence

import msgspec

from graphcpm.monitor.series.calendar import DAY, HOUR, WEEK, Season
from graphcpm.monitor.series.causes import Cause
from graphcpm.monitor.series.scoring import CLIP
from graphcpm.monitor.series.state import DAY as DAY_STAGE
from graphcpm.monitor.series.state import HISTORY
from graphcpm.monitor.series.state import WEEK as WEEK_STAGE
from graphcpm.monitor.series.table import VALUE

_CYCLES = ((HOUR, 3, 2), (DAY, 4, 1), (WEEK, 2, 1))
"""The length of each, how many of them to look back, and in how many of those it must have come."""
_LARGEST_GROWTH = 3.0
MOST_EPISODES = 400
_NEW = 2  # visits of a slot
_NEAR = 0.3  # of the departure


class Episode(msgspec.Struct):
    """One incident, whether it was reported or not. Times are on the wall clock of the configured zone."""

    sizes: dict[str, float]
    """How far its main series moved: a logarithm of the factor for amounts, a difference for levels."""
    start: float
    end: float | None = None
    recurring: bool = False


def repeated_episode(new: Episode, earlier: Sequence[Episode], interval: float, period: int | None) -> Episode | None:
    """The latest episode that the new one repeats.

    Once an episode recurs the forecast learns it, and it then departs either way if it starts or ends at another time.
    """
    lead, size = next(iter(new.sizes.items()))
    cycles = ((period * interval, 3, 1),) if period else ()
    for length, most, needed in (*cycles, *(cycle for cycle in _CYCLES if cycle[0] >= 4 * interval)):
        slack = max(min(length / 48, HOUR), interval * (2 if interval <= HOUR / 6 else 1))
        matches = {}
        for old in earlier:
            if lead not in old.sizes:
                continue
            alike = 0 < size / old.sizes[lead] <= _LARGEST_GROWTH
            within = abs(size) <= _LARGEST_GROWTH * abs(old.sizes[lead])
            for time in [old.start, old.end] if old.recurring and within else [old.start] if alike else []:
                back = 0 if time is None else round((new.start - time) / length)
                if time is not None and 1 <= back <= most and abs(new.start - time - back * length) <= slack:
                    matches[back] = old
        if len(matches) >= needed:
            return matches[min(matches)]
    return None


def follows_rhythm(cause: Cause, onset: int, before: Season) -> bool:
    """Whether a departure is only the forecast's mistake about a profile that is still new.

    Either the profile foretold the value and was not yet trusted, or it was trusted with what came only once.
    In both cases it has itself moved since `before`, the graph before the onset.
    """
    table, slot = cause.table, cause.slot
    if not table.get("observed", slot):
        return False
    value, forecast = table.get("value", slot), table.get("forecast", slot)
    stage, profile = (
        (DAY_STAGE, table.profiles.day) if math.isnan(table.get("week", slot)) else (WEEK_STAGE, table.profiles.week)
    )
    without = table.get("start", slot, stage)
    is_new = profile.visits.get(profile.slot, 0) <= _NEW
    rivals = [without + table.get("step", slot, stage)] + [without] * is_new
    rivals += [rival + forecast - table.get("seasonal", slot) for rival in rivals]  # as the latest graphs correct it
    gap = abs(value - forecast)
    then, profiles = float(table.history[(onset - 1) % HISTORY, VALUE, slot]), table.profiles
    rivals += [then] * is_new  # a total has no forecast worth the name without its profile
    moved = max(
        profiles.day.movement(slot, before.day, then, table.get("day", slot)),
        profiles.week.movement(slot, before.week, then, table.get("week", slot)),
    )
    if gap < CLIP * table.get("deviation", slot) or moved < _NEAR * gap:
        return False
    return min(abs(value - rival) for rival in rivals) <= _NEAR * gap
