"""Replays public edge logs, and says how far the nearest change is from an event that is known to be in each."""

import json
import subprocess
import sys
from datetime import date
from pathlib import Path

from benchmarks.common import parser_for, table

RECORDINGS = [
    (
        "MIT Reality Mining (Eagle and Pentland 2006)",
        "mit-reality/edges.csv.gz",
        "--snapshot 1d",
        "The winter vacation",
        date(2004, 12, 18),
    ),
    (
        "UCI messages (Panzarasa, Opsahl and Carley 2009)",
        "uci-messages/CollegeMsg.txt.gz",
        "--snapshot 1d --columns source,target,time",
        "Volume collapses",
        date(2004, 6, 15),
    ),
    (
        "Enron (Priebe, Conroy, Marchette and Park 2005)",
        "enron/edges.csv.gz",
        "--snapshot 1w",
        "Bankruptcy",
        date(2001, 12, 2),
    ),
]


def row(data: Path, name: str, file: str, flags: str, known: str, day: date) -> list[object]:
    """Every change counts as an alert, also one that ends another."""
    words = ["replay", str(data / file), *flags.split(), "--set", "detector.false_alarm_every=10000"]
    output = subprocess.run([sys.executable, "-m", "graphcpm", *words], check=True, capture_output=True).stdout
    changes = [event["change"] for event in map(json.loads, output.splitlines()) if event["type"] == "change"]
    off = min((abs((date.fromisoformat(change["time"][:10]) - day).days) for change in changes), default="none")
    return [name, f"`{flags}`", len(changes), f"{known}, {day}", off]


def main(argv: list[str] | None = None) -> None:
    if not (data := parser_for(__doc__).parse_args(argv).data):
        print("This needs --data.")
        return
    header = ["Recording", "Flags", "Alerts", "Known event", "Days to the nearest change"]
    table(header, (row(data, *recording) for recording in RECORDINGS))


if __name__ == "__main__":
    main()
