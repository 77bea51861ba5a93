"""Buyers in one slot tend to be alike, so what one buyer's floors show says something of the others.

Each trait of a buyer is standard normal. Between buyers it has a correlation, which is learned from the slot.
"""

import numpy as np

from wfstream.fit.advising.shapes import Indices
from wfstream.scenario.distributions import Floats

_LEVEL_CORRELATIONS = (0.0, 0.6, 0.85, 0.93, 0.97, 0.99)  # equally likely, for the first trait
_OTHER_CORRELATIONS = (0.0, 0.4, 0.7, 0.85, 0.95)
_SWEEPS = 50


def draw_alike(traits: Floats, draws: int, rng: np.random.Generator) -> Indices:
    """[buyer, draw] picks from each buyer's candidates, whose traits are [buyer, trait, candidate].

    Each draw is a Markov chain of its own, which proposes a candidate or a correlation at random.
    """
    buyers, kinds, candidates = traits.shape

    by_candidate = np.ascontiguousarray(traits.transpose(0, 2, 1))

    def random_correlations() -> Floats:
        others = rng.choice(_OTHER_CORRELATIONS, (draws, kinds - 1))
        return np.hstack([rng.choice(_LEVEL_CORRELATIONS, (draws, 1)), others])

    def log_ratio(total: Floats, squares: Floats, correlations: Floats) -> Floats:
        """[draw, trait] of the buyers' joint density to what it would be if they were independent."""
        apart, together = 1 - correlations, 1 + (buyers - 1) * correlations
        distance = (squares - correlations * total**2 / together) / apart
        return np.asarray((squares - distance - (buyers - 1) * np.log(apart) - np.log(together)) / 2)

    picks, correlations = rng.integers(candidates, size=(buyers, draws)), random_correlations()
    if buyers == 1:
        return picks
    held = np.take_along_axis(by_candidate, picks[..., None], axis=1)
    for _ in range(_SWEEPS):
        total, squares, proposed = held.sum(axis=0), (held**2).sum(axis=0), random_correlations()
        rise = log_ratio(total, squares, proposed) - log_ratio(total, squares, correlations)
        correlations = np.where(rise > -rng.exponential(size=rise.shape), proposed, correlations)
        # Between two candidates only these two coefficients of `log_ratio` matter.
        on_squares = correlations / (1 - correlations) / 2
        on_total = on_squares / (1 + (buyers - 1) * correlations)
        offers, bars = rng.integers(candidates, size=picks.shape), -rng.exponential(size=picks.shape)
        for buyer, (pick, old, bar) in enumerate(zip(offers, held, bars, strict=True)):
            new = by_candidate[buyer].take(pick, axis=0)
            step = new - old
            rises = np.einsum("dt,dt->d", step, on_total * (2 * total + step) - on_squares * (new + old))
            taken = np.flatnonzero(rises > bar)
            picks[buyer, taken], old[taken] = pick[taken], new[taken]
            total[taken] += step[taken]
    return picks
