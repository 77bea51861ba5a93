"""Peak memory and CPU time of run and replay at ten times the input, with overlap and timeouts."""

import tempfile

import wfstream as wf
from tests.benchmarks.usage import wfstream_usage

SIZES = (100_000, 1_000_000)


def main(folder):
    scenario = wf.load_scenario("ipinyou")
    slow = {
        name: {"latency": {"kind": "lognormal", "median": 0.15, "sigma": 0.8}} for name in scenario.networks
    }
    busy = scenario.replace(networks=slow, traffic={"rate": 1000}, publisher={"offer_timeout": 0.5})
    wf.save_scenario(busy, f"{folder}/busy.toml")
    commands = {
        "`run`": lambda n: (
            "run",
            "busy.toml",
            "-l",
            "ucb-greedy",
            "--requests",
            f"{n}",
            "--log",
            f"{n}.jsonl.zst",
        ),
        "`replay`": lambda n: ("replay", f"{n}.jsonl.zst"),
    }
    print("| Command | CPU s, 100k | CPU s, 1M | Ratio | Peak MB, 100k | Peak MB, 1M | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, command in commands.items():
        _, (_, time, memory), (_, more_time, more_memory) = (
            wfstream_usage(*command(n), cwd=folder) for n in (100, *SIZES)
        )
        print(
            f"| {name} | {time:.1f} | {more_time:.1f} | {more_time / time:.1f} "
            f"| {memory:.0f} | {more_memory:.0f} | {more_memory / memory:.2f} |"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
