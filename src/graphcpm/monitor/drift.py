"""The online detector as a river drift detector. Importing river is slow, so nothing else imports this module."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal, Never

import numpy as np
from river import base

from graphcpm.monitor.distances.geometry import Geometry
from graphcpm.monitor.distances.view import Distance, Embedding
from graphcpm.monitor.events import Event, Observation
from graphcpm.monitor.graphs.columns import columns_of
from graphcpm.monitor.graphs.convert import POINT_IDS, as_graph
from graphcpm.monitor.graphs.graph import Graph
from graphcpm.monitor.online.stream import StreamMonitor
from graphcpm.monitor.settings import DetectorSettings, GraphSettings, Method, ViewName

_DEFAULTS = DetectorSettings()
_WARNING_LEVEL = 0.5


class GraphDrift(base.DriftAndWarningDetector, base.Estimator):
    """Detects drift in a stream of graphs, numbers, vectors or feature dictionaries.

    It tests whether the newest items of a sliding window differ from the older ones, at every split at once. It
    needs no training set, and goes on by itself after a drift. `drift_detected` is true for the one update that
    finds a change. `warning_detected` is true while the evidence is at least halfway to that.

    Parameters
    ----------
    false_alarm_every
        On average at most one false drift in this many updates.
    window
        Items that the test looks back on. Default: 256, or 8 cycles of `period` if that is more.
    method
        `auto`, `mu-cpm`, `e-cpm` or `e-divisive`.
    period
        Items per cycle, for a stream with a rhythm.
    min_effect
        Stay silent on changes whose effect size is below this.
    graphs
        Settings of the `[graphs]` section, such as `{"ignore": ["request_id"]}`.
    distance, embedding
        Your own way to compare graphs, as for `Detector`.
    local, max_series, dependence, hindsight, views, prototypes, permutations, max_distances
        The other settings of the `[detector]` section. `hindsight` is off unless you set it.

    Attributes
    ----------
    change
        The event of the latest drift, with its estimated start and what moved, or None.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> detector = GraphDrift()
    >>> for step in range(200):
    ...     detector.update({"load": random.normal(10), "errors": random.normal(3 if step < 100 else 9)})
    ...     if detector.drift_detected:
    ...         print(detector.change["change"]["index"], detector.change["what_changed"][0]["attribute"])
    100 errors

    References
    ----------
    Zambon, Alippi and Livi, "Change Point Methods on a Sequence of Graphs".
    """

    def __init__(
        self,
        false_alarm_every: float | str = _DEFAULTS.false_alarm_every,
        window: int | None = None,
        method: Method = _DEFAULTS.method,
        period: int | None = None,
        min_effect: float = _DEFAULTS.min_effect,
        graphs: Mapping[str, Any] | None = None,
        distance: Distance | None = None,
        embedding: Embedding | None = None,
        *,
        local: Literal["auto", "off"] = _DEFAULTS.local,
        max_series: int = _DEFAULTS.max_series,
        dependence: Literal["auto", "ignore"] = _DEFAULTS.dependence,
        hindsight: int = 0,
        views: Sequence[ViewName] | None = None,
        prototypes: int = _DEFAULTS.prototypes,
        permutations: int = _DEFAULTS.permutations,
        max_distances: int = _DEFAULTS.max_distances,
        **kwargs: Never,  # river's repr needs this name
    ) -> None:
        super().__init__()
        self.false_alarm_every = false_alarm_every
        self.window = window
        self.method = method
        self.period = period
        self.min_effect = min_effect
        self.graphs = graphs
        self.distance = distance
        self.embedding = embedding
        self.local = local
        self.max_series = max_series
        self.dependence = dependence
        self.hindsight = hindsight
        self.views = views
        self.prototypes = prototypes
        self.permutations = permutations
        self.max_distances = max_distances
        self.change: Event | None = None
        given = {name: value for name in DetectorSettings.model_fields if (value := getattr(self, name)) is not None}
        detector = DetectorSettings(**given, **kwargs)  # refuses a misspelled name, and suggests the right one
        self._monitor = StreamMonitor("default", Geometry(detector, GraphSettings(**graphs or {}), distance, embedding))
        self._warning_evidence = _WARNING_LEVEL * self._monitor.status().threshold

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword-only parameters that differ from their defaults."""
        return {name: getattr(self, name) for name, default in _KEYWORDS.items() if getattr(self, name) != default}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of earlier releases hold the keyword-only parameters in `settings`, and only those that were set."""
        self.__dict__.update(_KEYWORDS | state.pop("settings", {}) | state)

    def update(self, x: Any) -> None:
        """Take the next item: a dictionary of features, or anything that `as_graph` reads."""
        events = self._monitor.update(Observation(_as_item(x), None))
        self.change = next((event for event in reversed(events) if event["type"] != "notice"), self.change)
        self._drift_detected = any(event["type"] == "change" for event in events)
        self._warning_detected = not self._drift_detected and self._monitor.evidence >= self._warning_evidence


_KEYWORDS = GraphDrift.__init__.__kwdefaults__ or {}


def _as_item(x: Any) -> Graph:
    if isinstance(x, np.bool_):
        return as_graph(float(x))
    if not isinstance(x, Mapping) or any(isinstance(x.get(key), list | tuple) for key in ("nodes", "edges", "links")):
        return as_graph(x)
    features = {
        name: value for name, value in x.items() if not isinstance(value, Real) or value == value
    }  # NaN: missing
    return Graph(
        POINT_IDS, np.empty((0, 3), np.int32), False, columns_of([features], frozenset(), lambda _: "the item")
    )
