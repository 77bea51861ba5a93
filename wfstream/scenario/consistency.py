"""Checks the rules that span several keys of a scenario."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sized
from typing import Any

from wfstream import caps
from wfstream.errors import InputError, quoted, suggest
from wfstream.scenario.distributions import Recorded
from wfstream.scenario.model import Feature, Scenario
from wfstream.waterfall import find_fault
from wfstream.wording import counted

_MOST_ENTRIES = {
    "networks": caps.NETWORKS,
    "aggregators": caps.NETWORKS,
    "prices": caps.PRICES,
    "slots": caps.SLOTS,
    "changes": caps.CHANGES,
    "features": caps.FEATURES,
}


def check_counts(data: Mapping[str, Any]) -> None:
    """Refuse plain data with too many of anything, before time and memory go into converting it."""
    for key, cap in _MOST_ENTRIES.items():
        entries = data.get(key)
        if isinstance(entries, Sized) and len(entries) > cap:
            raise InputError(f"{len(entries):,} {key} are over the limit of {cap:,}", "Use fewer.", place=key)


def check_consistency(scenario: Scenario) -> None:
    """Raise `InputError` if keys of a scenario that are each valid alone do not fit together."""
    _check_sizes(scenario)
    _check_no_name_is_empty(scenario)
    parents = _check_memberships(scenario)
    _check_nesting(scenario, parents)
    _check_overrides(scenario)
    _check_waterfalls(scenario)
    _check_changes(scenario)
    _check_features(scenario)
    _check_trace(scenario)


def _check_sizes(scenario: Scenario) -> None:
    for key, entries in (("networks", scenario.networks), ("prices", scenario.grid)):
        if not entries:
            raise InputError(f"there are no {key}", "Give at least one.", place=key)
    agents = len(scenario.networks) + len(scenario.aggregators)
    cells = len(scenario.slot_names) * agents * len(scenario.grid) * len(scenario.period_starts)
    if cells > caps.CELLS:
        cause = f"slots x networks x prices x periods is {cells:,}, over the limit of {caps.CELLS:,}"
        raise InputError(cause, "Use fewer of one of them.")


def _check_no_name_is_empty(scenario: Scenario) -> None:
    for key in ("networks", "aggregators", "slots", "features"):
        if "" in getattr(scenario, key):
            raise InputError("a name is empty", "Give it a name.", place=key)


def _check_memberships(scenario: Scenario) -> dict[str, str]:
    """Check each aggregator's name and members, and return the aggregator to which each member belongs."""
    agents = scenario.networks | scenario.aggregators
    parents: dict[str, str] = {}
    for name, aggregator in scenario.aggregators.items():
        if name in scenario.networks:
            cause = f"the name {quoted(name)} is used twice"
            raise InputError(cause, "A network has it too: rename one.", place=f"aggregators.{name}")
        place = f"aggregators.{name}.members"
        if not aggregator.members:
            raise InputError("there are no members", "Name at least one.", place=place)
        for member in aggregator.members:
            _check_known("network or aggregator", member, agents, place)
            if member in scenario.bidders:
                cause = f"{quoted(member)} is a bidder"
                raise InputError(cause, "Bidders take no offers: remove it.", place=place)
            if member in parents:
                cause = f"{quoted(member)} is used twice: it is already a member of {quoted(parents[member])}"
                raise InputError(cause, "List it once.", place=place)
            if agents[member].timeout is not None:
                cause = f"{quoted(member)} has a timeout, but the publisher never calls it"
                raise InputError(cause, "Give the timeout to the outermost aggregator.", place=place)
            parents[member] = name
    return parents


def _check_nesting(scenario: Scenario, parents: Mapping[str, str]) -> None:
    """Climb from each aggregator to the outermost that holds it, and refuse a cycle or too long a climb."""
    for name in scenario.aggregators:
        place = f"aggregators.{name}.members"
        chain = [name]
        while chain[-1] in parents:
            chain.append(parents[chain[-1]])
            if chain[-1] in chain[:-1]:
                cycle = " contains ".join(map(quoted, reversed(chain)))
                raise InputError(f"aggregators form a cycle: {cycle}", "Remove one membership.", place=place)
            if len(chain) > caps.AGGREGATOR_DEPTH:
                cause = f"aggregators nest deeper than the limit of {caps.AGGREGATOR_DEPTH}"
                raise InputError(cause, "Flatten them.", place=place)


def _check_overrides(scenario: Scenario) -> None:
    for name, slot in scenario.slots.items():
        for network in slot.networks:
            _check_known("network", network, scenario.networks, f"slots.{name}.networks.{network}")


def _check_waterfalls(scenario: Scenario) -> None:
    waterfalls = {"waterfall": scenario.waterfall}
    for name, slot in scenario.slots.items():
        waterfalls[f"slots.{name}.waterfall"] = slot.waterfall
    for place, waterfall in waterfalls.items():
        if waterfall and (fault := find_fault(waterfall, scenario)):
            raise InputError(*fault, place=place)


def _check_changes(scenario: Scenario) -> None:
    for index, change in enumerate(scenario.changes):
        place = f"changes[{index}]"
        _check_known("network", change.network, scenario.networks, f"{place}.network")
        if change.slot is not None:
            _check_known("slot", change.slot, scenario.slot_names, f"{place}.slot")
        if change.valuation is None and change.bid_rate is None and change.bid_share is None:
            raise InputError(
                "nothing is changed", "Give a valuation, a bid_rate or a bid_share.", place=place
            )


def _check_features(scenario: Scenario) -> None:
    values = sum(len(feature.values or ()) for feature in scenario.features.values())
    if values > caps.FEATURE_VALUES:
        cause = f"{values:,} values are over the limit of {caps.FEATURE_VALUES:,}"
        raise InputError(cause, "Merge the rare ones.", place="features")
    for name, feature in scenario.features.items():
        place = f"features.{name}"
        for network in feature.networks:
            _check_known("network", network, scenario.networks, f"{place}.networks.{network}")
        if feature.values is None:
            _check_number(feature, place)
        else:
            _check_category(feature, feature.values, place)


def _check_number(feature: Feature, place: str) -> None:
    for key, value in _keys_by_value(feature).items():
        if isinstance(value, tuple):
            remedy = "Give values to make it a category. A number has an effect instead of lists."
            raise InputError("a feature without values takes no list", remedy, place=f"{place}.{key}")


def _check_category(feature: Feature, values: tuple[str, ...], place: str) -> None:
    if not values:
        raise InputError("there are no values", "Give at least one.", place=f"{place}.values")
    value, copies = Counter(values).most_common(1)[0]
    if copies > 1:
        raise InputError(f"{quoted(value)} is listed twice", "List it once.", place=f"{place}.values")
    if feature.effect is not None:
        raise InputError(
            "a feature with values has no effect", "Give it scales instead.", place=f"{place}.effect"
        )
    for key, numbers in _keys_by_value(feature).items():
        if numbers is not None and (not isinstance(numbers, tuple) or len(numbers) != len(values)):
            cause = f"this is not a list of {counted(len(values), 'number')}"
            raise InputError(cause, "Give one for each of the values.", place=f"{place}.{key}")
    if feature.weights and not any(feature.weights):
        raise InputError("every weight is 0", "Give at least one value a weight.", place=f"{place}.weights")


def _keys_by_value(feature: Feature) -> dict[str, Any]:
    """List what a feature has in those keys that, for a category, hold a number for each value."""
    own = {f"networks.{network}": value for network, value in feature.networks.items()}
    return {"weights": feature.weights, "scales": feature.scales, **own}


def _check_trace(scenario: Scenario) -> None:
    """Refuse a key for random demand beside a trace, and a recorded valuation without one."""
    trace = scenario.trace
    for place, table in _demand_tables(scenario):
        if trace is None and isinstance(table.valuation, Recorded):
            remedy = "Give a distribution, or fit a scenario with the model 'trace'."
            raise InputError("there is no trace to take it from", remedy, place=f"{place}.valuation")
    if trace is None:
        return
    for place, is_set in _random_demand_keys(scenario):
        if is_set:
            remedy = "Remove it."
            if place.startswith("networks.") and place.endswith(".valuation"):
                remedy = 'Write { kind = "recorded" }.'
            raise InputError(
                "this makes no sense beside a trace, which records the demand", remedy, place=place
            )
    if trace.order == "recorded" and scenario.requests > trace.length:
        cause = f"{scenario.requests:,} requests are more than the {trace.length:,} that the trace recorded"
        remedy = 'Ask for fewer, or set trace.order = "resampled" to draw any number at random.'
        raise InputError(cause, remedy, place="requests")


def _demand_tables(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    """Yield each table that may hold a `valuation` and a `bid_rate`, with its place."""
    for name, network in scenario.networks.items():
        yield f"networks.{name}", network
    for slot_name, slot in scenario.slots.items():
        for name, override in slot.networks.items():
            yield f"slots.{slot_name}.networks.{name}", override
    for index, change in enumerate(scenario.changes):
        yield f"changes[{index}]", change


def _random_demand_keys(scenario: Scenario) -> Iterator[tuple[str, bool]]:
    """Yield the place of each key that shapes random demand, and whether the scenario sets it."""
    yield "traffic.correlation", scenario.traffic.correlation != 0
    yield "traffic.cycle", scenario.traffic.cycle is not None
    yield "changes", bool(scenario.changes)
    for place, table in _demand_tables(scenario):
        yield f"{place}.valuation", table.valuation not in (None, Recorded())
        yield f"{place}.bid_rate", table.bid_rate not in (None, 1.0)
    for name, slot in scenario.slots.items():
        yield f"slots.{name}.weight", slot.weight != 1.0
    for name, feature in scenario.features.items():
        for key in ("weights", "scales", "effect", "networks"):
            yield f"features.{name}.{key}", getattr(feature, key) not in (None, {})


def _check_known(noun: str, name: str, known: Collection[str], place: str) -> None:
    if name not in known:
        raise InputError(f"unknown {noun} {quoted(name)}", suggest(name, known), place=place)
