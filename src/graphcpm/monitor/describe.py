"""The parts of a change event that online and offline tests share."""

from typing import Any

from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.events import Finding
from graphcpm.monitor.explain.explain import explain
from graphcpm.monitor.significance.graph_domain import graph_domain
from graphcpm.monitor.statistics.dating import effect_size
from graphcpm.monitor.statistics.registry import STATISTICS


def describe(finding: Finding, geometry: Geometry, method: str) -> dict[str, Any]:
    """How large the change is, what moved, and how significant it is among the graphs themselves."""
    explained = explain(finding)
    lead: dict[str, Any] = next(iter(explained["what_changed"]), {})
    return {
        "view": finding.view,
        "statistic": STATISTICS[method].value(finding.distances, finding.points, finding.split),
        "effect_size": effect_size(finding.distances, finding.split, finding.period),
        **explained,
        "culprit": lead.get("node", lead.get("target")) if lead.get("clear") else None,
        "graph_domain": graph_domain(finding, geometry, method),
    }
