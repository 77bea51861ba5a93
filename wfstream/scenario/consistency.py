"""Checks that span several keys of a scenario."""

from collections.abc import Collection, Mapping, Sized
from typing import Any

from wfstream import caps
from wfstream.errors import InputError, quoted, suggest
from wfstream.scenario.model import Scenario
from wfstream.waterfall import find_fault

_MOST = {
    "networks": caps.NETWORKS,
    "aggregators": caps.NETWORKS,
    "prices": caps.PRICES,
    "slots": caps.SLOTS,
    "changes": caps.CHANGES,
}


def check_consistency(scenario: Scenario) -> None:
    _check_sizes(scenario)
    _check_aggregators(scenario)
    waterfalls = {"waterfall": scenario.waterfall}
    for name, slot in scenario.slots.items():
        waterfalls[f"slots.{name}.waterfall"] = slot.waterfall
        for network in slot.networks:
            _check_known("network", network, scenario.networks, f"slots.{name}.networks.{network}")
    for place, waterfall in waterfalls.items():
        if waterfall and (fault := find_fault(waterfall, scenario.buyers, scenario.limits)):
            raise InputError(*fault, place=place)
    for at, change in enumerate(scenario.changes):
        _check_known("network", change.network, scenario.networks, f"changes[{at}].network")
        if change.slot is not None:
            _check_known("slot", change.slot, scenario.slot_names, f"changes[{at}].slot")
        if change.valuation is None and change.bid_rate is None:
            raise InputError("nothing is changed", "Give a valuation or a bid_rate.", place=f"changes[{at}]")


def _check_known(noun: str, name: str, known: Collection[str], place: str) -> None:
    if name not in known:
        raise InputError(f"unknown {noun} {quoted(name)}", suggest(name, known), place=place)


def check_counts(data: Mapping[str, Any]) -> None:
    """Refuse too many of anything, before time and memory go into converting it."""
    for key, cap in _MOST.items():
        if isinstance(value := data.get(key), Sized) and len(value) > cap:
            raise InputError(f"{len(value):,} {key} are over the limit of {cap:,}", "Use fewer.", place=key)


def _check_sizes(scenario: Scenario) -> None:
    for key, present in (("networks", scenario.networks), ("prices", scenario.grid)):
        if not present:
            raise InputError(f"there are no {key}", "Give at least one.", place=key)
    agents = len(scenario.networks) + len(scenario.aggregators)
    cells = len(scenario.slot_names) * agents * len(scenario.grid) * len(scenario.period_starts)
    if cells > caps.CELLS:
        raise InputError(
            f"slots x networks x prices x periods is {cells:,}, over the limit of {caps.CELLS:,}",
            "Use fewer of one of them.",
        )
    for key in ("networks", "aggregators", "slots"):
        if "" in getattr(scenario, key):
            raise InputError("a name is empty", "Give it a name.", place=key)


def _check_aggregators(scenario: Scenario) -> None:
    agents = scenario.networks | scenario.aggregators
    parents: dict[str, str] = {}
    for name, aggregator in scenario.aggregators.items():
        place = f"aggregators.{name}"
        if name in scenario.networks:
            raise InputError(
                f"the name {quoted(name)} is used twice", "A network has it too: rename one.", place=place
            )
        place += ".members"
        if not aggregator.members:
            raise InputError("there are no members", "Name at least one.", place=place)
        for member in aggregator.members:
            _check_known("network or aggregator", member, agents, place)
            if member in scenario.bidders:
                raise InputError(
                    f"{quoted(member)} is a bidder", "Bidders take no offers: remove it.", place=place
                )
            if member in parents:
                cause = f"{quoted(member)} is used twice: it is already a member of {quoted(parents[member])}"
                raise InputError(cause, "List it once.", place=place)
            parents[member] = name
    for name in scenario.aggregators:
        chain, place = [name], f"aggregators.{name}.members"
        while chain[-1] in parents:
            chain.append(parents[chain[-1]])
            if chain[-1] in chain[:-1]:
                cycle = " contains ".join(map(quoted, reversed(chain)))
                raise InputError(f"aggregators form a cycle: {cycle}", "Remove one membership.", place=place)
            if len(chain) > caps.AGGREGATOR_DEPTH:
                cause = f"aggregators nest deeper than the limit of {caps.AGGREGATOR_DEPTH}"
                raise InputError(cause, "Flatten them.", place=place)
