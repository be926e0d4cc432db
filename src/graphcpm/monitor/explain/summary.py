"""The one sentence of an alert on the whole graph."""

from graphcpm.monitor.explain.movements import MOST_ENTRIES, Entry
from graphcpm.monitor.explain.phrases import clause, sentence
from graphcpm.monitor.series.measures import ROWS

_SINGLE = ("node", "edge", "component")


def of_few(entries: list[Entry], interval: float | None) -> str:
    """For a change that a few nodes and edges account for."""
    # That a node came or went with its edge need not be said twice.
    ends = {entry.get(end) for entry in entries if entry["measure"] == "presence" for end in ("source", "target")}
    told = [entry for entry in entries if entry["measure"] != "presence" or entry.get("node", ()) not in ends]
    clauses = [clause(entry, interval) for entry in told]
    named = clauses if len(clauses) <= 3 else [*clauses[:2], f"{len(clauses) - 2} other things moved"]
    return sentence(named[0] if len(named) == 1 else f"{', '.join(named[:-1])}, and {named[-1]}", entries)


def of_many(entries: list[Entry], moved: int, interval: float | None) -> str:
    """For a broad change, in which `moved` single nodes and edges stand out."""
    first, *rest = entries
    text = clause(first, interval)
    if (
        first["kind"] in _SINGLE
        and first["measure"] != "degree"
        and (first["kind"] != "component" or "of" not in first)
    ):
        return sentence(f"the change is spread widely; for example, {text}")
    example = next((entry for entry in rest if _illustrates(entry, first)), None)
    if example and moved > MOST_ENTRIES:
        text += f"; for example, {clause(example, interval)}"
    elif other := next((entry for entry in rest if _adds_to(entry, first)), None):
        text += f", and {clause(other, interval)}"
    return sentence(text, entries)


def of_none(likely: Entry | None, interval: float | None) -> str:
    """For a change in which nothing stands out."""
    if likely:
        return sentence(f"it seems that {clause(likely, interval)}, but no single measure stands out from its noise")
    return sentence("the graphs changed as a whole, but no single measure stands out from its noise")


def _illustrates(part: Entry, total: Entry) -> bool:
    """Whether this is a single node or edge that moved as the total did."""
    if part["kind"] not in _SINGLE or part["measure"] == "degree":
        return False
    if "attribute" in total:
        alike = (part["measure"] == "variation") == (total["measure"] == "variation")
        return alike and part.get("attribute") == total["attribute"] and _rose(part) == _rose(total)
    is_size = total["measure"] in ("nodes", "edges", "edges_with_repeats", "density", "degree")
    of_presence = part["measure"] == "presence" or part.get("attribute") == ROWS
    return is_size and of_presence and _rose(part) == _rose(total)


def _adds_to(other: Entry, first: Entry) -> bool:
    """Whether this is a measure of the whole graph that is worth a second clause."""
    if other["kind"] in _SINGLE:
        return False
    is_another_total = other["measure"] in ("amount", "level") and other["attribute"] != first.get("attribute")
    return is_another_total or (other["kind"] != first["kind"] and other["measure"] != "variation")


def _rose(entry: Entry) -> bool:
    return entry["movement"] in ("rose", "appeared")
