"""Settings of the library. The reference in the docs is generated from these descriptions."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

Method = Literal["auto", "mu-cpm", "e-cpm", "e-divisive"]
POINT_METHODS = frozenset({"mu-cpm"})
"""Those that test an embedding, and no distances."""
ViewName = Literal["identified", "aligned", "structure", "prototypes"]

DEFAULT_WINDOW = 256
LARGEST_WINDOW = 8192
_DEFAULT_BUDGET, _SMALLEST_BUDGET, _LARGEST_BUDGET = 100_000, 10, 1e15
_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_SPAN = re.compile(r"(\d+\.?\d*|\.\d+) *([a-zA-Z]*)")
RETUNABLE = frozenset(
    {
        "false_alarm_every",
        "dependence",
        "min_effect",
        "hindsight",
        "permutations",
        "max_distances",
        "local",
        "max_series",
    }
)
"""Detector settings that a saved state does not depend on."""


def _split_at_commas(given: Any) -> Any:
    return [part.strip() for part in given.split(",") if part.strip()] if isinstance(given, str) else given


_LISTED = BeforeValidator(_split_at_commas)
Names = Annotated[tuple[str, ...], _LISTED]


def span_seconds(text: str) -> float:
    """
    >>> span_seconds("1.5h")
    5400.0
    """
    match = _SPAN.fullmatch(text.strip())
    # A capital M could as well mean months.
    if not match or match[2] == "M" or (match[2].lower() or "s") not in _SECONDS:
        raise ValueError(f"{text!r} is not a length of time such as 500ms, 30s, 5m, 1h, 1d or 1w")
    return float(match[1]) * _SECONDS[match[2].lower() or "s"]


def unknown_setting(name: str, known: Iterable[str], elsewhere: Sequence[str] = ()) -> str:
    names = sorted(known)
    close = elsewhere or get_close_matches(name.lower(), names, n=1, cutoff=0.6)
    hint = f"did you mean {close[0]!r}?" if close else f"the settings here are {', '.join(names)}"
    return f"unknown setting {name!r}; {hint}"


class Section(BaseModel):
    """A group of settings that refuses names it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_names(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in map(str, given):
                if name not in known:
                    raise ValueError(unknown_setting(name, known, cls._homes(name)))
        return given

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the settings that came later."""
        defaults = {
            name: field.get_default(call_default_factory=True) for name, field in type(self).model_fields.items()
        }
        super().__setstate__({**state, "__dict__": defaults | state["__dict__"]})

    @classmethod
    def _homes(cls, name: str) -> list[str]:
        """The setting's full names, if it belongs in a section below this one."""
        sections = {section: field.default for section, field in cls.model_fields.items()}
        return [
            f"{section}.{name}"
            for section, default in sections.items()
            if name in getattr(type(default), "model_fields", ())
        ]


class GraphSettings(Section):
    """What the nodes and attributes of a graph mean."""

    nodes: Literal["auto", "identified", "anonymous"] = Field(
        "auto", description="`identified`: an id means the same node in every graph. `anonymous`: it does not."
    )
    attributes: Names | None = Field(None, description="Use only these attributes. Default: all.")
    ignore: Names = Field((), description="Attributes to leave out.")
    categorical: Names = Field((), description="Attributes whose numbers are names, such as status codes.")
    amounts: Names = Field(
        (), description="Attributes that add up and are 0 when absent, such as bytes. Default: told by name and values."
    )
    levels: Names = Field(
        (), description="Attributes that are a mean per row and unobserved when absent, such as a latency."
    )
    weights: dict[str, Annotated[float, Field(ge=0, le=1e6)]] = Field(
        default_factory=dict, description="Factor on an attribute's differences, by name. Others have 1."
    )
    scale: Literal["auto", "none"] = Field(
        "auto",
        description="`auto` puts numbers on a scale learned from the stream. `none` takes them as given.",
    )

    def uses(self, attribute: str) -> bool:
        chosen = self.attributes is None or attribute in self.attributes
        return chosen and attribute not in self.ignore and self.weights.get(attribute, 1) > 0


class DetectorSettings(Section):
    """How each stream is tested."""

    method: Method = Field("auto", description="`auto` combines the energy test with a test for changes of spread.")
    window: int = Field(
        DEFAULT_WINDOW,
        ge=20,
        le=LARGEST_WINDOW,
        description="Graphs that a stream's test looks back on. With a `period`, the default is at least 8 cycles.",
    )
    false_alarm_every: float | str = Field(
        _DEFAULT_BUDGET,
        description="On average at most one false alarm in this many graphs, or in a time such as `30d`, per stream.",
    )
    local: Literal["auto", "off"] = Field(
        "auto",
        description="`auto` also tests each edge, node and total, unless `method` or `views` is set. "
        "With `off`, the whole budget is proved for independent graphs.",
    )
    max_series: int = Field(
        100_000, ge=64, le=100_000_000, description="Most edges and nodes of one stream that are tested singly."
    )
    period: int | None = Field(None, ge=2, description="Graphs per cycle, for feeds with a daily or weekly rhythm.")
    dependence: Literal["auto", "ignore"] = Field(
        "auto", description="`auto` allows for serial dependence once it is evident. `ignore` assumes independence."
    )
    min_effect: float = Field(0, ge=0, description="Stay silent on changes whose `effect_size` is below this.")
    hindsight: int = Field(
        40,
        ge=0,
        description="Graphs from an alert to its `revision`, at most half a window. 0: never.",
    )
    views: Annotated[tuple[ViewName, ...], _LISTED] | None = Field(
        None, min_length=1, description="Distances whose evidence is averaged. Default: chosen from the graphs."
    )
    prototypes: int = Field(8, ge=1, le=64, description="Dimension of the dissimilarity embedding.")
    permutations: int = Field(1999, ge=19, le=1_000_000, description="Permutations behind a permutation p-value.")
    max_distances: int = Field(
        2000,
        ge=100,
        description="Most new graph distances to spend on one alert's graph-domain significance. "
        "Aligning two graphs of more than about 12 nodes counts as several.",
    )

    @property
    def tests_locally(self) -> bool:
        return self.local == "auto" and self.method == "auto" and not self.views

    def budget_in_graphs(self, interval: float | None) -> float:
        """`interval` is the usual seconds between graphs. Without one, a time cannot be used."""
        if not isinstance(self.false_alarm_every, str):
            return self.false_alarm_every
        graphs = span_seconds(self.false_alarm_every) / interval if interval else _DEFAULT_BUDGET
        return min(max(graphs, _SMALLEST_BUDGET), _LARGEST_BUDGET)

    @field_validator("false_alarm_every", mode="plain")
    @classmethod
    def _graphs_or_time(cls, given: Any) -> float | str:
        try:
            graphs = float(given)
        except (TypeError, ValueError):
            if not span_seconds(str(given)):
                raise ValueError("a length of time must be more than 0") from None
            return str(given).strip()
        if not _SMALLEST_BUDGET <= graphs <= _LARGEST_BUDGET:
            raise ValueError(f"a number of graphs must be from {_SMALLEST_BUDGET} to {_LARGEST_BUDGET:.0e}")
        return graphs

    @model_validator(mode="before")
    @classmethod
    def _widen_window_for_period(cls, given: Any) -> Any:
        if isinstance(given, dict) and "window" not in given and str(given.get("period")).isdecimal():
            return {**given, "window": min(max(DEFAULT_WINDOW, 8 * int(given["period"])), LARGEST_WINDOW)}
        return given

    @model_validator(mode="after")
    def _window_holds_cycles(self) -> "DetectorSettings":
        if self.period and self.window < 4 * self.period:
            raise ValueError(f"a window of {self.window} holds fewer than 4 cycles of period {self.period}")
        return self
