"""Runs the local tests of one stream. What they find depends only on the graphs and on the `Rules`."""

import math
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.series import shift, tails
from graphcpm.monitor.series.breadth import Breadth
from graphcpm.monitor.series.calendar import DAY, Calendar, usual_interval
from graphcpm.monitor.series.creep import Creep, find_creep
from graphcpm.monitor.series.departure import find_departure
from graphcpm.monitor.series.elements import TOTAL_SLOT
from graphcpm.monitor.series.incidents import Began, Ended, Incidents, Joined
from graphcpm.monitor.series.panel import Panel
from graphcpm.monitor.series.profiles import Profiles
from graphcpm.monitor.series.progress import Progress, Rules
from graphcpm.monitor.series.state import DAY as DAY_STAGE
from graphcpm.monitor.series.state import FREE, HISTORY, MEAN_MEMORY, RECENT
from graphcpm.monitor.series.table import SeriesTable

_WARM_UP = 16
_POOLS_IN_EFFECT = 16  # the pools share the budget; their tests overlap, so they count as fewer than they are
_BREADTH_EVERY = 2  # graphs
_UNTIMED_DAY = 256  # graphs


class Crept(NamedTuple):
    series: list[Creep]
    graphs: int


News = Began | Joined | Ended | Crept


class Tracker:
    def __init__(self, panel: Panel, rules: Rules, progress: Progress | None = None) -> None:
        self.panel, self.rules, self.progress = panel, rules, progress or Progress()

    def update(self, graph: Graph, clock: float | None) -> list[News]:
        """`clock` is the graph's time on the wall clock."""
        panel, progress, index = self.panel, self.progress, self.progress.seen
        panel.score(graph, index, clock)
        progress.clocks[index % HISTORY] = math.nan if clock is None else clock
        news: list[News] = [*Incidents(panel, progress, self.rules.longest).follow()] if progress.incidents else []
        if index >= _WARM_UP:
            news += self._test(index)
        panel.learn(index)
        if index % 32 == 0 or index < 4 * _WARM_UP:
            # A total that started again after a long outage has yet to show that it still moves.
            keeps = progress.moves_by_itself and any(_is_relearning(table, index) for table in panel.tables.values())
            progress.moves_by_itself = keeps or any(map(_moves_by_itself, panel.tables.values()))
        if index >= progress.next_trend:
            news += self._review(index)
        progress.seen += 1
        return news

    def _test(self, index: int) -> list[Began | Joined]:
        progress, rarity, best = self.progress, self.rules.log_budget + math.log(_POOLS_IN_EFFECT), -math.inf
        interval = self.panel.calendar.interval
        by_days = (interval or 0) * shift.BLOCK_GRAPHS >= DAY
        for table in self.panel.tables.values():
            surges = table.quantity.scale == "amount"
            passed = tails.judge(table.highest, table.histograms, index, table.count, rarity, surges, table.thresholds)
            best = max(best, passed, _test_total(table, index, rarity) if surges and by_days else -math.inf)
        if interval and index % _BREADTH_EVERY == 0:  # without times, the window does not ask for it
            self._measure_breadth()
        progress.log_evidence = max(self.rules.log_budget + best, 0.0)
        if best < 0:
            return []
        departure = find_departure(list(self.panel.tables.values()), index, rarity)
        if not departure:
            progress.log_evidence = 0.0
            return []
        return [Incidents(self.panel, progress, self.rules.longest).take(departure)]

    def _measure_breadth(self) -> None:
        progress, lengths = self.progress, [0]
        for (on_nodes, name), table in self.panel.tables.items():
            if table.quantity.scale != "errors":  # they are so few that their scores grow and shrink with the calls
                key, squares = f"{on_nodes:d}{name}", table.mean_squares.tolist()
                breadths = progress.breadths.get(key) or progress.breadths.setdefault(key, [Breadth() for _ in squares])
                parts = max(table.elements.parts, 1)
                lengths += [
                    one.length for one, square in zip(breadths, squares, strict=True) if one.update(square, parts)
                ]
        progress.departed_for = _BREADTH_EVERY * max(lengths)

    def _review(self, index: int) -> list[News]:
        """Once a day: look for creep, and see whether graphs still come at the same interval."""
        panel, progress = self.panel, self.progress
        if index >= HISTORY:
            calendar = Calendar(usual_interval(np.roll(progress.clocks, -index - 1)), panel.calendar.period)
            if panel.calendar.differs(calendar):
                panel.calendar = calendar
                for table in panel.tables.values():
                    table.profiles = Profiles()
        day = max(panel.calendar.graphs_in(DAY, _UNTIMED_DAY), 24)
        progress.next_trend = index + day
        crept = [creep for table in panel.tables.values() for creep in find_creep(table)]
        return [Crept(sorted(crept, key=lambda creep: -abs(creep.cause.score)), 7 * day)] if crept else []


def _test_total(table: SeriesTable, index: int, log_rarity: float) -> float:
    """By how many nats a lasting shift passes its threshold."""
    table.lasting.margin = 0.0
    if index % shift.STEP or table.get("status", TOTAL_SLOT) != FREE:
        return -math.inf
    value, seasonal = np.nansum(table.past(np.array([TOTAL_SLOT]), index + 1 - shift.STEP, index + 1), axis=(1, 2))
    nats = log_rarity - math.log(shift.BLOCK_GRAPHS)
    table.lasting.update(float(value), float(seasonal), table.unit, nats)
    return nats * (table.lasting.margin**2 - 1)


def _is_relearning(table: SeriesTable, index: int) -> bool:
    return table.quantity.scale == "amount" and table.get("age", TOTAL_SLOT) < min(index / 4, MEAN_MEMORY)


def _moves_by_itself(table: SeriesTable) -> bool:
    """Much is asked of a single series, since among thousands a few will trust a stage by chance."""
    weights = table.blocks["weight"]
    known = (table.blocks["information"] >= 200) & (table.blocks["presence"] > 0.9)
    return bool(weights[0, DAY_STAGE:, TOTAL_SLOT].max() > 0.5 or (weights[:, RECENT][known] > 0.9).any())
