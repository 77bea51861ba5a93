"""What the checks of learners and of networks share: a small market, and the trial of a plug-in in one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wfstream.errors import PluginError
from wfstream.events import Event
from wfstream.scenario.model import Scenario

# A small version of the paper's synthetic market: one slot, instant answers, and no limits.
BASIC_MARKET: dict[str, Any] = {
    "requests": 600,
    "prices": {"min": 0, "max": 1, "count": 11},
    "networks": {
        "high": {"valuation": {"kind": "beta", "a": 5, "b": 2}},
        "low1": {"valuation": {"kind": "beta", "a": 2, "b": 5}},
        "low2": {"valuation": {"kind": "beta", "a": 2, "b": 5}},
    },
}
FEATURES: dict[str, Any] = {
    "country": {"values": ["US", "DE", "IN"], "scales": [1.5, 1.0, 0.3]},
    "history": {"effect": 0.3},
}


class MarketCheck(NamedTuple):
    """A `MarketCheck` is a market that tries one thing, with the likely fix for a failure there."""

    feature: str
    likely_fix: str
    scenario: Scenario


def try_market(
    check: MarketCheck, play: Callable[[Scenario], Sequence[Event]], error_type: type[PluginError]
) -> Sequence[Event]:
    """Check that `play` gets through a market and does the same when run again, and return its events."""
    try:
        first_run = play(check.scenario)
        second_run = play(check.scenario)
    except error_type as error:
        message = f"With {check.feature}: {error}\nLikely fix: {check.likely_fix}"
        raise error_type(message, error.trace) from error
    if first_run != second_run:
        raise error_type(
            f"With {check.feature}: two runs with one seed differ.\n"
            "Likely fix: take all randomness from the rng that __init__ receives, "
            "not from random, numpy.random or the clock, and keep no state on the class."
        )
    return first_run
