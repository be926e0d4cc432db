"""The statistic behind each `detector.method`."""

from graphcpm.monitor.statistics.energy import Divisive, Energy, EnergyAndSpread
from graphcpm.monitor.statistics.means import Means
from graphcpm.monitor.statistics.statistic import Statistic

STATISTICS: dict[str, Statistic] = {
    "auto": EnergyAndSpread(),
    "mu-cpm": Means(),
    "e-cpm": Energy(),
    "e-divisive": Divisive(),
}
