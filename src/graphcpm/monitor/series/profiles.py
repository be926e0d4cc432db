"""What each series of a table did at each time of the day and of the week."""

from dataclasses import dataclass, field

import numpy as np

from graphcpm.monitor.compiled import vector_kernel
from graphcpm.monitor.series.calendar import NO_SEASON, Season
from graphcpm.monitor.series.state import DAY_LOAD, HOUR_LOAD, LANES, WEEK_LOAD

f32 = np.float32
_DAYS_REMEMBERED, _WEEKS_REMEMBERED = 7, 4


@vector_kernel
def _turn(blocks: np.ndarray, weekly: bool, ended: np.ndarray, gain: float, begun: np.ndarray) -> None:
    for number in range(len(blocks)):
        block, old, new = blocks[number], ended[number * LANES :], begun[number * LANES :]
        sums, counts, current = (
            (block.week_sum, block.week_count, block.week) if weekly else (block.day_sum, block.day_count, block.day)
        )
        for lane in range(LANES):
            # A slot that was skipped goes on from the one before, or the forecast would drop to the mean for a moment.
            current[lane] = new[lane] if new[lane] == new[lane] else old[lane]
            mean = sums[lane] / counts[lane]
            learned = old[lane] + f32(gain) * (mean - old[lane]) if old[lane] == old[lane] else mean
            old[lane] = learned if counts[lane] > 0 else old[lane]
            sums[lane] = counts[lane] = 0


@dataclass
class Profile:
    """The mean of each series in each slot of one cycle, NaN until there is one. A slot learns when it ends, so that
    it cannot learn an incident from its own first graphs. Slots exist once they have been visited.
    """

    weekly: bool
    rows: dict[int, np.ndarray] = field(default_factory=dict)
    visits: dict[int, int] = field(default_factory=dict)
    loads: dict[int, float] = field(default_factory=dict)
    """The usual common load in each slot."""
    slot: int = NO_SEASON
    load_sum: float = 0.0
    load_count: int = 0
    last_count: int = 1
    """Graphs in the slot before the current one."""

    def move_to(self, slot: int, blocks: np.ndarray) -> None:
        ended, self.slot = self.slot, slot
        most = _WEEKS_REMEMBERED if self.weekly else _DAYS_REMEMBERED
        self.visits[ended] = visits = min(self.visits.get(ended, 0) + 1, most)
        if self.load_count:
            mean = self.load_sum / self.load_count
            usual = self.loads.get(ended, mean)
            self.loads[ended] = usual + (mean - usual) / visits
        self.load_sum, self.load_count, self.last_count = 0.0, 0, max(self.load_count, 1)
        _turn(blocks, self.weekly, self._row(ended, blocks), 1 / visits, self._row(slot, blocks))

    def usual_load(self, load: float) -> float:
        """Takes the current load, and gives the one that this slot has had."""
        if self.slot != NO_SEASON:
            self.load_sum, self.load_count = self.load_sum + load, self.load_count + 1
        return self.loads.get(self.slot, load)

    def movement(self, series: int, since: int, value_then: float, now: float) -> float:
        """How far a series was foretold to move from that slot to its profile `now`. Infinite if that slot was new."""
        if since in (self.slot, NO_SEASON) or self.slot not in self.rows or np.isnan(now):
            return 0.0
        if (visits := self.visits.get(since, 0)) < 2:
            return np.inf
        learned = self.rows[since][series]  # it has taken in `value_then` by now
        return float(np.nan_to_num(abs(now - learned - (learned - value_then) / (visits - 1)), nan=np.inf))

    def _row(self, slot: int, blocks: np.ndarray) -> np.ndarray:
        row = self.rows.get(slot)
        if row is None:
            row = np.full(len(blocks) * LANES, np.nan, np.float32)
            if slot != NO_SEASON:
                self.rows[slot] = row
        return row


@dataclass
class Profiles:
    """The weekly profile may have longer slots than the daily one, which then gives the shape within each."""

    day: Profile = field(default_factory=lambda: Profile(weekly=False))
    week: Profile = field(default_factory=lambda: Profile(weekly=True))
    load_in_hour: float | None = None
    """The mean of the daily loads over the current weekly slot."""

    @property
    def rows(self) -> list[np.ndarray]:
        return [*self.day.rows.values(), *self.week.rows.values()]

    def move_to(self, season: Season, blocks: np.ndarray) -> None:
        if season.day != self.day.slot:
            self.day.move_to(season.day, blocks)
        if season.week != self.week.slot:
            self.week.move_to(season.week, blocks)
            known = [slot for slot in season.within_hour if slot in self.day.loads]
            if known:
                mean = sum(self.day.rows[slot] for slot in known) / f32(len(known))
                blocks["day_in_hour"] = mean.reshape(-1, LANES)
            elif self.load_in_hour is not None:
                blocks["day_in_hour"] = np.nan
            self.load_in_hour = sum(self.day.loads[slot] for slot in known) / len(known) if known else None

    def correct(
        self, season: Season, slots: np.ndarray, gaps: np.ndarray, all_visits: bool, blocks: np.ndarray, least: float
    ) -> None:
        """Add to what these series showed in one recent graph. Without `all_visits`, only on a slot's first visit."""
        for profile, slot, name in ((self.day, season.day, "day_sum"), (self.week, season.week, "week_sum")):
            visits = profile.visits.get(slot, 0) + (slot == profile.slot)
            # On its first visit, a slot of one graph has learned the outlier already.
            if slot not in profile.rows or not (all_visits if visits > 1 else profile.last_count > 1):
                continue
            if slot == profile.slot:
                sums, places = blocks[name], (slots // LANES, slots % LANES)
                sums[places] = np.maximum(sums[places] + gaps, least)
            else:
                row = profile.rows[slot]
                row[slots] = np.maximum(row[slots] + gaps / (visits * profile.last_count), least)

    def share_loads(self, load: float, shared: np.ndarray) -> None:
        """Takes the current load, and sets the usual ones."""
        shared[DAY_LOAD] = day = self.day.usual_load(load)
        shared[WEEK_LOAD] = self.week.usual_load(load)
        shared[HOUR_LOAD] = day if self.load_in_hour is None else self.load_in_hour
