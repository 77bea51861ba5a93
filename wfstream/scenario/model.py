"""The scenario: a frozen description of a market, with one field for each key of the file."""

import bisect
import re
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
TimeLimit = Annotated[float, msgspec.Meta(gt=0, le=caps.SECONDS)]
Effect = Annotated[float, msgspec.Meta(ge=-10, le=10)]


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


class NetworkTable(ScenarioTable, frozen=True):
    """A `NetworkTable` is an ad network, which values each request and pays for those that it wins.

    Attributes:
        valuation: The distribution of what a request is worth to it. It accepts any price up to that.
        bid_rate: The chance that it wants a request at all. Otherwise its valuation is 0.
        latency: The distribution of its time to answer, in seconds. With None it answers at once.
        role: "waterfall" if it is offered prices, or "bidder" if it bids before any line is called.
        fee: The share of the price that the publisher does not get.
        show_rate: The share of its wins that are shown, and so paid.
        timeout: How many seconds the publisher waits for it, in place of `offer_timeout`.
        bid_share: It pays this share of its valuation, if that is above the price. See `paid_share`.
        budget: The most that it spends on an average request, before its fee and show rate.
        plugin: The name of the user's class that answers for it. Only an entry point is loaded from it.
    """

    valuation: Valuation
    bid_rate: Share = 1.0
    latency: Duration | None = None
    role: Literal["waterfall", "bidder"] = "waterfall"
    fee: Fee = 0.0
    show_rate: Share = 1.0
    timeout: TimeLimit | None = None
    bid_share: Share | None = None
    budget: Amount | None = None
    plugin: str | None = None

    @property
    def paid_share(self) -> float:
        """Return `bid_share`, or its default: a bidder bids its valuation, and a line pays its price."""
        if self.bid_share is None:
            return 1.0 if self.role == "bidder" else 0.0
        return self.bid_share

    @property
    def has_memory(self) -> bool:
        """Say whether its answers may depend on earlier requests."""
        return self.budget is not None or self.plugin is not None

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
        timeout: How many seconds the publisher waits for it, in place of `offer_timeout`.
    """

    members: tuple[str, ...]
    latency: Duration | None = None
    fee: Fee = 0.0
    timeout: TimeLimit | None = None


class Override(ScenarioTable, frozen=True):
    """An `Override` replaces fields of a `NetworkTable` in one slot. A field that is None stays as it is."""

    valuation: Valuation | None = None
    bid_rate: Share | None = None
    latency: Duration | None = None
    show_rate: Share | None = None
    bid_share: Share | None = None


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


class Feature(ScenarioTable, frozen=True):
    """A `Feature` is something that the publisher knows about a request: a category, or a number.

    A category has `values`. A number has none, and is drawn from the standard normal distribution.

    Attributes:
        values: The names of the categories.
        weights: How common each is, relative to the others. Without them, all are as common.
        scales: What each multiplies every network's valuation by. Without them, 1.
        effect: A number x multiplies every valuation by exp(effect * x).
        networks: Some networks' own scales, or their own effect, by the network's name.
    """

    values: tuple[str, ...] | None = None
    weights: tuple[Amount, ...] | None = None
    scales: tuple[Amount, ...] | None = None
    effect: Effect | None = None
    networks: dict[str, tuple[Amount, ...] | Effect] = {}

    @property
    def shares(self) -> Floats:
        """Return the share of requests that has each value of a category."""
        weights = np.array(self.weights or [1.0] * len(self.values or ()))
        return np.asarray(weights / weights.sum())

    @property
    def moves_demand(self) -> bool:
        """Say whether the feature may change any valuation."""
        return bool(self.scales or self.effect or self.networks)

    def scales_of(self, network: str) -> tuple[float, ...]:
        """Return what each value of a category multiplies one network's valuation by."""
        own = self.networks.get(network)
        return own if isinstance(own, tuple) else self.scales or (1.0,) * len(self.values or ())

    def effect_on(self, network: str) -> float:
        """Return the effect of a number on one network's valuation."""
        own = self.networks.get(network)
        return own if isinstance(own, float) else self.effect or 0.0


class Cycle(ScenarioTable, frozen=True):
    """A `Cycle` multiplies every valuation of request n by exp(amplitude * sin(2 pi n / requests))."""

    requests: Count
    amplitude: Annotated[float, msgspec.Meta(ge=0, le=10)]


class Traffic(ScenarioTable, frozen=True):
    """A `Traffic` describes how visitors arrive and leave.

    Attributes:
        rate: Requests a second, in a Poisson process. With None, each arrives when the last one ends.
        patience: The distribution of how long a visitor stays, in seconds. With None, nobody leaves.
        correlation: How alike the networks' valuations of one request are, in a Gaussian copula.
        cycle: A regular rise and fall of all demand, which learners are not told of.
    """

    rate: Annotated[float, msgspec.Meta(ge=1 / caps.SECONDS, le=1e9)] | None = None
    patience: Duration | None = None
    correlation: Share = 0.0
    cycle: Cycle | None = None


class Publisher(ScenarioTable, frozen=True):
    """A `Publisher` holds the rules that the publisher sets for its own waterfalls.

    Attributes:
        max_lines: The most lines in a waterfall, or None for no limit.
        max_lines_per_buyer: The most lines of any one buyer.
        offer_timeout: How many seconds it waits for one answer, and for the bids. None means no limit.
        bidder_floors: Whether a waterfall may hold one line for each bidder, which is that bidder's floor.
    """

    max_lines: Count | None = None
    max_lines_per_buyer: Count = 1
    offer_timeout: TimeLimit | None = None
    bidder_floors: bool = False


class Change(ScenarioTable, frozen=True):
    """A `Change` shifts one network's demand partway through a run.

    Attributes:
        at_request: The number of the first request that meets the new demand.
        network: The name of the network.
        valuation: Its new valuation, or None to leave that as it is.
        bid_rate: Its new bid rate, or None to leave that as it is.
        slot: The slot in which it changes, or None for all of them.
        bid_share: Its new bid share, or None to leave that as it is.
    """

    at_request: Annotated[int, msgspec.Meta(ge=0, le=caps.REQUESTS)]
    network: str
    valuation: Valuation | None = None
    bid_rate: Share | None = None
    slot: str | None = None
    bid_share: Share | None = None


class Trace(ScenarioTable, frozen=True):
    """A `Trace` names a file of recorded requests, which a run plays in place of random demand.

    Two copies of one file are the same trace, so `path` is left out of `==`.

    Attributes:
        path: The file. A scenario's file gives it from its own folder, and loading makes it absolute.
        sha256: The hash of the file's content.
        length: The number of requests that it holds.
        order: "recorded" plays them in their order, and "resampled" draws them at random, with replacement.
    """

    path: str
    sha256: str
    length: Count
    order: Literal["recorded", "resampled"] = "recorded"

    def __post_init__(self) -> None:
        if not re.fullmatch("[0-9a-f]{64}", self.sha256):
            raise ValueError("sha256 is not a hash", "Give the 64 digits that the scenario was fitted with.")
        if "\0" in self.path:
            raise ValueError("path is not a file's name", "Remove the zero character.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._identity() == other._identity()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[str, int, str]:
        return self.sha256, self.length, self.order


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
        features: What the publisher knows about each request besides its slot, by name.
        trace: The recorded requests that give the valuations, slots and features, if any.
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
    networks: dict[str, NetworkTable]
    aggregators: dict[str, Aggregator] = {}
    slots: dict[str, Slot] = {}
    changes: tuple[Change, ...] = ()
    features: dict[str, Feature] = {}
    trace: Trace | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario as plain data, laid out like its file and without most default values."""
        always_stated = {"name": self.name, "seed": self.seed, "requests": self.requests}
        fields = always_stated | msgspec.to_builtins(self, enc_hook=_from_numpy)
        plain = msgspec.json.decode(msgspec.json.encode(fields, enc_hook=_from_numpy))
        return {key: value for key, value in plain.items() if value != {}}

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

        return parse_scenario(merged_table(self.to_dict(), changes))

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
    def floor_bidders(self) -> tuple[str, ...]:
        """Name the bidders for which a waterfall may hold a floor: all of them, or none."""
        return self.bidders if self.publisher.bidder_floors else ()

    @cached_property
    def paying_more(self) -> frozenset[str]:
        """Name the networks that may pay more than the price they are offered, in any slot or period."""
        edits: list[tuple[str, Override | Change]] = [
            *(item for slot in self.slots.values() for item in slot.networks.items()),
            *((change.network, change) for change in self.changes),
        ]
        always = {name for name, network in self.networks.items() if network.paid_share or network.plugin}
        return frozenset(always | {name for name, edit in edits if edit.bid_share})

    @cached_property
    def scales_demand(self) -> bool:
        """Say whether features or a cycle make demand differ from one request to the next."""
        return self.traffic.cycle is not None or any(each.moves_demand for each in self.features.values())

    @cached_property
    def has_memory(self) -> bool:
        """Say whether any network's answers may depend on earlier requests."""
        return any(network.has_memory for network in self.networks.values())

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
        from wfstream.scenario.traces import requests_by_slot  # which imports this module

        weights = [slot.weight for slot in self.slots.values()] or [1.0]
        if self.trace is not None and len(weights) > 1:
            weights = requests_by_slot(self)
        total = sum(weights)
        return tuple(weight / total for weight in weights)

    @property
    def rows_in_play(self) -> int:
        """Return how many different requests a run may meet. Those of a trace count from its first."""
        return self.trace.length if self.trace and self.trace.order != "recorded" else self.requests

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

    def network_in(self, name: str, slot: str, period: int = 0) -> NetworkTable:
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

    def timeout_of(self, name: str) -> float | None:
        """Return how many seconds the publisher waits for a buyer or bidder, or None for no limit."""
        agent = self.aggregators[name] if name in self.aggregators else self.networks[name]
        return agent.timeout or self.publisher.offer_timeout

    def agents_under(self, buyer: str) -> Iterator[str]:
        """Yield every agent that an offer to this buyer reaches, members before their aggregator."""
        if buyer in self.aggregators:
            for member in self.aggregators[buyer].members:
                yield from self.agents_under(member)
        yield buyer


def _from_numpy(value: Any) -> Any:
    """Unwrap a NumPy value, which a scenario that was built directly may hold."""
    if not hasattr(value, "__array__"):
        raise TypeError(f"a scenario cannot hold a {type(value).__name__}")
    return np.asarray(value).tolist()


def merged_table(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Apply changes to a copy of a table, by the rules of `Scenario.replace`."""
    merged = dict(table)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict) and "kind" not in value:
            inner = merged.get(key)
            merged[key] = merged_table(inner if isinstance(inner, dict) else {}, value)
        else:
            merged[key] = value
    return merged
