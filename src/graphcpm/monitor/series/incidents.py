"""Follows each incident of a stream from its onset to its end."""

from typing import NamedTuple

import numpy as np

from graphcpm.monitor.series import holding
from graphcpm.monitor.series.calendar import Season
from graphcpm.monitor.series.causes import Cause
from graphcpm.monitor.series.departure import Departure
from graphcpm.monitor.series.new_normal import accept
from graphcpm.monitor.series.panel import Panel
from graphcpm.monitor.series.progress import Incident, Progress
from graphcpm.monitor.series.recovery import RECOVERED, follow_held
from graphcpm.monitor.series.schedule import MOST_EPISODES, Episode, follows_rhythm, repeated_episode
from graphcpm.monitor.series.state import FREE, HELD, HISTORY, SCHEDULED
from graphcpm.monitor.series.table import SeriesTable

_GRACE = 4  # graphs for which the other series of an incident stay held once its lead has recovered
_SLIGHT, _WITH_LOAD = 0.3, 0.25  # as a logarithm, and as a share of the total's: latencies grow about so with load
_MANY, _FEWEST_OF_MANY = 0.3, 16  # of a table's series, which is about where the robust load breaks down
_CYCLES_TO_LEARN, _LONGEST_LEARNING = 4, 1024  # of a period that was set; graphs
_DESCRIBED_SERIES = 6  # of an incident, by which its next occurrence is recognised


class Began(NamedTuple):
    incident: Incident
    departure: Departure
    log_evidence: float


class Joined(NamedTuple):
    """More series have turned out to belong to an incident."""

    incident: Incident
    departure: Departure


class Ended(NamedTuple):
    incident: Incident
    back_at: int | None
    """The first graph at the old level again. None if the new level has lasted."""


class Incidents:
    """`longest` is the graphs after which an incident is the new normal. All state is in `panel` and `progress`."""

    def __init__(self, panel: Panel, progress: Progress, longest: int) -> None:
        self._panel, self._progress, self._longest, self._index = panel, progress, longest, progress.seen

    def take(self, departure: Departure) -> Began | Joined:
        """Hold the series of a departure, in a new incident or in the one that it belongs to."""
        known, onset = self._incident_of(departure), departure.dating.split
        incident = known or self._open(departure)
        for table, moved in departure.moved.items():
            causes = np.array([cause.slot for cause in departure.causes if cause.table is table], int)
            if not len(causes):
                continue
            moved[causes], compared = True, departure.comparisons[table]
            self._teach_onset(table, np.flatnonzero(moved), onset, incident.scheduled)
            # The aggregates of a scheduled series have the same rhythm to learn.
            slots = np.flatnonzero(moved) if incident.scheduled else causes
            holding.hold(table, slots, incident.status, incident.number, compared)
            holding.unlearn(table, moved, compared, onset, self._index)
            if table.is_amount and not incident.scheduled:
                holding.back_off(table, moved)
        return Joined(known, departure) if known else Began(incident, departure, self._progress.log_evidence)

    def _incident_of(self, departure: Departure) -> Incident | None:
        """One that began at the same time, that is open and blames the same node, or that upsets the forecasts."""
        onset, node = departure.dating.split, departure.causes[0].node
        slack = 2 + (self._index - onset) // 6
        for incident in reversed(self._progress.incidents):
            if incident.onset - slack <= onset <= min(incident.detected + 1, incident.onset + slack + 2):
                return incident
            if incident.ended is None and not incident.scheduled and node == incident.node:
                return incident
            if self._upsets(incident, departure):
                return incident
        return None

    def _upsets(self, incident: Incident, departure: Departure) -> bool:
        """Forecasts rest on the load. That is less exact when the total is far off, and wrong when many parts are."""
        table = self._panel.tables.get((incident.on_nodes, incident.attribute))
        if not table or table.quantity.scale != "amount":
            return False
        held = ((table.field("status") != FREE) & (table.field("incident") == incident.number)).sum()
        if held >= max(_MANY * table.count, _FEWEST_OF_MANY) and not incident.scheduled:
            return True
        slight = max(_SLIGHT, _WITH_LOAD * abs(next(iter(incident.episode.sizes.values()))))
        return incident.node is None and all(
            one.table.quantity.scale != "linear" and abs(departure.size_of(one)) < slight for one in departure.causes
        )

    def _open(self, departure: Departure) -> Incident:
        progress, calendar, index = self._progress, self._panel.calendar, self._index
        lead, onset, longest = departure.causes[0], departure.dating.split, self._longest
        episode, repeated = Episode(_sizes(departure), self._time(onset)), None
        if calendar.interval or calendar.period:
            repeated = repeated_episode(episode, progress.episodes, calendar.interval or 1, calendar.period)
        if repeated and repeated.end is not None:  # what lasts far longer than it did before is no longer routine
            longest = min(longest, 2 * round((repeated.end - repeated.start) / (calendar.interval or 1)) + 8)
        # With a period that was set, a departure in its first cycles is most likely the rhythm itself.
        learning = index < min(_CYCLES_TO_LEARN * (calendar.period or 0), _LONGEST_LEARNING)
        misjudged = departure.stood_still(lead) or follows_rhythm(lead, onset, self._season(onset - 1))
        episode.recurring = bool(repeated) or learning or misjudged
        progress.episodes = [*progress.episodes[-MOST_EPISODES:], episode]
        progress.incident_count += 1
        quantity, key = lead.table.quantity, int(lead.table.elements.rows["key"][lead.slot])
        incident = Incident(
            progress.incident_count, quantity.on_nodes, quantity.name, key, lead.node, onset, index, episode,
            scheduled=episode.recurring, deadline=max(onset + longest, index + 1),
        )  # fmt: skip
        progress.incidents.append(incident)
        return incident

    def _teach_onset(self, table: SeriesTable, slots: np.ndarray, onset: int, scheduled: bool) -> None:
        """An incident's first graph passed for an outlier. The profiles that learn the rest must learn it too."""
        values, seasonal = (rows[0] for rows in table.past(slots, onset, onset + 1))
        gaps, least = np.nan_to_num(values - seasonal), 0 if table.is_amount else -np.inf
        table.profiles.correct(self._season(onset), slots, gaps, scheduled, table.blocks, least)

    def follow(self) -> list[Ended]:
        """Free the series that have recovered, and end the incidents whose lead has or whose time is up."""
        index, news, tables = self._index, [], [table for table in self._panel.tables.values() if table.held]
        recovered = [table for table in tables if follow_held(table.blocks, table.unit, table.is_amount)]
        for table in recovered:
            holding.release(table, np.flatnonzero((table.field("recovery") >= RECOVERED) & _is_held(table)))
        for incident in self._progress.incidents:
            lead = self._panel.tables.get((incident.on_nodes, incident.attribute))
            if incident.ended is not None:
                for table in tables if index == incident.deadline else ():
                    holding.release(table, _members(table, incident))
            elif (
                lead in recovered and lead.get("status", slot := lead.elements.slot_of(incident.key)) != incident.status
            ):
                back_at = max(index + 1 - int(lead.get("recovering", slot)), index + 1 - HISTORY)
                incident.ended, incident.deadline, incident.episode.end = index, index + _GRACE, self._time(back_at)
                news.append(Ended(incident, back_at))
                for table in self._panel.tables.values():
                    holding.forget_stand_ins(table, index - incident.onset)
            elif index >= incident.deadline:
                incident.ended, incident.deadline = index, index + _GRACE
                overran = incident.scheduled and index < incident.onset + self._longest
                for table in tables:
                    if overran:
                        holding.release(table, _members(table, incident))
                    else:
                        accept(table, _members(table, incident), index)
                news.append(Ended(incident, None))
        self._progress.incidents = [
            one for one in self._progress.incidents if one.ended is None or index < one.deadline
        ]
        return news

    def _season(self, index: int) -> Season:
        return self._panel.calendar.season(index, self._progress.clock(index))

    def _time(self, index: int) -> float:
        """The index stands in for the time of graphs that have none."""
        clock = self._progress.clock(index)
        return clock if self._panel.calendar.interval and clock is not None else float(index)


def _sizes(departure: Departure) -> dict[str, float]:
    series = departure.causes[:_DESCRIBED_SERIES]
    for table, moved in departure.moved.items():
        series += [Cause(table, slot, 0.0) for slot in np.flatnonzero(moved)[:_DESCRIBED_SERIES].tolist()]
    return {
        f"{one.table.elements.rows['key'][one.slot]:x}/{one.table.quantity.name}": departure.size_of(one)
        for one in series
    }


def _is_held(table: SeriesTable) -> np.ndarray:
    status = table.field("status")
    return (status == HELD) | (status == SCHEDULED)


def _members(table: SeriesTable, incident: Incident) -> np.ndarray:
    return np.flatnonzero(_is_held(table) & (table.field("incident") == incident.number))
