"""Buyers in one slot tend to be alike, so what one buyer's floors show says something of the others.

A slot has a market, which favours some kinds of buyer, and a common level, which buyers follow more or less
closely. Given those, buyers are independent, so every combination can be weighed by all the buyers' counts.
"""

import itertools

import numpy as np

from wfstream.arrays import Floats, Indices

_LEVEL_CORRELATIONS = (0.0, 0.75, 0.92, 0.97, 0.995)  # equally likely
_LEVELS, _COMMON_LEVELS = np.linspace(-4, 4, 121), np.linspace(-3, 3, 49)
_ODD_LEVEL, _ODD_KIND = 1e-4, 0.03  # the chances that a buyer ignores the common level, and its market
_SLOTS = 100  # the combinations that are drawn


def draw_alike(
    levels: Floats, kinds: Indices, markets: Floats, draws: int, rng: np.random.Generator
) -> Indices:
    """[buyer, draw] picks from each buyer's candidates, whose levels and kinds are [buyer, candidate].

    Levels are standard normal before anything is observed. `markets` are equally likely rows of `favouring`.
    """
    if len(levels) == 1:
        return rng.integers(levels.shape[1], size=(1, draws))
    steps = np.searchsorted((_LEVELS[1:] + _LEVELS[:-1]) / 2, levels)
    pulls, prior = _pulls()
    chances = np.tile(prior, (len(markets), 1))
    for kind, step in zip(kinds, steps, strict=True):
        counts = np.zeros((markets.shape[1], len(_LEVELS)))
        np.add.at(counts, (kind, step), 1)
        chances *= markets @ counts @ pulls.T
        chances /= chances.sum()
    drawn = np.searchsorted(chances.cumsum(), (np.arange(_SLOTS) + 0.5) / _SLOTS)
    market, pull = np.unravel_index(drawn, chances.shape)
    slots, picks = np.arange(draws) % _SLOTS, []
    for kind, step in zip(kinds, steps, strict=True):
        weights = markets[market].take(kind, axis=1) * pulls[pull].take(step, axis=1)
        ends = (weights / weights.sum(axis=1, keepdims=True)).cumsum()  # each slot's row adds 1
        picks.append(ends[:-1].searchsorted(slots + rng.random(draws)) % len(kind))
    return np.array(picks)


def favouring(allowed: Floats, prior: Floats) -> Floats:
    """[market, kind] how many times likelier than by its prior a kind is, where only some are allowed."""
    return np.asarray((1 - _ODD_KIND) * allowed / (allowed @ prior)[:, None] + _ODD_KIND)


def _pulls() -> tuple[Floats, Floats]:
    """For each correlation and common level, how many times likelier it makes each level; and its prior."""
    correlation, common = np.array(list(itertools.product(_LEVEL_CORRELATIONS, _COMMON_LEVELS))).T[..., None]
    distance = (_LEVELS - np.sqrt(correlation) * common) ** 2 / (1 - correlation)
    ratios = np.exp((_LEVELS**2 - distance) / 2) / np.sqrt(1 - correlation)
    return ratios + _ODD_LEVEL, np.exp(-(common[:, 0] ** 2) / 2)
