"""The series of one attribute."""

import math

import numpy as np

from graphcpm.monitor.compiled import vector_kernel
from graphcpm.monitor.series import forecast, gather, learning, scoring, tails
from graphcpm.monitor.series.calendar import Season
from graphcpm.monitor.series.elements import EDGE, NODE, TOTAL_SLOT, Elements
from graphcpm.monitor.series.load import usual_load
from graphcpm.monitor.series.measures import Quantity
from graphcpm.monitor.series.profiles import Profiles
from graphcpm.monitor.series.shift import LastingShift
from graphcpm.monitor.series.state import (
    BLOCK,
    CLUMPING,
    ESTABLISHED,
    FIRST_SUM,
    FREE,
    HISTORY,
    JUMP,
    LANES,
    LOAD,
    LOAD_NOW,
    MEAN_LOAD,
    PRIOR,
    SHARED,
    SMALLEST,
    TESTS,
    UNIT,
)

VALUE, SEASONAL = range(2)
TREND_DAYS = 8
_ZEROS_BEFORE_NEW = 2  # what is new is taken to have been absent, for so few graphs that it is soon learned
_FIRST_PEAKS = 10  # graphs before which scores say little
_ESTABLISHED = 32
RELEARNING = 16  # graphs for which a series that takes a new level raises no alert
_RESTARTING = float(scoring.YOUNG) + 2  # likewise for one that starts again; until then it has no say in the load
_FEWEST_ALIKE = 8  # series, for their median to speak for all
_FORGET_EVERY = 1024


@vector_kernel
def _remember(blocks: np.ndarray, history: np.ndarray, index: int) -> None:
    for number in range(len(blocks)):
        block, values = blocks[number], history[index % HISTORY, VALUE, number * LANES :]
        seasonal = history[index % HISTORY, SEASONAL, number * LANES :]
        for lane in range(LANES):
            value = block.value[lane] if block.status[lane] == 0 else block.forecast[lane]
            values[lane] = value if block.observed[lane] > 0 else np.float32(np.nan)
        for lane in range(LANES):
            seasonal[lane] = block.seasonal[lane]


def _median(values: np.ndarray) -> float:
    """For a few hundred values, `np.median` takes ten times as long."""
    ordered = np.sort(values)
    return (float(ordered[(len(ordered) - 1) // 2]) + float(ordered[len(ordered) // 2])) / 2


class SeriesTable:
    """Has a series for each slot of its `elements`. `score` and `learn` are called in turn, once for each graph."""

    def __init__(self, quantity: Quantity, elements: Elements) -> None:
        self.quantity, self.elements, self.is_amount = quantity, elements, quantity.is_amount
        self.unit = quantity.unit if quantity.is_amount else 0.0
        self.count = 0
        self.load = 0.0
        """What the amounts of the latest graph add up to, but for those that went their own way."""
        self.held = 0
        """How many series are not free."""
        self.blocks = np.zeros(0, BLOCK)
        self.history = np.zeros((HISTORY, 2, 0), np.float32)
        """The latest values, less incidents, and their seasonal forecasts. Graph `index` has row `index % HISTORY`."""
        self.trend = np.zeros((TREND_DAYS, 0), np.float32)
        """The long-run mean at the end of each of the latest days, oldest first."""
        self.profiles, self.lasting = Profiles(), LastingShift()
        self.shared = np.zeros(SHARED, np.float32)
        self.shared[[UNIT, PRIOR]] = self.unit or 1, self.unit
        self.shared[SMALLEST] = scoring.FINEST if quantity.scale == "logarithmic" else 1e-15
        self.histograms = np.zeros((tails.POOLS, tails.BINS), np.float32)
        self.highest, self.thresholds = np.zeros((2, tails.POOLS))
        self.mean_squares = np.zeros(TESTS - FIRST_SUM)

    @property
    def nbytes(self) -> int:
        rows = len(self.profiles.rows) + TREND_DAYS + 2 * HISTORY
        return self.blocks.nbytes + self.histograms.nbytes + rows * len(self.blocks) * LANES * 4

    def field(self, name: str, *part: int) -> np.ndarray:
        """A copy, by slot."""
        return (self.blocks[name][:, part[0]] if part else self.blocks[name]).flatten()[: self.count]

    def get(self, name: str, slot: int, *part: int) -> float:
        return float(self.blocks[name][(slot // LANES, *part, slot % LANES)])

    def put(self, name: str, slots: np.ndarray, values: np.ndarray | float, *part: int) -> None:
        self.blocks[name][(slots // LANES, *part, slots % LANES)] = np.clip(values, -1e36, 1e36)

    def past(self, slots: np.ndarray, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Values and seasonal forecasts, with a row for each of these graphs."""
        rows = self.history[np.arange(first, stop)[:, None] % HISTORY, :, slots].astype(float)
        return rows[:, :, VALUE], rows[:, :, SEASONAL]

    def young(self, index: int) -> float:
        """The age below which a series is new to its stream."""
        return min(float(scoring.YOUNG), index / 2) if self.is_amount else 0.0

    def score(
        self, index: int, season: Season, load: float, slots: np.ndarray, values: np.ndarray, rows: np.ndarray
    ) -> None:
        """`load` is the one that levels may follow. Amounts have their own."""
        if self.count < self.elements.count:
            self.admit(index)
        scale, blocks, shared, young = self.quantity.scale, self.blocks, self.shared, self.young(index)
        if scale != "errors":  # their rhythm is that of the calls
            self.profiles.move_to(season, blocks)
        if scale == "amount":
            usual = usual_load(blocks, shared, young, index)
            self.load = gather.gather_amounts(blocks, slots, values, self.unit, young, usual)
            # The load rests on the series' means, and the first graph comes before there are any.
            self.load = self.load if index else self.get("value", TOTAL_SLOT)
            self.profiles.share_loads(self.load, shared)
        elif scale == "errors":
            gather.gather_errors(blocks, slots, values, rows)
        else:
            gather.gather_levels(blocks, slots, self.quantity.scaled(values), rows)
            self._follow_load(load if scale == "logarithmic" else 0.0, index)
        (forecast.forecast_amounts if self.is_amount else forecast.forecast_levels)(blocks, self.shared)
        if self.held:
            gather.discount_held(blocks, self.elements.rows[: self.count], self.is_amount)
        (scoring.score_amounts if self.is_amount else scoring.score_levels)(blocks, self.shared)
        if scale == "amount":
            scoring.join_silences(blocks, self.elements.sides)
        _remember(blocks, self.history, index)
        if index >= _FIRST_PEAKS:
            tails.follow_peaks(blocks, young, self.highest, self.histograms, self.mean_squares)

    def _follow_load(self, load: float, index: int) -> None:
        """A level is forecast to grow as a power of the load, as latencies do. A load of 0 says nothing."""
        shared, usual = self.shared, float(self.shared[MEAN_LOAD])
        now = math.log1p(load) if load else usual
        usual = usual or now
        shared[LOAD_NOW] = now
        shared[MEAN_LOAD] = usual + (now - usual) * max(1 / (index + 1), float(learning.MEAN_GAIN))
        self.profiles.share_loads(now, shared)

    def learn(self, index: int) -> None:
        learning.learn(
            self.blocks,
            self.shared,
            self.is_amount,
            self.profiles.day.last_count == 1,
            self.profiles.week.last_count == 1,
        )
        if index % (4 if index < _ESTABLISHED else 32) == 0:
            self.shared[ESTABLISHED] = index >= _ESTABLISHED
            self._restart_overflowed()
            self._pool_noise()
        if index % _FORGET_EVERY == 0:
            self.histograms *= np.float32(1 - _FORGET_EVERY / tails.MEMORY)

    def _restart_overflowed(self) -> None:
        """Values near the limits of single precision can leave a series with no finite forecast, and deaf for good."""
        blocks = self.blocks
        usable = np.isfinite(blocks["forecast"]) & np.isfinite(blocks["noise"]) & np.isfinite(blocks["variance"]).all(1)
        if not usable.all():
            self.forget(np.flatnonzero(~usable.ravel()[: self.count] & (self.field("status") == FREE)))

    def _pool_noise(self) -> None:
        """A young series borrows the noise of those like it. Linear levels of nodes may differ in unit."""
        alike = (self.field("information") >= 2) & (self.field("is_part") > 0)
        if self.is_amount:
            presence = self.field("presence")
            if len(varying := np.flatnonzero(alike & (presence > 0.1) & (presence < 0.9))) >= _FEWEST_ALIKE:
                sums, singles = (self.field("variance", test)[varying] for test in (FIRST_SUM, JUMP))
                self.shared[CLUMPING] = _median(sums / (singles + 1e-30))
            alike &= presence < 0.5
        if not (self.quantity.scale == "linear" and self.quantity.on_nodes) and len(
            variances := np.sort(self.field("variance", JUMP)[alike])
        ):
            self.shared[PRIOR] = max(variances[len(variances) // 2], self.unit)

    def admit(self, index: int) -> None:
        if len(self.blocks) * LANES != len(self.elements.rows):
            self.rearrange(np.arange(self.count))
        new, self.count = np.arange(self.count, self.elements.count), self.elements.count
        self._start(new)
        if self.is_amount:
            self.put("age", new, min(index, _ZEROS_BEFORE_NEW))
        if self.quantity.scale == "amount":
            self.history[:, :, new] = 0

    def _start(self, slots: np.ndarray) -> None:
        roles = self.elements.rows["role"][slots]
        self.put("is_part", slots, (roles == EDGE) | (roles == NODE))
        self.put("in_use", slots, 1)
        for name in ("day", "week", "day_in_hour"):
            self.put(name, slots, np.nan)
        self.put("weight", slots, self.is_amount, LOAD)

    def forget(self, slots: np.ndarray) -> None:
        """These series start again from their next value."""
        self._by_field()[slots // LANES, :, slots % LANES] = 0
        self._start(slots)
        self.put("muted", slots, _RESTARTING)
        self.history[:, VALUE, slots] = self.trend[:, slots] = np.nan
        for row in self.profiles.rows:
            row[slots] = np.nan

    def rearrange(self, old: np.ndarray) -> None:
        """Keep the series in these slots, in this order, and make as much room as the elements have."""
        room, self.count = len(self.elements.rows), len(old)

        def moved(array: np.ndarray, unknown: float) -> np.ndarray:
            new = np.full((*array.shape[:-1], room), unknown, np.float32)
            new[..., : len(old)] = array[..., old]
            return new

        fields = self._by_field().swapaxes(0, 1)
        fields = moved(fields.reshape(len(fields), -1), 0).reshape(len(fields), -1, LANES)
        self.blocks = np.ascontiguousarray(fields.swapaxes(0, 1)).reshape(-1).view(BLOCK)
        self.history = moved(self.history, 0 if self.quantity.scale == "amount" else np.nan)
        self.trend = moved(self.trend, np.nan)
        for profile in (self.profiles.day, self.profiles.week):
            profile.rows = {slot: moved(row, np.nan) for slot, row in profile.rows.items()}

    def _by_field(self) -> np.ndarray:
        """The same memory as `blocks`, by block, field and lane."""
        return self.blocks.view(np.float32).reshape(len(self.blocks), BLOCK.itemsize // 4 // LANES, LANES)
