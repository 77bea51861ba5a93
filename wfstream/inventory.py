"""What can be named on the command line."""

import inspect
from typing import Any

import msgspec

from wfstream.learners.registry import DEFAULT_LEARNER, FAMILIES, options_of, takes_oracle
from wfstream.oracles.registry import ORACLES
from wfstream.plugins import installed_learners
from wfstream.scenario.reading import bundled_scenarios, load_scenario
from wfstream.wording import counted


class Entry(msgspec.Struct, frozen=True):
    name: str
    summary: str
    options: dict[str, Any] = {}


class Catalog(msgspec.Struct, frozen=True):
    scenarios: list[Entry]
    learners: list[Entry]
    oracles: list[Entry]
    default_learner: str


def catalog() -> Catalog:
    """The bundled scenarios, our learners and the installed ones, and the oracles."""
    learners = [
        Entry(
            f"{family}-ORACLE" if takes_oracle(family) else family, _first_line(factory), options_of(factory)
        )
        for family, factory in FAMILIES.items()
    ]
    learners += [Entry(name, f"Installed: {entry.value}") for name, entry in installed_learners().items()]
    return Catalog(
        scenarios=[Entry(name, _describe(path)) for name, path in bundled_scenarios().items()],
        learners=learners,
        oracles=[Entry(name, kind.summary) for name, kind in ORACLES.items()],
        default_learner=DEFAULT_LEARNER,
    )


def _first_line(factory: object) -> str:
    return (inspect.getdoc(factory) or "").partition("\n")[0].removesuffix(".")


def _describe(path: Any) -> str:
    scenario = load_scenario(path)
    sizes = {
        "network": len(scenario.networks) - len(scenario.bidders),
        "bidder": len(scenario.bidders),
        "aggregator": len(scenario.aggregators),
        "slot": len(scenario.slot_names),
        "price": len(scenario.grid),
    }
    return ", ".join(counted(size, noun) for noun, size in sizes.items() if size)
