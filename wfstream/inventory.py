"""Lists the scenarios, learners, networks and oracles that can be asked for by name."""

import inspect
from typing import Any

import msgspec

from wfstream.learners.registry import DEFAULT_LEARNER, FAMILIES, options_of, takes_oracle
from wfstream.oracles.registry import ORACLES
from wfstream.plugins import LEARNER, NETWORK, PluginKind, installed
from wfstream.results import Result
from wfstream.rows import Row
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import bundled_scenarios, load_scenario
from wfstream.wording import counted


class CatalogEntry(msgspec.Struct, frozen=True):
    """A `CatalogEntry` describes one name in a line. A learner's `options` map each one to its default."""

    name: str
    summary: str
    options: dict[str, Any] = {}


class Catalog(Result, frozen=True):
    """A `Catalog` holds all that can be asked for by name, and is what `wfstream list` prints."""

    scenarios: list[CatalogEntry]
    learners: list[CatalogEntry]
    oracles: list[CatalogEntry]
    default_learner: str
    networks: list[CatalogEntry] = msgspec.field(default_factory=list)

    def _main_rows(self) -> list[Row]:
        kinds = "scenario", "learner", "oracle", "network"
        return [{"kind": kind} | row for kind in kinds for row in self._rows_of(f"{kind}s")]


def catalog() -> Catalog:
    """List the bundled scenarios, the built-in and installed learners, the oracles and installed networks.

    In a learner's name, such as `ucb-ORACLE`, ORACLE stands for the name of any oracle.

    Returns:
        An object with the lists `scenarios`, `learners`, `oracles` and `networks`, and the name of the
        `default_learner`. Each entry has a `name`, a `summary` and the defaults of its `options`.

    Example:
        >>> import wfstream as wf
        >>> [oracle.name for oracle in wf.catalog().oracles]
        ['greedy', 'glop', 'lp', 'exact', 'best']
    """
    scenarios = [
        CatalogEntry(name, _describe_size(load_scenario(path))) for name, path in bundled_scenarios().items()
    ]
    return Catalog(
        scenarios=scenarios,
        learners=_learner_entries(),
        oracles=[CatalogEntry(name, oracle.summary) for name, oracle in ORACLES.items()],
        default_learner=DEFAULT_LEARNER,
        networks=_installed_entries(NETWORK),
    )


def _learner_entries() -> list[CatalogEntry]:
    """List the built-in learners, and then those that other packages declare as entry points."""
    entries = []
    for family, factory in FAMILIES.items():
        name = f"{family}-ORACLE" if takes_oracle(family) else family
        entries.append(CatalogEntry(name, _docstring_summary(factory), options_of(factory)))
    return entries + _installed_entries(LEARNER)


def _installed_entries(kind: PluginKind) -> list[CatalogEntry]:
    return [CatalogEntry(name, f"Installed: {entry.value}") for name, entry in installed(kind).items()]


def _docstring_summary(factory: object) -> str:
    docstring = inspect.getdoc(factory) or ""
    first_line, _, _ = docstring.partition("\n")
    return first_line.removesuffix(".")


def _describe_size(scenario: Scenario) -> str:
    """Count what a scenario holds, as in "4 networks, 1 slot, 11 prices"."""
    counts = {
        "network": len(scenario.networks) - len(scenario.bidders),
        "bidder": len(scenario.bidders),
        "aggregator": len(scenario.aggregators),
        "slot": len(scenario.slot_names),
        "price": len(scenario.grid),
    }
    return ", ".join(counted(count, noun) for noun, count in counts.items() if count)
