"""The contract checks that every learner, ours or a user's, should pass."""

import warnings

from wfstream.checks.markets import BASIC_MARKET, FEATURES, MarketCheck, try_market
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.errors import LearnerError
from wfstream.events import Request
from wfstream.learners.registry import LearnerSource, ReadyLearner
from wfstream.learners.state import can_save, state_of
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import parse_scenario


def check_learner(learner: LearnerSource) -> None:
    """Run a learner through small markets, and raise an error if it breaks the learner's contract.

    The markets have other names and price scales, several slots, overlapping requests, timeouts, bidders,
    aggregators, features and bidders' floors. Two runs with one seed must agree, and a saved state must
    restore the learner. Ignoring `max_lines` gives only a warning, since many scenarios set none.

    Args:
        learner: A `Learner` class, or a name as on the command line, such as `"mine.py:Mine"`. An object
            is refused, since each check needs a new learner.

    Raises:
        LearnerError: A check failed. The message says which, and names the likely fix.

    Example:
        >>> import wfstream as wf
        >>> class FirstBuyer(wf.Learner):
        ...     def propose(self, request):
        ...         return [wf.Line(self.setting.buyers[0], self.setting.prices[1])]
        >>> wf.check_learner(FirstBuyer)  # passes, and so says nothing
    """
    if not isinstance(learner, str | type) and hasattr(learner, "propose"):
        raise LearnerError("check_learner builds a learner many times. Pass the class, not an object.")
    basic = parse_scenario(BASIC_MARKET)
    for check in _market_checks(basic):
        try_market(check, lambda market: _proposals(market, learner_for(market, learner)), LearnerError)
    _check_saved_state(basic, learner)
    _check_line_limit(basic, learner)


def _market_checks(basic: Scenario) -> list[MarketCheck]:
    """Vary the basic market in one way at a time, the simplest first."""
    latency = {"kind": "exponential", "mean": 0.2}
    slow = basic.replace(networks={name: {"latency": latency} for name in basic.networks})
    high_paying = {"valuation": {"kind": "lognormal", "median": 8, "sigma": 0.6}}
    return [
        MarketCheck(
            "the paper's market",
            "Accept (setting, rng) in __init__, and return a list of Line from propose.",
            basic,
        ),
        MarketCheck(
            "other names and prices",
            "Take buyers and prices from setting, and assume neither their number nor their scale.",
            parse_scenario(
                {
                    "requests": 300,
                    "prices": [2, 5, 9, 20],
                    "networks": {"甲": high_paying, "b c": high_paying},
                }
            ),
        ),
        MarketCheck(
            "several slots",
            "Take slots from setting.slots. Only Request events carry one, so remember it by event.request.",
            basic.replace(slots={"top": {"weight": 2}, "side": {}}),
        ),
        MarketCheck(
            "overlapping requests",
            "Answers to earlier requests arrive after later ones are proposed: keep notes by event.request.",
            slow.replace(traffic={"rate": 100}),
        ),
        MarketCheck(
            "timeouts and impatient visitors",
            "An offer may end in Timeout or Abandoned, and Late may follow the end of its request.",
            slow.replace(
                traffic={"rate": 100, "patience": {"kind": "exponential", "mean": 1}},
                publisher={"offer_timeout": 0.3},
            ),
        ),
        MarketCheck(
            "bidders and aggregators",
            "Bid and Sold may name one of setting.bidders, and lines below the best bid are not called.",
            basic.replace(
                networks={"high": {"role": "bidder", "fee": 0.1}},
                aggregators={"both": {"members": ["low1", "low2"]}},
            ),
        ),
        MarketCheck(
            "features",
            "request.features maps each name to text or a number. setting.features lists each one's values, "
            "or has None for a number.",
            basic.replace(features=FEATURES),
        ),
        MarketCheck(
            "floors for bidders",
            "With setting.bidder_floors, a waterfall may hold one line for each of setting.bidders. "
            "It is a floor, so it gets no Offer, and a bidder below it makes no Bid.",
            basic.replace(networks={"high": {"role": "bidder"}}, publisher={"bidder_floors": True}),
        ),
    ]


def _check_saved_state(scenario: Scenario, source: LearnerSource) -> None:
    """Check that a new learner that is given a trained one's state goes on as that one does."""
    original = learner_for(scenario, source)
    restored = learner_for(scenario, source)
    if not can_save(original):
        return
    state_of(original)  # even an untrained learner's state must be fit for JSON
    _proposals(scenario, original)  # trains it
    restored.set_state(state_of(original))
    if _proposals(scenario, original) != _proposals(scenario, restored):
        raise LearnerError(
            "A learner restored from its saved state goes on differently.\n"
            "Likely fix: have get_state return all that it learned, and rng.bit_generator.state if it draws. "
            "JSON turns tuples into lists, and keys into text."
        )


def _check_line_limit(scenario: Scenario, source: LearnerSource) -> None:
    """Warn if the learner fails where there are fewer lines than buyers."""
    limited = scenario.replace(publisher={"max_lines": 2})
    try:
        _proposals(limited, learner_for(limited, source))
    except LearnerError as error:
        warnings.warn(
            f"It cannot run where lines are limited: keep to setting.limits.max_lines. ({error})",
            stacklevel=3,  # the caller of check_learner
        )


def _proposals(scenario: Scenario, learner: ReadyLearner) -> list[Request]:
    """Run the learner, and return the `Request` events, which hold the waterfalls that it proposed."""
    return [event for event in Simulation(scenario, learner).events() if isinstance(event, Request)]
