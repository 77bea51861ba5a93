"""Measures the time and the peak memory of a command."""

import subprocess
import sys
from typing import NamedTuple

# A child's peak memory is never below its parent's, so a small process starts the one that is measured.
LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)"""


class Usage(NamedTuple):
    output: str
    cpu_seconds: float
    peak_mib: float


def python_usage(*arguments, **options):
    """Run Python with these arguments. The options are those of `subprocess.run`."""
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout
    output, _, figures = printed.rstrip().rpartition("\n")
    return Usage(output, *map(float, figures.split()))


def wfstream_usage(*arguments, **options):
    return python_usage("-m", "wfstream", *arguments, **options)
