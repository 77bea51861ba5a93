"""Counter-based random numbers: a draw depends on a key and a counter, and on nothing drawn before."""

import hashlib
import json
import math

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.kernels.jit import inline_kernel, kernel


def stream_key(seed: int, *names: str | int) -> int:
    """Derive the key of the stream that a seed and some names identify."""
    digest = hashlib.blake2b(json.dumps([seed, *names]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@inline_kernel
def mix(key: int, counter: int) -> int:
    """Return output number `counter` of SplitMix64 (Steele, Lea and Flood, 2014), seeded with `key`."""
    bits = np.uint64(np.int64(key)) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inline_kernel
def uniform(key: int, counter: int) -> float:
    """Draw a number strictly between 0 and 1."""
    return ((mix(key, counter) & 0xFFFFFFFFFFFFF) + 0.5) * 2.0**-52


@inline_kernel
def normal(key: int, counter: int) -> float:
    """Draw from the standard normal distribution, by the Box-Muller transform."""
    radius = math.sqrt(-2.0 * math.log(uniform(key, counter)))
    return radius * math.cos(2.0 * math.pi * uniform(~key, counter))


@inline_kernel
def next_uniform(stream: Ints) -> float:
    """Take the next draw of a stream that is kept as `[key, counter]`."""
    stream[1] += 1
    return uniform(stream[0], stream[1])


def uniform_draws(counters: Ints, seed: int, *names: str) -> Floats:
    """Draw a uniform number for each counter, from the stream that a seed and some names identify."""
    draws = np.empty(len(counters))
    fill_uniform(stream_key(seed, *names), counters, draws)
    return draws


@kernel
def fill_uniform(key: int, counters: Ints, draws: Floats) -> None:
    """Write the uniform draw of each counter into `draws`."""
    for index in range(len(counters)):
        draws[index] = uniform(key, counters[index])
