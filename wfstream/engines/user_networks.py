"""From the networks that a caller names to their plug-ins, and to a scenario that records them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import msgspec

from wfstream.errors import InputError, quoted, suggest
from wfstream.market.user_network import Network, ScopedEnvironment, UserNetworkAgent
from wfstream.plugins import (
    NETWORK,
    Plugin,
    installed,
    load_plugin,
    parse_name,
    plugin_of_class,
    plugin_of_object,
)
from wfstream.scenario.model import Scenario
from wfstream.wording import option

NetworkSource = str | Network | Callable[..., Any]
NetworkSources = Mapping[str, NetworkSource]


class MarketWithNetworks(NamedTuple):
    """A scenario whose `plugin` keys label the user's networks, and the class of each."""

    scenario: Scenario
    plugins: dict[str, Plugin]


def with_networks(scenario: Scenario, sources: NetworkSources | None) -> MarketWithNetworks:
    """Load the networks that the caller names, and the installed ones that the scenario does.

    The labels tell everything that sees only the scenario, such as a log's reader, that these networks
    follow no formula.
    """
    if not isinstance(sources or {}, Mapping):
        raise InputError(f"{quoted(sources)} is not a dictionary", "Write {name: Class}.", place="networks")
    named = dict(sources or {})
    for name, network in scenario.networks.items():
        if network.plugin is not None and name not in named:
            named[name] = _name_from_file(name, network.plugin)
    networks = dict(scenario.networks)
    plugins = {}
    for name, source in named.items():
        try:
            if name not in networks:
                noun = (
                    "an aggregator, not a network" if name in scenario.aggregators else "not in the scenario"
                )
                raise InputError(f"it is {noun}", suggest(str(name), networks))
            plugins[name] = _load(source)
        except InputError as error:
            raise error.within(None, f"network {quoted(name)}") from None
        networks[name] = msgspec.structs.replace(networks[name], plugin=plugins[name].name)
    return MarketWithNetworks(
        msgspec.structs.replace(scenario, networks=networks) if named else scenario, plugins
    )


def try_building(scenario: Scenario, name: str, plugin: Plugin) -> None:
    """Build a user's network once, so that one which refuses its options fails before any run."""
    UserNetworkAgent(ScopedEnvironment(), scenario, name, 0, plugin)


def is_built(source: object) -> bool:
    """Say whether a network was given as an object, and not as a class or a name."""
    return not isinstance(source, type) and hasattr(source, "answer")


def _name_from_file(name: str, label: str) -> str:
    """Check that a label from a scenario or a log is safe to load."""
    parsed = parse_name(label)
    if parsed.is_code or parsed.target not in installed(NETWORK):
        how = option(f"networks={{{name!r}: ...}}", f"--network {name}=...")
        raise InputError(
            f"{quoted(name)} is the plug-in {quoted(label)}, and a file cannot name code",
            f"Pass it with {how} if you trust it.",
            place=f"networks.{name}.plugin",
        )
    return label


def _load(source: NetworkSource) -> Plugin:
    if isinstance(source, str):
        name = parse_name(source)
        if not name.is_code and name.target not in installed(NETWORK):
            remedy = "Name it as file.py:Class, package.module:Class, or by an installed entry point."
            raise InputError(f"{quoted(source)} names no class", remedy)
        return load_plugin(name, NETWORK)
    if is_built(source):
        return plugin_of_object(source)
    if not callable(source):
        raise InputError(f"{quoted(source)} is not a network", "Give a name, or a Network class or object.")
    return plugin_of_class(source)
