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
from wfstream.waterfall import Limits, Waterfall

DEFAULT_SLOT = "default"
PriceUnit = Literal["impression", "cpm"]
REWARD_PER_MONEY = {"impression": 1, "cpm": 1000}  # the sum of rewards that makes one unit of revenue
Count = Annotated[int, msgspec.Meta(ge=1, le=caps.REQUESTS)]
Fee = Annotated[float, msgspec.Meta(ge=0, lt=1)]


class Table(msgspec.Struct, frozen=True, omit_defaults=True):
    """A table of the scenario file."""


class PriceRange(Table, frozen=True):
    min: Amount
    max: Amount
    count: Annotated[int, msgspec.Meta(ge=2, le=caps.PRICES)]

    def __post_init__(self) -> None:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min}) is not below max ({self.max})", "Lower it, or list prices.")


class Network(Table, frozen=True):
    valuation: Valuation
    bid_rate: Share = 1.0
    latency: Duration | None = None
    role: Literal["waterfall", "bidder"] = "waterfall"
    fee: Fee = 0.0
    show_rate: Share = 1.0

    @property
    def payout(self) -> float:
        """The reward per unit of price."""
        return (1 - self.fee) * self.show_rate

    def acceptance(self, prices: Floats) -> Floats:
        """The chance that the valuation is at least each price."""
        return np.where(prices > 0, self.bid_rate * self.valuation.survival(prices), 1.0)

    def valuations(self, tails: Floats) -> Floats:
        """The valuations that a request's draws stand for: a lower draw is a higher valuation."""
        bids = tails < self.bid_rate
        values = np.zeros_like(tails)
        values[bids] = self.valuation.value_at(tails[bids] / self.bid_rate)
        return values


class Aggregator(Table, frozen=True):
    members: tuple[str, ...]
    latency: Duration | None = None
    fee: Fee = 0.0


class Override(Table, frozen=True):
    """What differs about a network in one slot."""

    valuation: Valuation | None = None
    bid_rate: Share | None = None
    latency: Duration | None = None
    show_rate: Share | None = None


class Slot(Table, frozen=True):
    weight: Positive = 1.0
    waterfall: Waterfall | None = None
    networks: dict[str, Override] = {}


class Traffic(Table, frozen=True):
    rate: Annotated[float, msgspec.Meta(ge=1 / caps.SECONDS, le=1e9)] | None = None
    patience: Duration | None = None
    correlation: Share = 0.0


class Publisher(Table, frozen=True):
    max_lines: Count | None = None
    max_lines_per_buyer: Count = 1
    offer_timeout: Annotated[float, msgspec.Meta(gt=0, le=caps.SECONDS)] | None = None


class Change(Table, frozen=True):
    """A shift in one network's demand, in one slot or in all."""

    at_request: Annotated[int, msgspec.Meta(ge=0, le=caps.REQUESTS)]
    network: str
    valuation: Valuation | None = None
    bid_rate: Share | None = None
    slot: str | None = None


class Scenario(Table, frozen=True, kw_only=True, dict=True):
    """A market. Get one from `load_scenario`, and change it with `replace`."""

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
        """The scenario as plain data, laid out like its file."""
        stated = {"name": self.name, "seed": self.seed, "requests": self.requests}
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return {key: value for key, value in (stated | plain).items() if value != {}}

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with keys changed. Tables merge key by key, and None removes a key."""
        from wfstream.scenario.parsing import parse_scenario

        return parse_scenario(_merged(self.to_dict(), changes))

    @cached_property
    def grid(self) -> tuple[float, ...]:
        """The price levels, rising."""
        prices = self.prices
        levels = (
            np.linspace(prices.min, prices.max, prices.count) if isinstance(prices, PriceRange) else prices
        )
        return tuple(sorted({float(f"{price:.12g}") for price in levels}))

    @cached_property
    def buyers(self) -> tuple[str, ...]:
        """Those who take lines: neither bidders nor members of an aggregator."""
        members = {member for aggregator in self.aggregators.values() for member in aggregator.members}
        hidden = members.union(self.bidders)
        return tuple(name for name in (*self.networks, *self.aggregators) if name not in hidden)

    @cached_property
    def bidders(self) -> tuple[str, ...]:
        return tuple(name for name, network in self.networks.items() if network.role == "bidder")

    @cached_property
    def fees(self) -> dict[str, float]:
        """The fee of each buyer and bidder."""
        agents = self.networks | self.aggregators
        return {name: agents[name].fee for name in self.buyers + self.bidders}

    @cached_property
    def slot_names(self) -> tuple[str, ...]:
        return tuple(self.slots) or (DEFAULT_SLOT,)

    @cached_property
    def slot_shares(self) -> tuple[float, ...]:
        weights = [slot.weight for slot in self.slots.values()] or [1.0]
        total = sum(weights)
        return tuple(weight / total for weight in weights)

    @cached_property
    def period_starts(self) -> tuple[int, ...]:
        """The first request of each period in which demand stays the same."""
        return tuple(sorted({0, *(change.at_request for change in self.changes)}))

    @property
    def limits(self) -> Limits:
        return Limits(self.publisher.max_lines, self.publisher.max_lines_per_buyer)

    def period_of(self, request: int) -> int:
        return bisect.bisect_right(self.period_starts, request) - 1

    def current_waterfall(self, slot: str) -> Waterfall | None:
        own = self.slots[slot].waterfall if self.slots else None
        return self.waterfall if own is None else own

    def network_in(self, name: str, slot: str, period: int = 0) -> Network:
        """A network as it behaves in one slot and period."""
        edits: list[Override | Change] = []
        if self.slots and name in self.slots[slot].networks:
            edits.append(self.slots[slot].networks[name])
        edits += [
            change
            for change in sorted(self.changes, key=lambda change: change.at_request)
            if change.network == name
            and change.slot in (None, slot)
            and change.at_request <= self.period_starts[period]
        ]
        fields = {
            key: value
            for edit in edits
            for key in Override.__struct_fields__
            if (value := getattr(edit, key, None)) is not None
        }
        return msgspec.structs.replace(self.networks[name], **fields)

    def latency_in(self, name: str, slot: str) -> Duration | None:
        """How long a network or aggregator takes by itself in one slot, or None if it answers at once."""
        agent = self.aggregators[name] if name in self.aggregators else self.network_in(name, slot)
        return None if agent.latency == Fixed(0.0) else agent.latency

    def agents_under(self, buyer: str) -> Iterator[str]:
        """Every agent that an offer to this buyer reaches, members before their aggregator."""
        if buyer in self.aggregators:
            for member in self.aggregators[buyer].members:
                yield from self.agents_under(member)
        yield buyer


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict) and "kind" not in value:
            merged[key] = _merged(merged[key] if isinstance(merged.get(key), dict) else {}, value)
        else:
            merged[key] = value
    return merged
