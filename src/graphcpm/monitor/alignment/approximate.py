"""A good alignment of two larger graphs: the best of a few starts, each refined by swaps.

One start assigns nodes with similar neighbourhoods. That cannot choose consistently among equal nodes, of which
molecules have many, so the other starts grow a match outwards from one pair.
"""

import numpy as np

from graphcpm.monitor.alignment.assignment import CHOICE, assign, workspace
from graphcpm.monitor.alignment.likeness import OWN, SURROUNDINGS, surroundings
from graphcpm.monitor.alignment.packing import DIRECTION, NEIGHBOUR, Packed
from graphcpm.monitor.alignment.scores import UNMATCHED, add_match, arcs, link_features, node_gains
from graphcpm.monitor.compiled import inner, pasted

_ROUNDS = 2
_SPARSE = 16  # link pairs for each node pair, up to which surroundings are compared link by link
_TRUST = 0.3  # the weight of similar neighbourhoods, where an edge that the match really shares has 1
_SWEEPS = 8


@inner
def _grow(g: Packed, h: Packed, seed: int, appeal: np.ndarray, trial: np.ndarray, marks: np.ndarray) -> None:
    """Greedy matching: take the free pair with the highest `appeal`, starting with the node `seed` if one is given."""
    n, m = appeal.shape
    taken, favourite = marks[0], marks[1]
    for j in range(m):
        taken[j] = 0
        trial[j] = favourite[j] = UNMATCHED
    for step in range(n):
        most, chosen = -np.inf, 0
        for i in range(n):
            if trial[i] != UNMATCHED:
                continue
            if favourite[i] == UNMATCHED or taken[favourite[i]]:
                best = -np.inf
                for j in range(m):
                    if not taken[j] and appeal[i, j] > best:
                        best, favourite[i] = appeal[i, j], j
            if appeal[i, favourite[i]] > most:
                most, chosen = appeal[i, favourite[i]], i
        if not step and seed != UNMATCHED:
            chosen = seed
        trial[chosen], taken[favourite[chosen]] = favourite[chosen], 1
        add_match(g, h, chosen, trial[chosen], 1.0, appeal)
        for link in range(g.starts[chosen], g.starts[chosen + 1]):
            favourite[g.links[link, NEIGHBOUR]] = UNMATCHED


@inner
def _swap(
    g: Packed, h: Packed, tolerance: float, gains: np.ndarray, trial: np.ndarray, owner: np.ndarray, between: np.ndarray
) -> bool:
    """Give each node its best partner, by swapping with the node that has it. Returns whether any swap was made."""
    moved = False
    for i in range(len(g.nodes)):
        old = trial[i]
        for j in range(len(h.nodes)):
            between[j] = 0.0
        # Gains count an edge between the two swapped nodes twice before the swap, and not at all after it.
        for e in range(g.starts[i], g.starts[i + 1]):
            for f in range(h.starts[old], h.starts[old + 1]):
                if trial[g.links[e, NEIGHBOUR]] == h.links[f, NEIGHBOUR]:
                    both_ways = arcs(g.links[e, DIRECTION]) * arcs(h.links[f, DIRECTION])
                    between[h.links[f, NEIGHBOUR]] += both_ways * link_features(g.links, e, h.links, f)
        best, new = tolerance, old
        for j in range(len(h.nodes)):
            change = gains[i, j] - gains[i, old] + between[j]
            if owner[j] != UNMATCHED:
                change += gains[owner[j], old] - gains[owner[j], j]
            if change > best:
                best, new = change, j
        if new != old:
            moved, other = True, owner[new]
            for node, partner in ((i, new), (other, old)):
                owner[partner] = node
                if node != UNMATCHED:
                    add_match(g, h, node, trial[node], -1.0, gains)
                    add_match(g, h, node, partner, 1.0, gains)
                    trial[node] = partner
    return moved


@inner
def _settle(g: Packed, h: Packed, own: np.ndarray, gains: np.ndarray, trial: np.ndarray) -> float:
    """Unmatch the nodes that lower the score, and return it."""
    for i in range(len(g.nodes)):
        if gains[i, trial[i]] < 0:
            add_match(g, h, i, trial[i], -1.0, gains)
            trial[i] = UNMATCHED
    total = 0.0
    for i in range(len(g.nodes)):
        if trial[i] != UNMATCHED:
            total += (own[i, trial[i]] + gains[i, trial[i]]) / 2
    return total


@pasted
def good_alignment(g: Packed, h: Packed, tolerance: float, grown_starts: int, alignment: np.ndarray) -> None:
    """Fill in the alignment. g has at least one node, and no more than h."""
    n, m = len(g.nodes), len(h.nodes)
    tables, selves, spare = np.empty((4, n, m)), np.empty((2, 3, m)), np.empty(m)
    likeness, gains, own, best_gains = tables[0], tables[1], tables[2], tables[3]
    prices, places = workspace(m)
    trial, marks = places[CHOICE], places[CHOICE + 1 :]
    node_gains(g, h, own)
    surroundings(g, h, _ROUNDS if len(g.links) * len(h.links) <= _SPARSE * n * m else 0, own, tables, selves)
    best = -np.inf
    for start in range(grown_starts + 2):
        last = start > grown_starts  # assigns every node afresh, given its neighbours' partners in the best so far
        if not start or last:
            for i in range(n):
                for j in range(m):
                    gains[i, j] = best_gains[i, j] if last else own[i, j] + likeness[i, j]
            assign(gains, n, m, prices, places)
        else:
            for i in range(n):
                for j in range(m):
                    # Subtract each node's score with itself, so that similar pairs come before large ones.
                    itself = own[i, j] - (selves[0, OWN, i] + selves[1, OWN, j]) / 2
                    around = likeness[i, j] - (selves[0, SURROUNDINGS, i] + selves[1, SURROUNDINGS, j]) / 2
                    gains[i, j] = itself + _TRUST * around
            _grow(g, h, (start - 2) * n // (grown_starts - 1) if start > 1 else UNMATCHED, gains, trial, marks)
        for j in range(m):
            marks[0, j] = UNMATCHED
        for i in range(n):
            marks[0, trial[i]] = i
            for j in range(m):
                gains[i, j] = own[i, j]
        for i in range(n):
            add_match(g, h, i, trial[i], 1.0, gains)
        for _ in range(_SWEEPS):
            if not _swap(g, h, tolerance, gains, trial, marks[0], spare):
                break
        reached = _settle(g, h, own, gains, trial)
        if reached > best:
            best = reached
            for i in range(n):
                alignment[i] = trial[i]
                for j in range(m):
                    best_gains[i, j] = gains[i, j]
