"""Time and peak memory of reading a million requests: python -m tests.benchmarks.logs [REQUESTS]

Each request goes down ten lines. The peer only unpacks the same file, and gives its lines to `json.loads`.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.usage import python_usage, wfstream_usage
from tests.data.logs import samples

FLOORS = (20, 15, 12, 10, 8, 6, 5, 4, 3, 2)
LINES = tuple(zip(["beacon", "atlas", "cobalt"] * 4, FLOORS, strict=False))
DISTINCT = 5000  # requests, which the log repeats
PEER = "import gzip, json, sys\nfor line in gzip.open(sys.argv[1]): json.loads(line)"
VENDORS = {"MAX": samples.flutter_max, "AdMob": samples.android_admob, "Bidon": samples.bidon}


def write_log(path, vendor, requests):
    lines = "".join(json.dumps(vendor(calls)) + "\n" for calls in samples.day(DISTINCT, lines=LINES))
    frame = gzip.compress(lines.encode(), 4)
    with path.open("wb") as file:
        for _ in range(requests // DISTINCT):
            file.write(frame)


def measure(vendor, requests, commands, folder):
    log = Path(folder, "log.jsonl.gz")
    write_log(log, VENDORS[vendor], requests)
    peer_seconds = python_usage("-c", PEER, log).cpu_seconds
    outputs = {"convert": Path(folder, "events.jsonl.zst"), "fit": Path(folder, "market.toml")}
    for command in commands:
        flags = ["-o", outputs[command], "--force"] if command in outputs else []
        _, seconds, megabytes = wfstream_usage(command, log, *flags)
        figures = f"{requests:,} | {seconds:.0f} | {seconds / peer_seconds:.1f} | {megabytes:.0f}"
        print(f"| {vendor} | `{command}` | {figures} |", flush=True)


def main(requests=1_000_000):
    print("| Log | Command | Requests | CPU seconds | Times the peer | Peak MiB |\n|---|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for size in (requests // 10, requests):
            measure("MAX", size, ["convert", "advise", "fit"], folder)
            for vendor in ("AdMob", "Bidon"):
                measure(vendor, size, ["convert"], folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
