"""Turns a stored tracker of an earlier format into one of the current format. Both are plain MessagePack values."""

from typing import Any

import numpy as np

from graphcpm.monitor.series.calendar import NO_SEASON, WEEK, WEEK_SLOTS, Calendar
from graphcpm.monitor.series.state import LANES, LOAD, SHARED, SILENCE, STAGES, TESTS
from graphcpm.monitor.series.tails import BINS, NODES

_WEEK_OFFSET = 0.1  # format 1 added this many counts to an amount before it took a relative gap


def migrate(tracker: dict[str, Any], version: int) -> dict[str, Any]:
    for step in (_from_format_1, _from_format_2)[version - 1 :]:
        tracker = step(tracker)
    return tracker


def _from_format_2(tracker: dict[str, Any]) -> dict[str, Any]:
    """It pooled the silences of nodes on one side with those on both. Each pool now starts from all of them."""
    for table in tracker["tables"]:
        histograms = _floats(table["arrays"]["histograms"]).reshape(-1, 2, TESTS, BINS)
        histograms[NODES:, 0, SILENCE] = histograms[NODES:, 1, SILENCE]
        table["arrays"]["histograms"] = histograms.tobytes()
    return tracker


def _from_format_1(tracker: dict[str, Any]) -> dict[str, Any]:
    for table in tracker["tables"]:
        fields, arrays, old = table["fields"], table["arrays"], table["profiles"]
        is_amount = table["quantity"]["scale"] in ("amount", "errors")
        if not is_amount:  # levels did not follow the load, and their unused weight for it was 1
            weights = _floats(fields["weight"]).reshape(-1, STAGES, LANES)
            weights[:, LOAD] = 0
            fields["weight"] = weights.tobytes()
        arrays["shared"] = arrays["shared"].ljust(4 * SHARED, b"\0")
        day = {"weekly": False, "rows": old["day"], "visits": old["day_visits"], "slot": old["day_slot"]}
        day |= {name: old[name] for name in ("loads", "load_sum", "load_count")}
        week = _weekly_profile(table, Calendar(**tracker["calendar"]), is_amount)
        table["profiles"] = {"day": day, "week": week}
        fields["week"] = fields["day_in_hour"] = np.full_like(_floats(fields["week"]), np.nan).tobytes()
        del fields["week_gap"], fields["week_base"]
    return tracker


def _weekly_profile(table: dict[str, Any], calendar: Calendar, is_amount: bool) -> dict[str, Any]:
    """Format 1 held gaps from the daily forecast, and format 2 holds the values themselves."""
    old, rows, loads = table["profiles"], {}, {}
    for slot, gaps in old["week"].items():
        if not old["week_visits"].get(slot):
            continue
        known = [day for day in _daily_slots(calendar, slot) if day in old["day_visits"] and day != NO_SEASON]
        daily = np.mean([_floats(old["day"][day]) for day in known] or [_floats(table["fields"]["mean"])], axis=0)
        gap = _floats(gaps) * (daily + _WEEK_OFFSET * table["quantity"]["unit"] if is_amount else 1)
        rows[slot] = np.maximum(daily + gap, 0 if is_amount else -np.inf).astype("<f4").tobytes()
        if known_loads := [old["loads"][day] for day in known if day in old["loads"]]:
            loads[slot] = sum(known_loads) / len(known_loads)
    return {"weekly": True, "rows": rows, "loads": loads, "visits": {slot: old["week_visits"][slot] for slot in rows}}


def _daily_slots(calendar: Calendar, weekly_slot: int) -> range:
    season = calendar.season(0, weekly_slot * WEEK / min(calendar.graphs_in(WEEK, 1), WEEK_SLOTS))
    return range(0) if calendar.period else season.within_hour or range(season.day, season.day + 1)


def _floats(data: bytes) -> np.ndarray:
    return np.frombuffer(data, "<f4").copy()
