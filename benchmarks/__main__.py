"""Runs every benchmark, or those named, each in a process of its own."""

import subprocess
import sys
import time

from benchmarks.common import parser_for

SPEED = ["peer_speed", "replay", "decoding", "edge_log", "prometheus", "daemon", "alignment", "scaling", "sizing"]
SPEED += ["alerts", "traces", "cluster", "soak"]
ACCURACY = ["incidents", "local_false_alarms", "delay", "false_alarms", "kills", "scan_level", "bounds", "reproduction"]
ACCURACY += ["recordings"]

parser = parser_for(__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(SPEED + ACCURACY)}")
options = parser.parse_args()
flags = ["--data", str(options.data)] * bool(options.data) + ["--quick"] * options.quick
failed = []
for name in options.names or SPEED + ACCURACY:
    print(f"\n## {name}\n", flush=True)
    started = time.monotonic()
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *flags]).returncode:
        failed.append(name)
    print(f"\n{name} took {time.monotonic() - started:,.0f} s.", flush=True)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
