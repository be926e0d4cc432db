"""Replay beside only parsing the same file; what more cores gain; and the time that commands take to start."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks.common import parser_for, table
from benchmarks.daemon import lines_of
from benchmarks.edge_log import least_cpu_seconds
from benchmarks.feeds import mesh
from graphcpm.adapters.common.workers import usable_cores
from graphcpm.adapters.formats.recordings import read_recordings
from graphcpm.adapters.pipeline import Pipeline
from graphcpm.adapters.settings.config import load_config
from graphcpm.monitor.generators.block_model import BlockModel


def beside_parsing(name: str, path: Path, assignments: list[str], repeats: int) -> list[str]:
    """In CPU time, in one process. The first run loads the kernels, so it is never the quickest."""
    config = load_config(None, assignments)

    def parse() -> None:
        with path.open(newline="") as file:
            deque(csv.reader(file) if path.suffix == ".csv" else map(json.loads, file), maxlen=0)

    def replay() -> None:
        pipeline = Pipeline(config.geometry())
        deque(map(pipeline.feed, read_recordings([str(path)], config)), maxlen=0)

    parsing, whole = least_cpu_seconds([parse, replay], repeats)
    graphs = sum(1 for _ in read_recordings([str(path)], config))
    return [name, f"{graphs / whole:,.0f}", f"{whole / parsing:.1f}"]


def feeds(path: Path, quick: bool) -> Iterator[tuple[str, Path, list[str]]]:
    graphs, days = (1000, 3) if quick else (10_000, 9)
    for name, persistence in (("Independent graphs", 0.0), ("Persistent edges", 0.6)):
        path.write_bytes(b"".join(lines_of(BlockModel(persistence=persistence), graphs)))
        yield f"{name}, beside `json.loads`", path, []
    for name, calls, more in (("1,000 calls", 1000, []), ("150 calls, `period = 288`", 150, ["detector.period=288"])):
        mesh(0, calls, days).rows.to_csv(log := path.with_suffix(".csv"), index=False)
        yield f"Mesh of {name}, beside `csv.reader`", log, ["input.snapshot=5m", *more]


def seconds_of(*words: str | Path, cores: int | None = None, **environment: str) -> float:
    """On the clock, start-up included."""
    allowed, started = os.sched_getaffinity(0), time.perf_counter()
    os.sched_setaffinity(0, islice(allowed, cores))
    try:
        command = [sys.executable, "-m", "graphcpm", *words]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    finally:
        os.sched_setaffinity(0, allowed)
    return time.perf_counter() - started


def on_more_cores(path: Path, command: str, streams: int, length: int) -> list[str]:
    path.write_bytes(b"".join(lines_of(BlockModel(), streams * length, streams)))
    one, every = seconds_of(command, path, cores=1), seconds_of(command, path)
    return [f"`{command}`, {streams} × {length:,} graphs", f"{one:.1f}", f"{every:.1f}", f"{one / every:.2f}"]


def starts(path: Path, quick: bool) -> Iterator[list[str]]:
    path.write_bytes(b"".join(lines_of(BlockModel(), 300)))
    yield ["`--help`", f"{min(seconds_of('--help') for _ in range(2)):.2f}"]
    yield ["`replay` of 300 graphs, warm", f"{min(seconds_of('replay', path) for _ in range(2)):.2f}"]
    if not quick:
        yield ["The same, cold", f"{seconds_of('replay', path, NUMBA_CACHE_DIR=str(path.with_name('cache'))):.0f}"]


def main(argv: list[str] | None = None) -> None:
    quick = parser_for(__doc__).parse_args(argv).quick
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "feed.jsonl")
        rows = (beside_parsing(*feed, repeats=2 if quick else 3) for feed in feeds(path, quick))
        table(["Feed", "Graphs a second", "Replay / parsing alone"], rows)
        table(["Start", "Seconds"], starts(path, quick))
        full = ("replay", 1, 50_000), ("replay", 20, 2500), ("scan", 20, 500)
        sizes = (("replay", 4, 500), ("scan", 4, 400)) if quick else full
        seconds_of("scan", path)  # fills the cache of kernels
        header = ["Command", "Seconds on one core", f"On {usable_cores()}", "Times faster"]
        table(header, (on_more_cores(path, *size) for size in sizes))


if __name__ == "__main__":
    main()
