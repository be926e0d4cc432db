"""The statistic of every split, for many orders of one sequence.

Each function returns a row for each order. Entry t belongs to the split with t graphs before it, and is -inf
where that leaves fewer than `margin` graphs on a side. With n graphs before and m after, all three statistics
are nm / (n + m) times a squared distance between the two sides.
"""

import numpy as np

from graphcpm.monitor.compiled import kernel, vector_kernel

_ORDERS_AT_ONCE = 8  # these share one pass over the matrix
_CACHE_LINE = 16  # entries


@kernel
def mean_statistics(points: np.ndarray, orders: np.ndarray, margin: int) -> np.ndarray:
    """μ-CPM, for centred points: the squared distance between the means."""
    count = len(points)
    out, sums = np.full(orders.shape, -np.inf), np.empty(points.shape[1])
    for draw in range(len(orders)):
        for part in range(len(sums)):
            sums[part] = 0.0
        for split in range(1, count - margin + 1):
            square = 0.0
            for part in range(len(sums)):
                sums[part] += points[orders[draw, split - 1], part]
                square += sums[part] ** 2
            if split >= margin:
                out[draw, split] = square * count / (split * (count - split))
    return out


@vector_kernel
def energy_statistics(similarity: np.ndarray, orders: np.ndarray, margin: int) -> np.ndarray:
    """E-CPM, for a centred kernel. Masking each row by rank reads it in order, which is quicker than permuting it."""
    count = len(similarity)
    out, ranks = np.empty(orders.shape), np.empty(orders.shape, np.int32)
    for draw in range(len(orders)):
        for rank in range(count):
            ranks[draw, orders[draw, rank]] = rank
    for first in range(0, len(orders), _ORDERS_AT_ONCE):
        for graph in range(count):
            for draw in range(first, min(first + _ORDERS_AT_ONCE, len(orders))):
                own, earlier = ranks[draw, graph], np.float32(0)
                for other in range(count):
                    earlier += similarity[graph, other] * np.float32(ranks[draw, other] < own)
                out[draw, own] = 2.0 * earlier + similarity[graph, graph]
    for draw in range(len(orders)):
        block = 0.0
        for split in range(count):
            joining = out[draw, split]
            out[draw, split] = (
                block * count / (split * (count - split)) if margin <= split <= count - margin else -np.inf
            )
            block += joining
    return out


@kernel
def _running_sums(similarity: np.ndarray, order: np.ndarray, first: int, sums: np.ndarray) -> None:
    """`sums[k, t]` adds up the first t entries of the permuted row `first + k`. Four sums run in parallel."""
    last = len(order) - 1
    a, b, c, d = order[first], order[min(first + 1, last)], order[min(first + 2, last)], order[min(first + 3, last)]
    w = x = y = z = unused = np.float32(0)
    for line in range(np.uint64(0), np.uint64(len(order)), np.uint64(_CACHE_LINE)):
        # Reading the rows in order first lets the processor fetch ahead, which halves the time for long ones.
        unused += (similarity[a, line] + similarity[b, line]) + (similarity[c, line] + similarity[d, line])
    sums[0, len(order)] = unused
    for place in range(np.uint64(min(first + 4, len(order)))):
        sums[0, place], sums[1, place], sums[2, place], sums[3, place] = w, x, y, z
        graph = order[place]
        w, x, y, z = (
            w + similarity[a, graph],
            x + similarity[b, graph],
            y + similarity[c, graph],
            z + similarity[d, graph],
        )


@kernel
def divisive_statistics(similarity: np.ndarray, orders: np.ndarray, margin: int) -> np.ndarray:
    """E-divisive, for a centred kernel: the later side ends wherever that makes the energy statistic largest.

    The statistic is each side's block sum over its size, less the same for both together. Unsigned indices spare
    the check for negative ones, which would keep the loops from using vector instructions.
    """
    count = len(similarity)
    out, sums = np.full(orders.shape, -np.inf), np.zeros((4, count + 1), np.float32)
    # `reach[t]` sums the first t rows over the columns up to the right end, and `block[t]` over the first t columns.
    reach, block = np.zeros(count + 1), np.zeros(count + 1)
    inverse, inverse_from_end = np.zeros(count + 1), np.zeros(count + 1)
    for size in range(1, count + 1):
        inverse[size] = inverse_from_end[count - size] = 1 / size
    for draw in range(len(orders)):
        order = orders[draw]
        for last in range(count):
            graph, row, right = order[last], last % 4, last + 1
            if not row:
                _running_sums(similarity, order, last, sums)
            whole = reach[right] = block[right] = block[last] + 2.0 * sums[row, last] + similarity[graph, graph]
            both, beyond = whole * inverse[right], np.uint64(count - right)
            in_margin = np.uint64(max(right - margin + 1, margin))
            for split in range(np.uint64(margin), in_margin):
                reach[split] += sums[row, split]
                after = whole - 2 * reach[split] + block[split]
                statistic = block[split] * inverse[split] + after * inverse_from_end[beyond + split] - both
                out[draw, split] = statistic if statistic > out[draw, split] else out[draw, split]
            for split in range(in_margin, np.uint64(right)):
                reach[split] += sums[row, split]
    return out
