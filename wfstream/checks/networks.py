"""The contract checks that every network should pass."""

import functools
import warnings

from wfstream.checks.markets import BASIC_MARKET, FEATURES, MarketCheck, try_market
from wfstream.engines.run import stream
from wfstream.engines.user_networks import NetworkSource, is_built
from wfstream.errors import NetworkError
from wfstream.events import Accept, Bid, Event, RunStarted
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import parse_scenario

_NAME = "high"  # of the network that is checked, in most markets
_OTHER_NAME = "甲 b"


def check_network(network: NetworkSource) -> None:
    """Run a network through small markets, and raise an error if it breaks the network's contract.

    It is tried as a line, as several lines, as a bidder with and without a floor, and as an aggregator's
    member. The markets have other names and price scales, slots, features, overlapping requests and timeouts.
    Two runs with one seed must agree. Never buying anything gives only a warning.

    Args:
        network: A `Network` class, or a name as on the command line, such as `"mine.py:Mine:share=0.4"`. An
            object is refused, since each check needs a new network.

    Raises:
        NetworkError: A check failed. The message says which, and names the likely fix.

    Example:
        >>> import wfstream as wf
        >>> class Thrifty(wf.Network):
        ...     def answer(self, request, price, valuation):
        ...         return max(price, valuation / 4) if price <= valuation / 2 else None
        >>> wf.check_network(Thrifty)  # passes, and so says nothing
    """
    if is_built(network):
        raise NetworkError("check_network builds a network many times. Pass the class, not an object.")
    play = functools.partial(_events, network)
    runs = [try_market(check, play, NetworkError) for check in _market_checks()]
    answers = (event for events in runs for event in events if isinstance(event, Accept | Bid))
    if not any(event.buyer in (_NAME, _OTHER_NAME) for event in answers):
        warnings.warn("It never accepted or bid. Check that answer returns what it pays.", stacklevel=2)


def _market_checks() -> list[MarketCheck]:
    """Vary the basic market in one way at a time, the simplest first."""
    basic = parse_scenario(BASIC_MARKET | {"requests": 300, "waterfall": _lines((_NAME, 0.5), ("low1", 0.2))})
    slow = basic.replace(
        networks={_NAME: {"latency": {"kind": "exponential", "mean": 0.2}}}, traffic={"rate": 100}
    )
    bidding = basic.replace(networks={_NAME: {"role": "bidder"}}, waterfall=_lines(("low1", 0.6)))
    return [
        MarketCheck(
            "one line",
            "Accept (name, rng) in __init__. From answer(request, price, valuation), return None, "
            "or a number that is at least the price.",
            basic,
        ),
        MarketCheck(
            "other names and prices",
            "Assume neither self.name nor the scale of prices. A valuation is 0 where there is no demand.",
            parse_scenario(
                {
                    "requests": 300,
                    "prices": [2, 5, 9, 20],
                    "networks": {
                        _OTHER_NAME: {
                            "valuation": {"kind": "lognormal", "median": 8, "sigma": 0.6},
                            "bid_rate": 0.8,
                        }
                    },
                    "waterfall": _lines((_OTHER_NAME, 5)),
                }
            ),
        ),
        MarketCheck(
            "several lines",
            "One request may be offered again at a lower price, so answer may be called twice for it.",
            basic.replace(
                publisher={"max_lines_per_buyer": 3},
                waterfall=_lines((_NAME, 0.9), (_NAME, 0.6), (_NAME, 0.1)),
            ),
        ),
        MarketCheck(
            "slots and features",
            "request.slot may be any name, and request.features may hold text, numbers or nothing.",
            basic.replace(slots={"top": {"weight": 2}, "side": {}}, features=FEATURES),
        ),
        MarketCheck(
            "overlapping requests",
            "Other requests are offered between an answer and its won: keep notes by request.request.",
            slow,
        ),
        MarketCheck(
            "timeouts and impatient visitors",
            "An accept may come too late, and won is then never called for it.",
            slow.replace(
                traffic={"patience": {"kind": "exponential", "mean": 1}}, publisher={"offer_timeout": 0.3}
            ),
        ),
        MarketCheck(
            "the role of a bidder",
            "A bidder without a floor is asked at the price 0, and its bid may lose to a line.",
            bidding,
        ),
        MarketCheck(
            "a bidder's floor",
            "The price is then the floor. Bid at least that, or return None.",
            bidding.replace(publisher={"bidder_floors": True}, waterfall=_lines(("low1", 0.6), (_NAME, 0.5))),
        ),
        MarketCheck(
            "the role of an aggregator's member",
            "All members are asked at once, so an accept may lose, and won is then never called for it.",
            basic.replace(
                aggregators={"both": {"members": ["low1", _NAME]}}, waterfall=_lines(("both", 0.3))
            ),
        ),
    ]


def _lines(*pairs: tuple[str, float]) -> list[dict[str, object]]:
    return [{"buyer": buyer, "price": price} for buyer, price in pairs]


def _events(network: NetworkSource, scenario: Scenario) -> list[Event]:
    """Play the scenario's waterfall, with the user's network in place of its first."""
    events = stream(scenario, "fixed", networks={next(iter(scenario.networks)): network})
    return [event for event in events if not isinstance(event, RunStarted)]
