"""A window's distances, small enough to keep and to draw."""

from base64 import b64encode
from typing import Any

import numpy as np

_MOST_CELLS = 96
_MOST_ROWS = 768
_FEWEST_PER_SIDE = 24


def heat_map(distances: np.ndarray, split: int, first_index: int) -> dict[str, Any]:
    """Cells hold mean distances, as bytes from `low` to `high`. `starts` has each row's first graph, then the end.

    Each side of the change is averaged separately, so that the few graphs after it keep their own cells.
    """
    count = len(distances)
    after = min(count - split, max(round(_MOST_CELLS * (count - split) / count), _FEWEST_PER_SIDE))
    before = min(split, max(_MOST_CELLS - after, _FEWEST_PER_SIDE))
    starts = np.concatenate([np.arange(before) * split // before, split + np.arange(after) * (count - split) // after])
    rows = np.union1d(starts, np.arange(0, count, -(-count // _MOST_ROWS)))
    places = np.searchsorted(rows, starts)
    sizes = np.diff(places, append=len(rows))
    sums = np.add.reduceat(np.add.reduceat(distances[np.ix_(rows, rows)].astype(float), places), places, axis=1)
    pairs = np.outer(sizes, sizes) - np.diag(sizes)  # a graph's distance to itself says nothing
    means = sums / np.maximum(pairs, 1)
    low, high = np.quantile(means[pairs > 0], [0.01, 0.995]).tolist()
    shades = np.clip((means - low) / (high - low or 1), 0, 1) * 255
    return {
        "starts": [*(first_index + starts).tolist(), first_index + count],
        "split": before,
        "low": low,
        "high": high,
        "cells": b64encode(shades.round().astype(np.uint8).tobytes()).decode(),
    }
