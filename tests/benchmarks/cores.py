"""What `wfstream compare` gains from a second core. Run it on an idle machine."""

import subprocess
import sys
import time

from wfstream.experiments.executors.pool import usable_cores

CASES = {
    "Small: 20 compiled runs of 100,000 requests": ("compiled", 100_000),
    "20 compiled runs of 10 million requests": ("compiled", 10_000_000),
    "20 SimPy runs of 100,000 requests": ("simpy", 100_000),
}


def compare(engine, requests, jobs):
    """Seconds on the wall, start-up included, and what the command printed."""
    command = "-m wfstream compare synthetic -l ucb-greedy -l exp2-greedy --replicates 10 --json"
    options = f"--engine {engine} --requests {requests} --jobs {jobs}"
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, *command.split(), *options.split()])
    return time.perf_counter() - began, printed


def main():
    if usable_cores() < 2:
        sys.exit("This needs two cores.")
    print("| Work | One job, s | Two jobs, s | Gain |\n|---|---|---|---|")
    for name, (engine, requests) in CASES.items():
        compare(engine, 100, jobs=1)  # fills the cache of kernels
        (one, alone), (two, together) = (compare(engine, requests, jobs) for jobs in (1, 2))
        assert alone == together
        print(f"| {name} | {one:.1f} | {two:.1f} | {one / two:.2f} |", flush=True)


if __name__ == "__main__":
    main()
