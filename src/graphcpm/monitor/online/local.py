"""The local tests over time: feeds them, and keeps them restorable."""

from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.events import Event, Observation
from graphcpm.monitor.graphs.convert import POINT_IDS
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.online.announcer import Announcer
from graphcpm.monitor.online.local_events import LocalEvents
from graphcpm.monitor.online.memory import Memory
from graphcpm.monitor.online.window import Window
from graphcpm.monitor.online.window_test import Forecasts
from graphcpm.monitor.series import storage
from graphcpm.monitor.series.calendar import DAY, WEEK, Calendar, wall_clock
from graphcpm.monitor.series.panel import Panel
from graphcpm.monitor.series.progress import Rules
from graphcpm.monitor.series.tracker import News, Tracker

_SNAPSHOT_EVERY = 128  # graphs, or half a window if that is less


def wants_local_tests(geometry: Geometry) -> bool:
    return geometry.detector.tests_locally and not (geometry.distance or geometry.embedding)


def has_named_nodes(identified: bool, graph: Graph) -> bool:
    """A vector is held as a graph of one node, whose id names nothing."""
    return identified and graph.ids != POINT_IDS


class LocalTests:
    """The series are too large to save after every graph. So a snapshot is saved now and then, and a restart runs
    the graphs since then, which the window still holds, through the tests again.
    """

    def __init__(self, memory: Memory, window: Window, rules: Rules, snapshot: bytes | None) -> None:
        """From a snapshot, or else from the start of the window. Call `catch_up` next."""
        geometry = window.geometry
        self._memory, self._zone = memory, geometry.timezone
        if snapshot:
            self.tracker = storage.from_bytes(snapshot, geometry.graphs, geometry.detector.max_series)
        else:
            memory.local_from = window.first
            calendar = Calendar(memory.interval, geometry.detector.period)
            self.tracker = Tracker(Panel(geometry.graphs, calendar, geometry.detector.max_series), rules)
        self._first = memory.local_from or 0
        self._saved: tuple[int, Rules] | None = (self.stop, self.tracker.rules) if snapshot else None

    @property
    def stop(self) -> int:
        """The index of the graph that the tests take next."""
        return self._first + self.tracker.progress.seen

    def catch_up(self, window: Window, stop: int) -> None:
        """Take graphs that have been reported on already."""
        if not window.first <= self.stop <= stop:
            raise ValueError(f"its series end at graph {self.stop}, which is outside its window")
        for index in range(self.stop, stop):
            self._take(window.observations[index - window.first])

    def snapshot(self, capacity: int, force: bool) -> bytes | None:
        """None while the last one will do."""
        if self._saved and not force:
            index, rules = self._saved
            if rules == self.tracker.rules and self.stop - index < min(_SNAPSHOT_EVERY, capacity // 2):
                return None
        if not force:
            self._saved = self.stop, self.tracker.rules
        return storage.to_bytes(self.tracker)

    def forecasts(self, window: Window) -> Forecasts | None:
        """None if they cannot speak for the window: it has no times, spans a month, or holds labels or vectors."""
        if not 0 < (self._memory.interval or 0) * window.capacity < 4 * WEEK:
            return None
        attributes = (*window.plan.schema.nodes, *window.plan.schema.edges)
        if any(len(attribute.units) != 1 and attribute.recurs for attribute in attributes):
            return None
        progress = self.tracker.progress
        # Until a moving stream has shown a day, or filled its window, a broad departure may be its first morning.
        too_young = progress.seen < min(self.tracker.panel.calendar.graphs_in(DAY, 0), window.capacity * 5 // 4)
        return Forecasts(progress.moves_by_itself, 0 if too_young else progress.departed_for)

    def _take(self, observation: Observation) -> list[News]:
        clock = None if observation.time is None else wall_clock(observation.time, self._zone)
        return self.tracker.update(observation.graph, clock)

    def test(self, announcer: Announcer, rules: Rules) -> list[Event]:
        self.tracker.rules = rules
        news = self._take(announcer.window.observations[-1])
        if not news and not self._memory.incidents:
            return []
        return LocalEvents(self._memory, announcer, self.tracker, self._first).of(news)
