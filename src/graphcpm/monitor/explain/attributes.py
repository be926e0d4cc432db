"""Reads the attributes of a stack of graphs as numbers or as labels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.explain.stack import Stack, Table
from graphcpm.monitor.graphs.convert import POINT_IDS
from graphcpm.monitor.graphs.features import Encoder
from graphcpm.monitor.graphs.schema import Attribute
from graphcpm.monitor.series.measures import ROWS, counts_calls, quantity_of
from graphcpm.monitor.settings import GraphSettings

_LARGEST = 1e150  # its square is still finite


class Numbers(NamedTuple):
    """One numeric attribute, with a row for each row of a table and a column for each component."""

    name: str
    weight: float
    given: np.ndarray
    floors: np.ndarray
    """Where positive, the component is compared on a logarithmic scale."""
    is_amount: bool = False
    calls: np.ndarray | None = None
    """The calls or rows behind each value. Only amounts and levels have it: single numbers on named nodes or edges."""

    def scaled(self) -> np.ndarray:
        given = np.clip(self.given, -_LARGEST, _LARGEST)
        if not self.floors.any():
            return given
        ratios = np.clip(given / np.where(self.floors > 0, self.floors, 1), -_LARGEST, _LARGEST)
        return np.where(self.floors > 0, np.arcsinh(ratios), given)

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.floors > 0, np.sinh(values) * self.floors, values)

    def pooled(self, groups: np.ndarray, count: int) -> np.ndarray:
        """For each of `count` groups of rows: the sum of an amount, or the mean of a level per call."""
        assert self.calls is not None
        values = np.clip(self.given[:, 0], -_LARGEST, _LARGEST)
        if self.is_amount:
            return np.bincount(groups, np.nan_to_num(values), count)
        calls = self.calls * ~np.isnan(values)
        return np.bincount(groups, np.nan_to_num(values) * calls, count) / np.bincount(groups, calls, count)

    def before_and_after(self, table: Table, split: int, groups: np.ndarray, count: int) -> np.ndarray:
        """`pooled`, with a row for each side of the split. An amount is given per graph."""
        sides = self.pooled(groups + count * (table.owner >= split), 2 * count).reshape(2, count)
        return sides / [[split], [len(table.sizes) - split]] if self.is_amount else sides


class Labels(NamedTuple):
    """One categorical attribute, with a code for each row of a table. Code 0 means no value."""

    name: str
    weight: float
    codes: np.ndarray
    labels: list[str | None]


AttributeList = list[Numbers | Labels]


def holds_points(stack: Stack) -> bool:
    """Whether the graphs only wrap numbers, vectors or feature dictionaries."""
    return tuple(stack.ids) == POINT_IDS and not stack.edges.items


def read_attributes(stack: Stack, encoder: Encoder) -> tuple[AttributeList, AttributeList]:
    """Those of nodes, and those of edges. Where named edges repeat, their rows count as one more attribute."""
    schema, settings = encoder.schema, encoder.settings
    on_nodes, on_edges = (
        list(_read(stack.nodes, schema.nodes, settings)),
        list(_read(stack.edges, schema.edges, settings)),
    )
    if not schema.identified or holds_points(stack):
        return on_nodes, on_edges
    rows = stack.multiplicity
    on_edges = [attribute for attribute in on_edges if attribute.name != ROWS]
    if rows.max(initial=1) > 1:
        on_edges.append(Numbers(ROWS, 1.0, rows[:, None], np.ones(1)))
    return (
        _as_amounts_and_levels(on_nodes, True, np.ones(len(stack.nodes.owner)), settings),
        _as_amounts_and_levels(on_edges, False, rows, settings),
    )


def _as_amounts_and_levels(
    attributes: AttributeList, on_nodes: bool, rows: np.ndarray, settings: GraphSettings
) -> AttributeList:
    """By the rules of the local tests. A graph holds the sum over an edge's rows, so a level is divided by them."""
    single = {at: one for at, one in enumerate(attributes) if isinstance(one, Numbers) and one.given.shape[1] == 1}
    amounts = [
        at
        for at, one in single.items()
        if (one.name == ROWS and not on_nodes) or quantity_of(one.name, one.given[:, 0], on_nodes, settings).is_amount
    ]
    counters = (single[at].given[:, 0] for at in amounts if counts_calls(single[at].name) and not on_nodes)
    calls, read = np.fmin(np.fmax(next(counters, rows), 1), _LARGEST), list(attributes)
    for at, one in single.items():
        if at not in amounts:
            one = one._replace(given=one.given / rows[:, None], floors=one.floors / rows.max())
        read[at] = one._replace(is_amount=at in amounts, calls=calls)
    return read


def _read(table: Table, known: tuple[Attribute, ...], settings: GraphSettings) -> Iterator[Numbers | Labels]:
    """A numeric attribute also counts as a label wherever its number is missing or is text."""
    by_name = {attribute.name: attribute for attribute in known}
    for name in filter(settings.uses, table.names()):
        attribute = by_name.get(name)
        if attribute is None or not attribute.recurs:
            present = np.minimum(table.labels(name, False)[0], 1)
            yield Labels(name, settings.weights.get(name, 1.0), present, [None, "a value"])
            continue
        if attribute.units:
            numbers = table.numbers(name)[:, : len(attribute.floors)]
            if numbers.size:
                yield Numbers(name, attribute.weight, numbers, np.array(attribute.floors[: numbers.shape[1]]))
                if not np.isnan(numbers[:, 0]).any():
                    continue
        yield Labels(name, attribute.weight, *table.labels(name, not attribute.units))
