"""Edge-log replay beside `csv.reader` alone on the same file, in CPU time."""

import csv
import tempfile
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import parser_for
from graphcpm.adapters.common.records import Record
from graphcpm.adapters.formats.recordings import read_recordings
from graphcpm.adapters.pipeline import Pipeline
from graphcpm.adapters.settings.config import Config, load_config

START = 1_772_359_200
SERVICES, CALLS = 40, 160


def least_cpu_seconds(works: list[Callable[[], object]], repeats: int) -> list[float]:
    """The works take turns, so that a busy spell of the machine does not fall on one of them alone."""
    least = [float("inf")] * len(works)
    for _ in range(repeats):
        for position, work in enumerate(works):
            start = time.process_time()
            work()
            least[position] = min(least[position], time.process_time() - start)
    return least


def write_log(path: Path, rows: int, per_minute: int, shuffled: bool) -> None:
    rng = np.random.default_rng(0)
    seconds = START + np.sort(rng.integers(0, rows // per_minute * 60, rows))
    ends = rng.integers(0, SERVICES, (CALLS, 2))[rng.integers(0, CALLS, rows)]
    columns = {
        "time": np.datetime_as_string(seconds.astype("M8[s]"), timezone="UTC"),
        "source": np.char.add("service-", ends[:, 0].astype(str)),
        "target": np.char.add("service-", ends[:, 1].astype(str)),
        "bytes": rng.lognormal(8, 1, rows).astype(int),
        "latency": rng.lognormal(3, 0.5, rows).round(2),
        "method": rng.choice(["GET", "POST"], rows, p=[0.9, 0.1]),
    }
    order = rng.permutation(rows) if shuffled else slice(None)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(column[order].tolist() for column in columns.values()), strict=True))


def measure(path: Path, config: Config, repeats: int) -> list[float]:
    def csv_alone() -> None:
        with path.open(newline="") as file:
            deque(csv.reader(file), maxlen=0)

    def read() -> None:
        deque(read_recordings([str(path)], config), maxlen=0)

    def replay() -> None:
        pipeline = Pipeline(config.geometry())
        for item in read_recordings([str(path)], config):
            if isinstance(item, Record):
                pipeline.feed(item)

    return least_cpu_seconds([csv_alone, read, replay], repeats)


def main(argv: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    quick = parser.parse_args(argv).quick
    rows = 40_000 if quick else 1_000_000
    cases = {  # rows a minute, shuffled
        "In order": (2000, False),
        "Shuffled": (2000, True),
        "In order, quieter": (200, False),
    }
    config = load_config(None, ["input.snapshot=1m"])
    print(f"{rows:,} rows of {CALLS} calls among {SERVICES} services, with ISO times, two numbers and a label.\n")
    print("| Log | Rows per graph | Replay, rows/s | Reading / csv.reader | Replay / csv.reader |")
    print("|---|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, case in cases.items():
            write_log(path := Path(folder, "calls.csv"), rows, *case)
            alone, read, replay = measure(path, config, 2 if quick else 3)
            print(f"| {name} | {case[0]:,} | {rows / replay:,.0f} | {read / alone:.2f} | {replay / alone:.2f} |")


if __name__ == "__main__":
    main()
