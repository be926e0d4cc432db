"""Writes the names, figures and direction of an entry."""

from typing import Any

from graphcpm.monitor.explain.movements import Entry

_LONGEST_NAME = 48
_SHARES = {"presence", "frequency", "usual_edges", "new_edges"}


def name(text: Any) -> str:
    """Short, and on one line."""
    text = "none" if text is None else str(text)
    text = text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"
    return text if text.isprintable() else repr(text)[1:-1]


def movement(entry: Entry) -> str:
    before, after = entry["before"], entry["after"]
    if entry["measure"] == "label" or before is None or after is None:
        return "changed"
    if entry["measure"] == "presence" and not (before and after):
        return "appeared" if after else "vanished"
    return "rose" if after > before else "fell"


def amounts(entry: Entry) -> tuple[str, str]:
    """Before and after, with just enough digits to show how they differ."""
    before, after = entry["before"], entry["after"]
    if movement(entry) == "changed":
        return name(before), name(after)
    factor, unit = (100, "%") if entry["measure"] in _SHARES else (1, "")
    gap = abs(after - before) / 4
    digits = next(n for n in range(2 if unit else 3, 18) if all(abs(_keep(x, n) - x) <= gap for x in (before, after)))
    return _number(before * factor, digits) + unit, _number(after * factor, digits) + unit


def _keep(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def _number(number: float, digits: int) -> str:
    short = _keep(number, digits)
    return f"{short:,.15g}" if 1e-4 <= abs(short) < 1e15 else f"{number:.{digits}g}"
