"""Settings of the offline test. Its method, views, prototypes, period and dependence are those of `[detector]`."""

import math

from pydantic import Field, model_validator

from graphcpm.monitor.settings import POINT_METHODS, Section

_MOST_PERMUTATIONS = 999_999


class ScanSettings(Section):
    """How `scan` tests a whole stream."""

    alpha: float = Field(
        0.01, gt=0, lt=1, description="Chance of reporting a change in a stream that has none, over all splits."
    )
    margin: int = Field(10, ge=2, description="Fewest graphs on either side of a change.")
    permutations: int | None = Field(
        None,
        ge=19,
        le=_MOST_PERMUTATIONS,
        description="Permutations behind a p-value. Default: 999, or 10 / `alpha` if that is more.",
    )
    asymptotic: bool = Field(False, description="Take the p-values of `mu-cpm` from its limit law, and do not permute.")
    max_graphs: int = Field(
        8000,
        ge=20,
        description="Most graphs in a stream, for the methods whose memory grows with their square: all but `mu-cpm`.",
    )

    @property
    def draws(self) -> int:
        return self.permutations or math.ceil(min(max(1000, 10 / self.alpha), _MOST_PERMUTATIONS + 1)) - 1

    @model_validator(mode="after")
    def _level_is_within_reach(self) -> "ScanSettings":
        if not self.asymptotic and 1 / (self.draws + 1) > self.alpha:
            raise ValueError(f"{self.draws} permutations give no p-value as small as alpha = {self.alpha}")
        return self

    def check(self, method: str, graphs: int = 0) -> None:
        """Raises ValueError if the method cannot run with these settings on so many graphs."""
        if self.asymptotic and method not in POINT_METHODS:
            raise ValueError(f"Only mu-cpm has asymptotic p-values, and the method is {method}.")
        if graphs > self.max_graphs and method not in POINT_METHODS:
            raise ValueError(
                f"There are more than {self.max_graphs:,} graphs, and method {method} keeps every distance between "
                f"them ({4 * graphs**2 / 1e6:,.0f} MB a matrix, and it needs a few). Use mu-cpm or the online "
                "detector, which take any length, or raise scan.max_graphs."
            )


class ScanSections(Section):
    """The sections that this part adds to the configuration."""

    scan: ScanSettings = ScanSettings()
