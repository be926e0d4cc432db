"""Turns what the local tests found into events."""

import math

from graphcpm.monitor.events import Event
from graphcpm.monitor.explain import phrases
from graphcpm.monitor.explain.incident import Shape, creep_entries, incident_entries, measured_again
from graphcpm.monitor.explain.movements import MOST_ENTRIES, Entry
from graphcpm.monitor.explain.summary import sentence
from graphcpm.monitor.online.announcer import Announcer
from graphcpm.monitor.online.local_finding import describe_local
from graphcpm.monitor.online.memory import Memory, OpenIncident
from graphcpm.monitor.series.departure import Departure
from graphcpm.monitor.series.incidents import Began, Ended, Joined
from graphcpm.monitor.series.recovery import RECOVERED
from graphcpm.monitor.series.tracker import Crept, News, Tracker
from graphcpm.monitor.statistics.dating import Dating

_PREVIOUS_GRAPHS = 16
"""Those before a change whose mean is given as `before`, unless the forecast tells otherwise."""
_SLACK = 3  # graphs by which the two tests may date one change differently


class LocalEvents:
    """For the current graph. `first` is the index in the stream of the tracker's first graph."""

    def __init__(self, memory: Memory, announcer: Announcer, tracker: Tracker, first: int) -> None:
        self._memory, self._announcer, self._window = memory, announcer, announcer.window
        self._tracker, self._first = tracker, first

    def of(self, news: list[News]) -> list[Event]:
        """With the revisions that are due."""
        events = []
        for one in news:
            if isinstance(one, Began):
                events += self._began(one)
            elif isinstance(one, Joined):
                self._joined(one)
            elif isinstance(one, Ended):
                events += self._ended(one)
            else:
                events.append(self._crept(one))
        for incident in self._memory.incidents:
            if incident.revision_due is not None and self._memory.seen >= incident.revision_due:
                events.append(self._revise(incident))
        return events

    def _note_step(self, dating: Dating) -> None:
        kept = [step for step in self._memory.local_steps if step[1] > self._window.first]
        self._memory.local_steps = [
            *kept,
            (dating.earliest - _SLACK, min(self._window.stop, dating.latest + _SLACK) + _SLACK),
        ]

    def _dated(self, *indices: int) -> Dating:
        """In indices of the stream, with a graph before it in the window."""
        return Dating(*(max(self._first + index, self._window.first + 1) for index in indices))

    def _entries(self, departure: Departure, split: int) -> tuple[list[Entry], list[Shape]]:
        window, tracker = self._window, self._tracker
        graphs = window.graphs(max(split - _PREVIOUS_GRAPHS, window.first), window.stop)
        return incident_entries(tracker.panel, departure, graphs, window.stop - split, tracker.progress.seen - 1)

    def _incident(self, news: Joined | Ended) -> OpenIncident | None:
        return next((one for one in self._memory.incidents if one.number == news.incident.number), None)

    def _began(self, news: Began) -> list[Event]:
        memory, window, settings = self._memory, self._window, self._window.settings
        dating = self._dated(*news.departure.dating)
        if news.incident.scheduled:
            self._note_step(dating)
            return []
        last = memory.last_change
        if last and dating.earliest <= last.detected_index:
            for incident in memory.incidents:  # the window saw it first, and the series will see it end
                if incident.id == last.id and incident.number is None:
                    incident.number = news.incident.number
            return []
        entries, shapes = self._entries(news.departure, dating.split)
        finding, fields = describe_local(window, self._tracker.panel, entries, dating.split, window.first, shapes)
        if fields["effect_size"] < settings.min_effect:
            return []
        self._note_step(dating)
        p_value = math.exp(min(self._tracker.rules.log_budget - memory.log_budget(settings) - news.log_evidence, 0))
        fields |= {
            "p_value": max(p_value, 1e-300),
            "culprit": news.incident.node,
            "summary": phrases.incident(entries, memory.interval),
        }
        event, change = self._announcer.change(finding, dating, fields)
        incident = self._announcer.open(event, change, window.first)
        incident.number, incident.entries, incident.interval = news.incident.number, entries, dating[1:]
        wait = min(settings.hindsight, (dating.split + window.capacity - memory.seen) // 2)
        incident.revision_due = memory.seen + wait if wait else None
        return [event]

    def _joined(self, news: Joined) -> None:
        """What began with an incident but showed only after its alert is listed in the revision."""
        incident, dating = self._incident(news), self._dated(*news.departure.dating)
        if incident and incident.revision_due is not None and abs(dating.split - incident.index) <= _SLACK:
            listed = {entry["subject"] for entry in incident.entries}
            entries, _ = self._entries(news.departure, dating.split)
            # The first entries have taken all the shares.
            more = [entry | {"share": 0.0} for entry in entries if entry["subject"] not in listed]
            incident.entries = [*incident.entries, *more][:MOST_ENTRIES]

    def _revise(self, incident: OpenIncident) -> Event:
        window, panel, incident.revision_due = self._window, self._tracker.panel, None
        entries = measured_again(panel, incident.entries, window.graphs(incident.index, window.stop))
        finding, fields = describe_local(window, panel, entries, incident.index, window.first)
        summary = phrases.incident(entries, self._memory.interval)
        fields |= {"p_value": incident.change.p_value, "culprit": incident.culprit, "summary": summary}
        event, incident.change = self._announcer.change(
            finding, Dating(incident.index, *incident.interval), fields, incident.change
        )
        return event

    def _ended(self, news: Ended) -> list[Event]:
        memory, window, panel = self._memory, self._window, self._tracker.panel
        incident = self._incident(news)
        if news.back_at is None:
            return [self._announcer.new_normal(incident)] if incident else []
        if incident and not incident.entries:  # the window found this change, and will find its end
            incident.number = None
            return []
        dating = self._dated(*[news.back_at] * 3)
        if incident or news.incident.scheduled:
            self._note_step(dating)
        if not incident:
            return []
        split = min(max(dating.split, incident.index + 1), window.stop - 1)
        during, since = window.graphs(max(incident.index, window.first), split), window.graphs(split, window.stop)
        entries = measured_again(panel, incident.entries, since, during)
        finding, fields = describe_local(window, panel, entries, split, max(incident.index, window.first))
        fields |= self._announcer.close(incident, split)
        summary = phrases.recovered(fields["lasted"], phrases.incident(entries[:1], memory.interval), entries)
        fields |= {"p_value": math.exp(-RECOVERED), "summary": summary}
        return [self._announcer.change(finding, Dating(split, split, split), fields)[0]]

    def _crept(self, news: Crept) -> Event:
        interval = self._memory.interval
        entries = creep_entries(news.series, self._window.observations[-1].graph.directed)
        span = phrases.duration(news.graphs, interval and interval * news.graphs)
        text = (
            f"over {span}, {phrases.clause(entries[0], interval, slowly=True)}{phrases.and_more(len(news.series) - 1)}"
        )
        return self._announcer.notice("creep", sentence(text), what_changed=entries)
