"""The scenario: a frozen description of a market, with one field for each key of the file."""

import bisect
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.scenario.distributions import Amount, Duration, Fixed, Positive, Share, Valuation
from wfstream.waterfall import Limits, Waterfall, round_price

DEFAULT_SLOT = "default"  # the one slot of a scenario that lists none
PriceUnit = Literal["impression", "cpm"]
REWARD_PER_MONEY = {"impression": 1, "cpm": 1000}  # the sum of rewards that makes one unit of revenue
Count = Annotated[int, msgspec.Meta(ge=1, le=caps.REQUESTS)]
Fee = Annotated[float, msgspec.Meta(ge=0, lt=1)]


class ScenarioTable(msgspec.Struct, frozen=True, omit_defaults=True):
    """A `ScenarioTable` is one TOML table of the scenario file, with a field for each of its keys."""


class PriceRange(ScenarioTable, frozen=True):
    """A `PriceRange` is a grid of `count` evenly spaced prices, from `min` to `max` inclusive."""

    min: Amount
    max: Amount
    count: Annotated[int, msgspec.Meta(ge=2, le=caps.PRICES)]

    def __post_init__(self) -> None:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min}) is not below max ({self.max})", "Lower it, or list prices.")


class Network(ScenarioTable, frozen=True):
    """A `Network` is an ad network, which values each request and pays for those that it wins.

    Attributes:
        valuation: The distribution of what a request is worth to it. It accepts any price up to that.
        bid_rate: The chance that it wants a request at all. Otherwise its valuation is 0.
        latency: The distribution of its time to answer, in seconds. With None it answers at once.
        role: "waterfall" if it is offered prices, or "bidder" if it bids its valuation before any line.
        fee: The share of the price that the publisher does not get.
        show_rate: The share of its wins that are shown, and so paid.
    """

    valuation: Valuation
    bid_rate: Share = 1.0
    latency: Duration | None = None
    role: Literal["waterfall", "bidder"] = "waterfall"
    fee: Fee = 0.0
    show_rate: Share = 1.0

    @property
    def payout(self) -> float:
        """Return the publisher's reward for each unit of price, after the fee and the show rate."""
        return (1 - self.fee) * self.show_rate

    def acceptance(self, prices: Floats) -> Floats:
        """Return the chance that the network accepts each price. It always accepts a price of 0."""
        return np.where(prices > 0, self.bid_rate * self.valuation.survival(prices), 1.0)

    def valuations(self, tails: Floats) -> Floats:
        """Turn uniform draws into valuations. A lower draw gives a higher valuation.

        One draw settles both whether the network wants the request, and how much.
        """
        wanted = tails < self.bid_rate
        values = np.zeros_like(tails)
        values[wanted] = self.valuation.value_at(tails[wanted] / self.bid_rate)
        return values


class Aggregator(ScenarioTable, frozen=True):
    """An `Aggregator` is a buyer that passes each offer to all its members, and accepts if one does.

    Attributes:
        members: The names of networks or other aggregators, which the publisher then cannot call directly.
        latency: The distribution of its own delay, which comes on top of its members'.
        fee: Its share of the price, which is taken as well as the winning member's.
    """

    members: tuple[str, ...]
    latency: Duration | None = None
    fee: Fee = 0.0


class Override(ScenarioTable, frozen=True):
    """An `Override` replaces fields of a `Network` in one slot. A field that is None stays as it is."""

    valuation: Valuation | None = None
    bid_rate: Share | None = None
    latency: Duration | None = None
    show_rate: Share | None = None


class Slot(ScenarioTable, frozen=True):
    """A `Slot` is a place where ads are shown, which has its own demand and its own waterfall.

    Attributes:
        weight: Its share of the requests, relative to the other slots.
        waterfall: The waterfall that it uses today, or None for the scenario's.
        networks: What differs about each network here, by the network's name.
    """

    weight: Positive = 1.0
    waterfall: Waterfall | None = None
    networks: dict[str, Override] = {}


class Traffic(ScenarioTable, frozen=True):
    """A `Traffic` describes how visitors arrive and leave.

    Attributes:
        rate: Requests a second, in a Poisson process. With None, each arrives when the last one ends.
        patience: The distribution of how long a visitor stays, in seconds. With None, nobody leaves.
        correlation: How alike the networks' valuations of one request are, in a Gaussian copula.
    """

    rate: Annotated[float, msgspec.Meta(ge=1 / caps.SECONDS, le=1e9)] | None = None
    patience: Duration | None = None
    correlation: Share = 0.0


class Publisher(ScenarioTable, frozen=True):
    """A `Publisher` holds the rules that the publisher sets for its own waterfalls.

    Attributes:
        max_lines: The most lines in a waterfall, or None for no limit.
        max_lines_per_buyer: The most lines of any one buyer.
        offer_timeout: How many seconds it waits for one answer, and for the bids. None means no limit.
    """

    max_lines: Count | None = None
    max_lines_per_buyer: Count = 1
    offer_timeout: Annotated[float, msgspec.Meta(gt=0, le=caps.SECONDS)] | None = None


class Change(ScenarioTable, frozen=True):
    """A `Change` shifts one network's demand partway through a run.

    Attributes:
        at_request: The number of the first request that meets the new demand.
        network: The name of the network.
        valuation: Its new valuation, or None to leave that as it is.
        bid_rate: Its new bid rate, or None to leave that as it is.
        slot: The slot in which it changes, or None for all of them.
    """

    at_request: Annotated[int, msgspec.Meta(ge=0, le=caps.REQUESTS)]
    network: str
    valuation: Valuation | None = None
    bid_rate: Share | None = None
    slot: str | None = None


class Scenario(ScenarioTable, frozen=True, kw_only=True, dict=True):
    """A `Scenario` describes a market. Get one from `load_scenario`, and vary it with `replace`.

    Attributes:
        name: Is shown in results, and names default logs.
        seed: Determines every random draw of a run.
        requests: How many requests a run has.
        learner: The name of the learner to run when the caller gives none.
        prices: The prices that a learner chooses from, as a range or a list. `grid` spells them out.
        price_unit: "impression", or "cpm" if a price is for a thousand impressions.
        waterfall: The waterfall that is used today, in every slot that has none of its own.
        traffic: How visitors arrive and leave.
        publisher: The limits on a waterfall, and the timeout.
        networks: The ad networks, by name. Their order breaks ties.
        aggregators: The buyers that resell to several networks, by name.
        slots: The places where ads are shown, by name. With none, there is one called "default".
        changes: Shifts in demand during a run.
    """

    name: str = "scenario"
    seed: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] = 1
    requests: Count = 100_000
    learner: str | None = None
    prices: PriceRange | tuple[Amount, ...]
    price_unit: PriceUnit = "impression"
    waterfall: Waterfall | None = None
    traffic: Traffic = Traffic()
    publisher: Publisher = Publisher()
    networks: dict[str, Network]
    aggregators: dict[str, Aggregator] = {}
    slots: dict[str, Slot] = {}
    changes: tuple[Change, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario as plain data, laid out like its file and without most default values."""
        always_stated = {"name": self.name, "seed": self.seed, "requests": self.requests}
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return {key: value for key, value in (always_stated | plain).items() if value != {}}

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with some keys changed, which is checked just as a file is.

        Args:
            **changes: New values for keys of the scenario file. A dictionary is merged into its table key by
                key, unless it has a `kind`, which makes it a whole new distribution. None removes a key.

        Example:
            >>> import wfstream as wf
            >>> paper = wf.load_scenario("synthetic")
            >>> varied = paper.replace(seed=7, networks={"high": {"fee": 0.1}, "low3": None})
            >>> varied.fees
            {'high': 0.1, 'low1': 0.0, 'low2': 0.0}
        """
        from wfstream.scenario.parsing import parse_scenario  # which imports this module

        return parse_scenario(_merged(self.to_dict(), changes))

    @cached_property
    def grid(self) -> tuple[float, ...]:
        """List the prices that a learner chooses from: rounded, distinct and rising."""
        prices = self.prices
        if isinstance(prices, PriceRange):
            prices = tuple(np.linspace(prices.min, prices.max, prices.count))
        return tuple(sorted({round_price(price) for price in prices}))

    @cached_property
    def buyers(self) -> tuple[str, ...]:
        """Name the networks and aggregators that take lines: all but bidders and aggregators' members."""
        members = {member for aggregator in self.aggregators.values() for member in aggregator.members}
        without_lines = members.union(self.bidders)
        return tuple(name for name in (*self.networks, *self.aggregators) if name not in without_lines)

    @cached_property
    def bidders(self) -> tuple[str, ...]:
        """Name the networks that bid their own price, and take no lines."""
        return tuple(name for name, network in self.networks.items() if network.role == "bidder")

    @cached_property
    def fees(self) -> dict[str, float]:
        """Map each buyer and bidder to its own fee. Aggregators' members are left out."""
        agents = self.networks | self.aggregators
        return {name: agents[name].fee for name in self.buyers + self.bidders}

    @cached_property
    def slot_names(self) -> tuple[str, ...]:
        """Name the slots, of which there is always at least one."""
        return tuple(self.slots) or (DEFAULT_SLOT,)

    @cached_property
    def slot_shares(self) -> tuple[float, ...]:
        """List each slot's share of the requests, in the order of `slot_names`."""
        weights = [slot.weight for slot in self.slots.values()] or [1.0]
        total = sum(weights)
        return tuple(weight / total for weight in weights)

    @cached_property
    def period_starts(self) -> tuple[int, ...]:
        """List the first request of each period, which is a stretch of the run with constant demand."""
        return tuple(sorted({0, *(change.at_request for change in self.changes)}))

    @property
    def limits(self) -> Limits:
        """Return the publisher's limits on a waterfall, in the form that learners and oracles take."""
        return Limits(self.publisher.max_lines, self.publisher.max_lines_per_buyer)

    def period_of(self, request: int) -> int:
        """Return the period in which a request falls, as an index into `period_starts`."""
        return bisect.bisect_right(self.period_starts, request) - 1

    def current_waterfall(self, slot: str) -> Waterfall | None:
        """Return the waterfall that a slot uses today: its own, or else the scenario's, or else None."""
        own = self.slots[slot].waterfall if self.slots else None
        return self.waterfall if own is None else own

    def network_in(self, name: str, slot: str, period: int = 0) -> Network:
        """Return a network as it is in one slot and period: with the slot's override, then the changes."""
        edits: list[Override | Change] = []
        if self.slots and name in self.slots[slot].networks:
            edits.append(self.slots[slot].networks[name])
        for change in sorted(self.changes, key=lambda change: change.at_request):
            applies_here = change.network == name and change.slot in (None, slot)
            if applies_here and change.at_request <= self.period_starts[period]:
                edits.append(change)
        fields = {}
        for edit in edits:
            for key in Override.__struct_fields__:
                value = getattr(edit, key, None)  # a change has only some of an override's fields
                if value is not None:
                    fields[key] = value
        return msgspec.structs.replace(self.networks[name], **fields)

    def latency_in(self, name: str, slot: str) -> Duration | None:
        """Return a network's or aggregator's own latency in one slot, or None if it answers at once."""
        agent = self.aggregators[name] if name in self.aggregators else self.network_in(name, slot)
        return None if agent.latency == Fixed(0.0) else agent.latency

    def agents_under(self, buyer: str) -> Iterator[str]:
        """Yield every agent that an offer to this buyer reaches, members before their aggregator."""
        if buyer in self.aggregators:
            for member in self.aggregators[buyer].members:
                yield from self.agents_under(member)
        yield buyer


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Apply changes to a copy of a table, by the rules of `Scenario.replace`."""
    merged = dict(table)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict) and "kind" not in value:
            inner = merged.get(key)
            merged[key] = _merged(inner if isinstance(inner, dict) else {}, value)
        else:
            merged[key] = value
    return merged
