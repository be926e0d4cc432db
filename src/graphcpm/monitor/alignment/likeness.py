"""How alike the surroundings of two nodes are, before any node is matched."""

import numpy as np

from graphcpm.monitor.alignment.packing import DIRECTION, NEIGHBOUR, Packed
from graphcpm.monitor.alignment.scores import link_kernel, node_kernel
from graphcpm.monitor.compiled import any_int, inner, leaf, pasted

_FADING = 0.2  # the weight of a neighbour's likeness
OWN, SURROUNDINGS, _NEXT = range(3)


@inner
def _self_likeness(g: Packed, rounds: int, selves: np.ndarray) -> None:
    """Each node's kernel with itself, and what `surroundings` would give it with itself."""
    for node in range(len(g.nodes)):
        selves[OWN, node] = node_kernel(g.nodes, node, g.nodes, node)
    for step in range(rounds + 1):
        for node in range(len(g.nodes)):
            total = 0.0
            for link in range(g.starts[node], g.starts[node + 1]):
                total += link_kernel(g.links, link, g.links, link) / 2
                if step:
                    total += _FADING * (
                        selves[OWN, g.links[link, NEIGHBOUR]] + selves[SURROUNDINGS, g.links[link, NEIGHBOUR]]
                    )
            selves[_NEXT, node] = total
        for node in range(len(g.nodes)):
            selves[SURROUNDINGS, node] = selves[_NEXT, node]


@leaf
def _is_like_previous(links: np.ndarray, link: int) -> bool:
    alike = link > 0
    for word in range(DIRECTION, links.shape[1]):
        alike &= links[link, word] == links[link - 1, word]
    return alike


@inner
def _spread(
    g: Packed, h: Packed, own: np.ndarray, known: np.ndarray, out: np.ndarray, ends: np.ndarray, scratch: np.ndarray
) -> None:
    """Bounds the best matching of two nodes' links: sum each link's best score for either node, and take the less.

    `ends` has both nodes of each link of h. One loop over all of those is quicker than a short one for each node.
    """
    shared, their_best, our_best, beyond = scratch[0], scratch[1], scratch[2], scratch[3]
    here, there, links, nodes = ends[0], ends[1], len(h.links), len(h.nodes)
    for i in range(len(g.nodes)):
        out[i, :] = 0.0
        their_best[:links] = 0.0
        for e in range(g.starts[i], g.starts[i + 1]):
            for f in range(0 if _is_like_previous(g.links, e) else links):
                shared[f] = link_kernel(g.links, e, h.links, f) / 2
            near = np.uint64(g.links[e, NEIGHBOUR])
            for j in range(nodes):
                our_best[j], beyond[j] = 0.0, _FADING * (own[near, j] + known[near, j])
            for f in range(links):
                worth = shared[f] + beyond[there[f]]
                our_best[here[f]], their_best[f] = max(our_best[here[f]], worth), max(their_best[f], worth)
            for j in range(nodes):
                out[i, j] += our_best[j]
        totals = our_best
        totals[:nodes] = 0.0
        for f in range(links):
            totals[here[f]] += their_best[f]
        for j in range(nodes):
            out[i, j] = min(out[i, j], totals[j])


@pasted
def surroundings(g: Packed, h: Packed, rounds: int, own: np.ndarray, tables: np.ndarray, selves: np.ndarray) -> None:
    """Set `tables[0]` to what the links of each pair of nodes may score, looking `rounds` steps past the first.

    `own` is the node kernel. `selves[0]` and `selves[1]` get, for each node of g and of h with itself, the node
    kernel in row OWN and this same figure in row SURROUNDINGS.
    """
    _self_likeness(g, any_int(0), selves[0])
    _self_likeness(h, any_int(0), selves[1])
    for i in range(len(g.nodes)):
        for j in range(len(h.nodes)):
            tables[rounds % 2, i, j] = np.sqrt(selves[0, SURROUNDINGS, i] * selves[1, SURROUNDINGS, j])
    ends, scratch = np.empty((2, len(h.links)), np.uint32), np.empty((4, max(len(h.nodes), len(h.links))))
    for j in range(len(h.nodes)):
        for f in range(h.starts[j], h.starts[j + 1]):
            ends[0, f], ends[1, f] = j, h.links[f, NEIGHBOUR]
    for left in range(rounds, 0, -1):
        _spread(g, h, own, tables[left % 2], tables[1 - left % 2], ends, scratch)
    _self_likeness(g, rounds, selves[0])
    _self_likeness(h, rounds, selves[1])
