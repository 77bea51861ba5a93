"""The users' networks of a comparison, each loaded before any work starts."""

from wfstream.engines.user_networks import NetworkSources, is_built, with_networks
from wfstream.errors import InputError, quoted
from wfstream.experiments.fingerprints import PluginSpec, specify_plugin
from wfstream.scenario.model import Scenario


def specify_networks(
    scenario: Scenario, sources: NetworkSources | None
) -> tuple[Scenario, dict[str, PluginSpec]]:
    """Load the user's networks, and return the scenario that records them and each one's class by name."""
    market, plugins = with_networks(scenario, sources)
    _check_buildable(sources or {})
    return market, {name: specify_plugin(plugin) for name, plugin in plugins.items()}


def _check_buildable(sources: NetworkSources) -> None:
    for name, source in sources.items():
        if is_built(source):
            raise InputError(
                "it is already built, and each replicate needs a fresh one",
                "Give its class, or functools.partial(Class, option=value).",
                place=f"network {quoted(name)}",
            )
