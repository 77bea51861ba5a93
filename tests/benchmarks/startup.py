"""Wall time of short commands, with a cold and a warm kernel cache, beside importing Numba alone."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

RUN = ["-m", "wfstream", "run", "synthetic", "--requests", "100"]
CASES = {
    "`import numba`": ["-c", "import numba"],
    "`--help`": ["-m", "wfstream", "--help"],
    "100 requests, `ucb-greedy`": [*RUN, "-l", "ucb-greedy"],
    "100 requests, `ucb-greedy`, compiled": [*RUN, "-l", "ucb-greedy", "--engine", "compiled"],
    "100 requests, `thompson`": RUN,
}


def seconds(arguments, folder):
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    print("| Command | First time, s | To `import numba` | Warm, s | To `import numba` |")
    print("|---|--:|--:|--:|--:|")
    peer = None
    for name, arguments in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            cold, *later = (seconds(arguments, folder) for _ in range(8))
        warm = statistics.median(later)
        peer = peer or warm
        print(f"| {name} | {cold:.2f} | {cold / peer:.1f} | {warm:.2f} | {warm / peer:.1f} |")
