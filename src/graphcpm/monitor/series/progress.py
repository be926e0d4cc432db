"""What a tracker remembers besides its series. Indices count graphs from the tracker's own first."""

import math

import msgspec

from graphcpm.monitor.series.breadth import Breadth
from graphcpm.monitor.series.schedule import Episode
from graphcpm.monitor.series.state import HELD, HISTORY, SCHEDULED


class Rules(msgspec.Struct, frozen=True):
    log_budget: float
    """The log of the graphs in which the local tests may raise one false alarm."""
    longest: int
    """Graphs after which an incident is the new normal."""


class Incident(msgspec.Struct):
    number: int
    on_nodes: bool
    attribute: str
    key: int
    """These three give its lead series."""
    node: str | None
    onset: int
    detected: int
    episode: Episode
    scheduled: bool
    """It comes at this time regularly, and is not to be reported."""
    deadline: int
    ended: int | None = None

    @property
    def status(self) -> float:
        """That of its series."""
        return SCHEDULED if self.scheduled else HELD


class Progress(msgspec.Struct):
    seen: int = 0
    incidents: list[Incident] = []
    incident_count: int = 0
    episodes: list[Episode] = []
    clocks: list[float] = msgspec.field(default_factory=lambda: [math.nan] * HISTORY)
    breadths: dict[str, list[Breadth]] = {}
    departed_for: int = 0
    """Graphs for which the parts together have been away from their forecasts, if that is clear now."""
    moves_by_itself: bool = False
    """Whether a total has a rhythm or some series wanders, by what its forecast has learned."""
    log_evidence: float = 0.0
    next_trend: int = 0

    def __post_init__(self) -> None:
        """An incident shares its episode with the list, which learns of its end that way. Stored, they are copies."""
        for incident in self.incidents:
            incident.episode = next((one for one in self.episodes if one == incident.episode), incident.episode)

    def clock(self, index: int) -> float | None:
        """The time of one of the latest graphs on the wall clock."""
        clock = self.clocks[index % HISTORY]
        return None if math.isnan(clock) else clock
