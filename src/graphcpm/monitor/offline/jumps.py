"""Finds steps that are too abrupt to come from autocorrelation.

Under strong autocorrelation, a step leaves one large residual and hardly moves the later ones. A permutation test
cannot tell that from an outlier, so steps are also judged by their size, which needs an assumption about tails.
"""

import numpy as np

_TAIL_INDEX = 3  # moves between graphs are assumed no more heavy-tailed than Student's t with these degrees of freedom


def find_jumps(distances: np.ndarray, margin: int, alpha: float) -> tuple[list[int], float]:
    """The splits at which the sequence jumps and stays, largest first, and their joint p-value.

    Under a power-law tail, the k largest moves all exceed r times the next one with chance r^(−k · index) (Rényi
    1953). The k-th such test gets 2^−k of the level. A jump's size is the least distance between the `margin` graphs
    before it and those after it, so a spike shorter than `margin` does not count.
    """
    moves = distances.diagonal(1)
    largest_first = np.argsort(-moves, kind="stable")
    splits: list[int] = []
    smallest, best = np.inf, (0, 1.0)
    for move, next_move in zip(largest_first, moves[largest_first[1:]], strict=False):
        split = int(move) + 1
        if not margin <= split <= len(distances) - margin or any(abs(split - other) < margin for other in splits):
            break
        smallest = min(smallest, float(distances[split - margin : split, split : split + margin].min()))
        if not smallest:
            break
        splits.append(split)
        p_value = min(2 * (float(next_move) / smallest) ** _TAIL_INDEX, 1.0) ** len(splits)
        if p_value <= alpha:
            best = len(splits), p_value
    return splits[: best[0]], best[1]
