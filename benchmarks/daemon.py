"""The daemon, with checkpoints, beside replay on the same graphs; and the time from a graph to its alert."""

import json
import resource
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count, cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.common import parser_for
from graphcpm.monitor.generators.block_model import BlockModel
from graphcpm.monitor.generators.regimes import with_changes
from tests.support.daemon import COMMAND, Process, append, free_port, settings, until
from tests.support.kafka import tansu

SOURCES = ("file", "socket", "kafka")
PACE = 500
"""Graphs a second while latency is measured."""
Send = Callable[[list[bytes]], None]


def lines_of(graphs: Iterator[dict], total: int, streams: int = 1) -> list[bytes]:
    names = cycle(f"s{number}" for number in range(streams))
    return [json.dumps({"stream": next(names), **graph}).encode() + b"\n" for graph in islice(graphs, total)]


def marker(name: str) -> bytes:
    """A stream of one graph, whose arrival shows that all before it is done."""
    return json.dumps({"stream": name, "nodes": [], "edges": []}).encode() + b"\n"


@contextmanager
def daemon_on(kind: str, **sections: object) -> Iterator[tuple[Process, Send]]:
    """A ready daemon with default settings, and the way to send it lines."""
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        chosen = settings(folder, detector={}, state={"checkpoint_every": 1}, **sections)
        if kind == "socket":
            chosen["sources"] = [{"type": "socket", "listen": f":{port}"}]
        if kind == "kafka":
            broker = stack.enter_context(tansu())
            broker.create("graphs")
            chosen["sources"] = [broker.source("graphs", **{"session.timeout.ms": 30_000})]
        daemon = stack.enter_context(Process(folder, chosen, stdout=subprocess.PIPE)).wait_until_ready()
        if kind == "socket":
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        send: Send = {
            "file": lambda lines: append(folder / "feed.jsonl", lines),
            "socket": lambda lines: client.sendall(b"".join(lines)),
            "kafka": lambda lines: broker.send("graphs", lines),
        }[kind]
        send([marker("warm")])
        until(lambda: daemon.received("warm"))
        yield daemon, send


def daemon_seconds(kind: str, lines: list[bytes]) -> tuple[float, float]:
    """Elapsed and CPU. A file and a topic are filled while the daemon is suspended, so that only reading counts."""
    with daemon_on(kind) as (daemon, send):
        cpu = daemon.cpu_seconds
        if kind != "socket":
            daemon.process.send_signal(signal.SIGSTOP)
        send([marker("first"), *lines, marker("last")])
        daemon.process.send_signal(signal.SIGCONT)
        ended = until(lambda: daemon.received("last"), 1200, 0.25)
        return ended - daemon.received("first"), daemon.cpu_seconds - cpu


def replay_seconds(lines: list[bytes]) -> tuple[float, float]:
    """Elapsed and CPU, less those of starting up."""

    def spent(some: list[bytes]) -> np.ndarray:
        with tempfile.NamedTemporaryFile(suffix=".jsonl") as file:
            append(Path(file.name), some)
            before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run([*COMMAND, "replay", file.name], check=True, capture_output=True)
            return np.subtract((time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])), before)

    starting = np.minimum(spent(lines[:100]), spent(lines[:100]))
    elapsed, cpu = spent(lines) - starting
    return elapsed, cpu


def alert_delays(kind: str, lines: list[bytes]) -> list[float]:
    """Seen from outside: from before a graph is sent until its alert is read from the daemon's standard output."""
    sent: list[float] = []
    delays: list[float] = []
    with daemon_on(kind, sinks=[{"type": "stdout", "events": ["change"]}]) as (daemon, send):

        def listen() -> None:
            for line in daemon.process.stdout:
                delays.append(time.perf_counter() - sent[json.loads(line)["detected"]["index"]])

        listener = threading.Thread(target=listen)
        listener.start()
        started = time.perf_counter()
        while len(sent) < len(lines):
            due = lines[len(sent) : int((time.perf_counter() - started) * PACE)]
            sent += [time.perf_counter()] * len(due)
            send(due)
            time.sleep(0.005)
        send([marker("last")])
        until(lambda: daemon.received("last"), 600, 0.25)
        daemon.terminate()
        listener.join()
    return delays


def main(argv: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--streams", type=int, default=1, help="streams that share the graphs of the speed test")
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=SOURCES)
    options = parser.parse_args(argv)
    total, changes = (5000, 10) if options.quick else (30_000, 40)
    steady = lines_of(BlockModel(), total, options.streams)
    regimes = [{"inside": 0.1, "across": 0.3}, {"inside": 0.3, "across": 0.1}]
    changing = lines_of(with_changes(BlockModel(), count(150, 150), regimes), 150 * changes + 100)
    replay, replay_cpu = replay_seconds(steady)
    print(f"{total:,} graphs of 40 nodes and about 160 edges; alerts on {changes} changes at {PACE} graphs/s.\n")
    print("| Input | Graphs/s | Time / replay | CPU / replay | Alerts | Median delay, ms | Longest, ms |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    print(f"| replay | {total / replay:,.0f} | 1 | 1 | | | |", flush=True)
    for kind in options.sources:
        (elapsed, cpu), delays = daemon_seconds(kind, steady), alert_delays(kind, changing)
        median, high = 1000 * np.percentile(delays, [50, 100])
        speed = f"{total / elapsed:,.0f} | {elapsed / replay:.2f} | {cpu / replay_cpu:.2f}"
        print(f"| {kind} | {speed} | {len(delays)} | {median:.0f} | {high:.0f} |", flush=True)


if __name__ == "__main__":
    main()
