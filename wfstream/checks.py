"""The contract checks that every learner, ours or a user's, should pass."""

import warnings
from typing import Any

from wfstream.engines.simulation import Simulation, learner_for
from wfstream.errors import LearnerError
from wfstream.events import Event, Request
from wfstream.learners.registry import LearnerSource, ReadyLearner
from wfstream.learners.state import can_save, state_of
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import parse_scenario

_SLOW = {"kind": "exponential", "mean": 0.2}
_PLAIN: dict[str, Any] = {
    "requests": 600,
    "prices": {"min": 0, "max": 1, "count": 11},
    "networks": {
        name: {"valuation": {"kind": "beta", "a": a, "b": 7 - a}}
        for name, a in (("high", 5), ("low1", 2), ("low2", 2))
    },
}


def _markets() -> list[tuple[str, str, Scenario]]:
    """What each market tries, and the likely fix for a learner that fails there first."""
    plain = parse_scenario(_PLAIN)
    slow = plain.replace(networks={name: {"latency": _SLOW} for name in plain.networks})
    dear = {"valuation": {"kind": "lognormal", "median": 8, "sigma": 0.6}}
    return [
        (
            "the paper's market",
            "Accept (setting, rng) in __init__, and return a list of Line from propose.",
            plain,
        ),
        (
            "other names and prices",
            "Take buyers and prices from setting, and assume neither their number nor their scale.",
            parse_scenario({"requests": 300, "prices": [2, 5, 9, 20], "networks": {"甲": dear, "b c": dear}}),
        ),
        (
            "several slots",
            "Take slots from setting.slots. Only Request events carry one, so remember it by event.request.",
            plain.replace(slots={"top": {"weight": 2}, "side": {}}),
        ),
        (
            "overlapping requests",
            "Answers to earlier requests arrive after later ones are proposed: keep notes by event.request.",
            slow.replace(traffic={"rate": 100}),
        ),
        (
            "timeouts and impatient visitors",
            "An offer may end in Timeout or Abandoned, and Late may follow the end of its request.",
            slow.replace(
                traffic={"rate": 100, "patience": {"kind": "exponential", "mean": 1}},
                publisher={"offer_timeout": 0.3},
            ),
        ),
        (
            "bidders and aggregators",
            "Bid and Sold may name one of setting.bidders, and lines below the best bid are not called.",
            plain.replace(
                networks={"high": {"role": "bidder", "fee": 0.1}},
                aggregators={"both": {"members": ["low1", "low2"]}},
            ),
        ),
    ]


def check_learner(learner: LearnerSource) -> None:
    """Run a learner's class or name through small markets, and raise `LearnerError` with the likely fix.

    Ignoring `max_lines` is only a warning, since many scenarios set none.
    """
    if not isinstance(learner, str | type) and hasattr(learner, "propose"):
        raise LearnerError("check_learner builds a learner many times. Pass the class, not an object.")
    for label, fix, scenario in _markets():
        try:
            first = _play(scenario, learner_for(scenario, learner))
        except LearnerError as error:
            raise LearnerError(f"With {label}: {error}\nLikely fix: {fix}", error.trace) from error
        if first != _play(scenario, learner_for(scenario, learner)):
            raise LearnerError(
                f"With {label}: two runs with one seed differ.\nLikely fix: take all randomness from the rng "
                "that __init__ receives, not from random, numpy.random or the clock, "
                "and keep no state on the class."
            )
    plain = parse_scenario(_PLAIN)
    _check_state(plain, learner)
    try:
        tight = plain.replace(publisher={"max_lines": 2})
        _play(tight, learner_for(tight, learner))
    except LearnerError as error:
        warnings.warn(
            f"It cannot run where lines are limited: keep to setting.limits.max_lines. ({error})",
            stacklevel=2,
        )


def _play(scenario: Scenario, learner: ReadyLearner) -> list[Event]:
    return [event for event in Simulation(scenario, learner).events() if isinstance(event, Request)]


def _check_state(scenario: Scenario, source: LearnerSource) -> None:
    original, restored = learner_for(scenario, source), learner_for(scenario, source)
    if not can_save(original):
        return
    state_of(original)
    _play(scenario, original)
    restored.set_state(state_of(original))
    if _play(scenario, original) != _play(scenario, restored):
        raise LearnerError(
            "A learner restored from its saved state goes on differently.\nLikely fix: have get_state "
            "return all that it learned, and rng.bit_generator.state if it draws. "
            "JSON turns tuples into lists, and keys into text."
        )
