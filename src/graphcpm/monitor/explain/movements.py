"""Picks out the measures that moved by more than noise would."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from graphcpm.monitor.explain.comparison import mean, median

Entry = dict[str, Any]
MOST_ENTRIES = 10
_FALSE_DISCOVERIES = 0.005


class Movement(NamedTuple):
    entry: Entry
    signal: float
    clear: bool


@dataclass
class Tally:
    """The strongest movements from several families of measures."""

    attributes: int = 0
    """How many were looked at. The false discovery rate is shared among them."""
    movements: list[Movement] = field(default_factory=list)
    clear_count: int = 0
    """How many measures stand out, including those that `movements` has no room for."""
    excess: float = 0.0
    """The summed signal above what noise would give, including that of measures too weak to stand out alone."""

    def add(
        self,
        signal: np.ndarray,
        describe: Callable[[int], Entry],
        weight: float = 1.0,
        surprise: np.ndarray | None = None,
        looked_at: int = 0,
    ) -> None:
        """Add a family of measures. `describe` gives the entry of the measure at a position.

        `surprise` is minus the log of each p-value. `looked_at` is the size of the family, if the caller has already
        dropped some of it.
        """
        surprise = signal / 2 if surprise is None else surprise
        count = max(int(np.count_nonzero(surprise > 1e-9)), looked_at)
        if not count:
            return
        # Benjamini and Hochberg's rule: the more measures there are, the further one must move to stand out.
        rate = _FALSE_DISCOVERIES / max(self.attributes / 2, 1)
        ranked = -np.sort(-surprise[surprise > -np.log(rate)])
        passed = ranked[ranked >= np.log(count / np.arange(1, len(ranked) + 1) / rate)]
        clear = surprise >= (passed[-1] if len(passed) else np.inf)
        self.clear_count += int(clear.sum())
        self.excess += weight**2 * max(float(signal.sum()) - count - 2 * np.sqrt(2 * count), float(signal[clear].sum()))
        candidates = np.flatnonzero(clear) if len(passed) else surprise.argmax(0, keepdims=True)
        for column in candidates[np.argsort(-signal[candidates], kind="stable")[:MOST_ENTRIES]].tolist():
            entry = describe(column)
            if entry["before"] != entry["after"]:
                self.movements.append(Movement(entry, weight**2 * float(signal[column]), bool(clear[column])))


def rounded(number: float, digits: int = 4) -> float | int | None:
    if not math.isfinite(number):
        return None
    short = float(f"{number:.{digits}g}")
    return number if math.isinf(short) else int(short) if short.is_integer() and abs(short) < 2**53 else short


def pair(before: float, after: float) -> Entry:
    """Both to four digits, or to as many as it takes to show their difference."""
    before, after = float(before), float(after)
    lost = np.log10(max(abs(before), abs(after)) / abs(after - before)) if before != after else 0
    digits = int(min(lost + 3, 13)) if lost > 1 else 4
    return {"before": rounded(before, digits), "after": rounded(after, digits)}


def averages(before: np.ndarray, after: np.ndarray) -> Entry:
    return pair(mean(before)[0], mean(after)[0])


def levels(values: np.ndarray, split: int) -> Entry:
    """The median on each side, or the means if the medians are equal."""
    before, after = median(values[:split])[0], median(values[split:])[0]
    return averages(values[:split], values[split:]) if before == after else pair(before, after)
