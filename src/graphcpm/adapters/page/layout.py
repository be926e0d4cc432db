"""Places the nodes of pictures in the unit square."""

from collections.abc import Sequence

import numpy as np

from graphcpm.adapters.page.drawing import Picture

_ROOM = 0.09


def lay_out(pictures: Sequence[Picture]) -> None:
    """Set each node's position, `at`. Positions that came with the input are scaled alike in all pictures."""
    nodes = [node for picture in pictures for node in picture["nodes"]]
    if nodes and all("at" in node for node in nodes):
        _place(nodes, np.array([node["at"] for node in nodes]), stretch=False)
        return
    for picture in pictures:
        if picture["nodes"]:
            _place(picture["nodes"], _positions(picture), stretch=True)


def _positions(picture: Picture) -> np.ndarray:
    import networkx  # slow to import, and needed only when a drawing is shown

    count = len(picture["nodes"])
    graph = networkx.empty_graph(count)
    for edge in picture["edges"]:
        # Nodes that used to be linked often lie close. A marked edge is long, to leave room for its tag.
        before, after = edge.get("rates", (1, 1))
        length = 1.8 if "mark" in edge else 1 / max(before or after, 0.1)
        graph.add_edge(*edge["ends"], weight=length)
    lengths = networkx.floyd_warshall_numpy(graph)
    reachable = np.isfinite(lengths)
    lengths[~reachable] = 0.7 * lengths[reachable].max() + 1  # or separate parts would fly apart
    wanted = {node: dict(enumerate(row)) for node, row in enumerate(lengths.tolist())}
    placed = networkx.kamada_kawai_layout(graph, dist=wanted, pos=dict(enumerate(_first_guess(lengths))))
    positions = np.array([placed[node] for node in range(count)])
    # Rotate the layout so that its long axis is horizontal.
    return positions @ np.linalg.eigh(positions.T @ positions)[1][:, ::-1]


def _first_guess(lengths: np.ndarray) -> np.ndarray:
    """Classical scaling, which leaves far fewer crossings than starting from a circle."""
    squares = lengths**2
    strengths, directions = np.linalg.eigh(
        squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()
    )
    guess = np.random.default_rng(0).normal(0, 0.05, (len(lengths), 2))  # separates nodes with the same neighbours
    return guess + directions[:, -2:] * np.sqrt(np.abs(strengths[-2:]) / 2)


def _apart(positions: np.ndarray) -> np.ndarray:
    """Moves nodes apart until they no longer overlap."""
    for _ in range(40):
        offsets = positions[:, None] - positions
        lengths = np.linalg.norm(offsets, axis=2, keepdims=True)
        pushes = offsets / np.maximum(lengths, 1e-9) * np.maximum(_ROOM - lengths, 0)
        positions = np.clip(positions + pushes.sum(axis=1) / 3, -0.5, 0.5)
    return positions


def _place(nodes: Sequence[dict], positions: np.ndarray, stretch: bool) -> None:
    low, high = positions.min(axis=0), positions.max(axis=0)
    span = np.maximum(high - low, (high - low).max() / (2 if stretch else 1))
    centred = (positions - (low + high) / 2) / np.where(span > 0, span, 1)
    if stretch:
        centred = _apart(centred)
    for node, at in zip(nodes, (centred + 0.5).round(3).tolist(), strict=True):
        node["at"] = at
