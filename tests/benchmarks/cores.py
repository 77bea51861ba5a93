"""What `wfstream compare` gains from a second core. Run it on an idle machine."""

import subprocess
import sys
import time

from wfstream.experiments.executors.pool import usable_cores

# The engine, the requests of a run, and the timings to take the least of. Start-up alone varies by a third.
CASES = {
    "Small: 20 compiled runs of 100,000 requests": ("compiled", 100_000, 9),
    "20 compiled runs of 10 million requests": ("compiled", 10_000_000, 2),
    "20 SimPy runs of 100,000 requests": ("simpy", 100_000, 2),
}


def time_compare(engine, requests, jobs):
    """Run the command, and return the seconds that it took, start-up included, and what it printed."""
    command = "-m wfstream compare synthetic -l ucb-greedy -l exp2-greedy --replicates 10 --json"
    options = f"--engine {engine} --requests {requests} --jobs {jobs}"
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, *command.split(), *options.split()])
    return time.perf_counter() - began, printed


def main():
    if usable_cores() < 2:
        sys.exit("This needs two cores.")
    print("| Work | One job, s | Two jobs, s | Gain |\n|---|---|---|---|")
    for name, (engine, requests, timings) in CASES.items():
        time_compare(engine, 100, jobs=1)  # fills the cache of kernels
        seconds = {1: [], 2: []}
        outputs = set()
        for jobs in [1, 2] * timings:  # in turns, so that a slow spell of the machine falls on both
            taken, printed = time_compare(engine, requests, jobs)
            seconds[jobs].append(taken)
            outputs.add(printed)
        assert len(outputs) == 1
        one_job, two_jobs = min(seconds[1]), min(seconds[2])
        print(f"| {name} | {one_job:.1f} | {two_jobs:.1f} | {one_job / two_jobs:.2f} |", flush=True)


if __name__ == "__main__":
    main()
