"""Wall time of short commands, with a cold and a warm kernel cache, beside importing Numba alone."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict

ROUNDS = 5
PEER = "`import numba`"
RUN = ["-m", "wfstream", "run", "synthetic", "--requests", "100"]
CASES = {
    PEER: ["-c", "import numba"],
    "`--help`": ["-m", "wfstream", "--help"],
    "100 requests, `ucb-greedy`": [*RUN, "-l", "ucb-greedy"],
    "100 requests, `ucb-greedy`, compiled": [*RUN, "-l", "ucb-greedy", "--engine", "compiled"],
    "100 requests, `thompson`": RUN,
}


def seconds(arguments, folder):
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def cold_and_warm():
    """Each case's times. The peer is timed beside each, since a machine's speed drifts within a minute."""
    cold, warm = defaultdict(list), defaultdict(list)
    for _ in range(ROUNDS):
        for name, arguments in CASES.items():
            with tempfile.TemporaryDirectory() as folder:
                cold[name].append(seconds(arguments, folder))
                for each in (PEER, name) * 3:
                    warm[each].append(seconds(CASES[each], folder))
    return cold, warm


if __name__ == "__main__":
    cold, warm = ({name: statistics.median(each[name]) for name in CASES} for each in cold_and_warm())
    print("| Command | First time, s | To `import numba` | Warm, s | To `import numba` |")
    print("|---|--:|--:|--:|--:|")
    for name in CASES:
        figures = (f"{each[name]:.2f} | {each[name] / warm[PEER]:.1f}" for each in (cold, warm))
        print(f"| {name} | {' | '.join(figures)} |")
