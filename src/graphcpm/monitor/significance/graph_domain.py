"""The `graph_domain` part of an event."""

import math
from typing import Any

import numpy as np

from graphcpm.monitor.alignment.frame import ROUNDS, common_frame
from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.view import FARTHEST, pairwise
from graphcpm.monitor.events import Finding
from graphcpm.monitor.significance.bounds import (
    VERDICT_LEVEL,
    Bounds,
    level_bounds,
    markov_bounds,
    matched,
    measured_bounds,
    p_value,
)
from graphcpm.monitor.significance.permuted import permuted_statistics
from graphcpm.monitor.statistics.permutations import centred_kernel, centred_points, phases_of
from graphcpm.monitor.statistics.registry import STATISTICS
from graphcpm.monitor.statistics.similarity import whiten

_MOST_GRAPHS = 1024  # each permutation takes time in their square
_MOST_ELEMENTS = 2_000_000  # nodes and edges in the graphs of one Fréchet mean
_USUAL_PAIRS = 250  # pairs of nodes and of edges that an alignment may compare and still count as one distance
_FEWEST_DISTANCES = 120  # among 16 graphs
_SHORTEST_SEGMENT = 10  # graphs between the split and E-divisive's right end


def graph_domain(finding: Finding, geometry: Geometry, method: str) -> dict[str, Any]:
    """Test the finding's split again under the graph distance, and bound that p-value from the view that found it.

    The figures take the split as given. They do not allow for its having been searched for, or for repeated looks.
    """
    statistic, schema, budget = STATISTICS[method], finding.encoder.schema, geometry.detector.max_distances
    graph_view = geometry.graph_view_name(schema)
    isometric = finding.view in (graph_view, "vector")
    by_means = statistic.on_points and graph_view == "aligned" and not isometric
    if graph_view == "aligned" and not isometric:
        budget = _affordable(finding, budget)
    rng = np.random.default_rng([finding.first_index, finding.split, len(finding.graphs)])
    room = _MOST_GRAPHS if isometric else _room_for_means(finding, budget) if by_means else _room_for_pairs(budget)
    side, rest = _choose(finding, min(room, _MOST_GRAPHS), rng)
    if not statistic.searches_right_end and len(rest) < len(side):
        side, rest = rest, side  # the statistic is symmetric, and its cost grows with the square of `side`
    chosen = np.concatenate([side, rest])
    phases, graphs = phases_of(chosen, finding.period), [finding.graphs[position] for position in chosen]
    seen = finding.distances[chosen][:, chosen]
    if isometric:
        distances, spent = seen, 0
    elif by_means:
        frame = common_frame(graphs, finding.encoder)
        distances, spent = np.minimum(frame.distances(), FARTHEST), frame.alignments
    else:
        distances = pairwise(geometry.graph_view(schema, len(graphs)), graphs, finding.encoder)
        spent = math.comb(len(graphs), 2)
    if statistic.on_points and finding.points is not None and not isometric:
        seen = _euclidean(whiten(centred_points(finding.points[chosen], phases)))

    domains = [distances] if isometric else [distances, seen]
    kernels = [centred_kernel(statistic.dissimilarity(matrix), phases) for matrix in domains]
    shortest = min(len(side), _SHORTEST_SEGMENT) if statistic.searches_right_end else len(side)
    statistics = permuted_statistics(kernels, phases, len(side), shortest, geometry.detector.permutations, rng)
    s_g, s_e = statistics[0], statistics[-1]
    if isometric:
        bounds = markov = Bounds(p_value(s_g), p_value(s_g), 0.0, 1.0)
    else:
        markov = markov_bounds(s_e, s_g, *(statistic.bound_constant(matrix, len(rest)) for matrix in (seen, distances)))
        s_e = matched(s_e, s_g)
        bounds = measured_bounds(s_e, s_g)
    subsampled = len(chosen) < len(finding.graphs)
    return {
        "statistic": float(s_g[0]),
        "p_value": p_value(s_g),
        **bounds.fields(),
        "verdict": _verdict(bounds, subsampled),
        "level": level_bounds(s_e, s_g, bounds),
        "markov": markov.fields(),
        "graphs": len(chosen),
        "distances": spent,
        "subsampled": subsampled,
    }


def _affordable(finding: Finding, budget: int) -> int:
    """The alignment of large or dense graphs counts as several distances."""
    pairs = np.mean(
        [len(graph.ids) ** 2 + (2 * len(graph.edges)) ** 2 / max(len(graph.ids), 1) for graph in finding.graphs]
    )
    return max(int(budget * _USUAL_PAIRS / max(float(pairs), _USUAL_PAIRS)), min(budget, _FEWEST_DISTANCES))


def _room_for_pairs(budget: int) -> int:
    return (1 + math.isqrt(1 + 8 * budget)) // 2


def _room_for_means(finding: Finding, budget: int) -> int:
    largest = max(len(graph.ids) + len(graph.edges) for graph in finding.graphs)
    return min(budget // ROUNDS, max(_MOST_ELEMENTS // max(largest, 1), 16))


def _choose(finding: Finding, room: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Positions after the split and before it, as equal in number as possible, chosen whatever their graphs."""
    before, after = np.arange(finding.split), np.arange(finding.split, len(finding.graphs))
    if len(finding.graphs) <= room:
        return after, before
    after = np.sort(rng.permutation(after)[: max(room // 2, room - len(before))])
    # Prefer graphs whose phase also occurs after the split: permutations can move only those across it.
    period = finding.period or 1
    stranded = ~np.isin(before % period, after % period)
    return after, before[np.lexsort([rng.random(len(before)), stranded])][: room - len(after)]


def _euclidean(points: np.ndarray) -> np.ndarray:
    squares = (points**2).sum(axis=1)
    return np.sqrt(np.maximum(squares[:, None] + squares - 2 * points @ points.T, 0))


def _verdict(bounds: Bounds, subsampled: bool) -> str:
    if bounds.upper <= VERDICT_LEVEL:
        return "change"
    # A sample can miss what all the graphs would show.
    return "no-change" if bounds.lower > VERDICT_LEVEL and not subsampled else "undecided"
