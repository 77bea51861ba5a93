"""Works out what each key of a sweep sets, and makes the plan of the comparison at each point."""

from collections.abc import Mapping, Sequence
from typing import Any

from wfstream.engines.user_networks import NetworkSources, try_building
from wfstream.errors import InputError, PluginError, quoted, suggest
from wfstream.experiments.arguments import Learners, labelled
from wfstream.experiments.fingerprints import PluginSpec
from wfstream.experiments.grid import Grid, Point, point_text, whole_as_int
from wfstream.experiments.learner_specs import LearnerSpec, check_fresh, specify_learner, unique_labels
from wfstream.experiments.network_specs import specify_networks
from wfstream.experiments.options import (
    learner_options,
    name_without,
    stated_options,
    with_options,
)
from wfstream.experiments.replicates import ComparisonPlan, in_context
from wfstream.plugins.options import Options, class_options
from wfstream.scenario.dotted import KeyPath, common_keys, parse_key, with_keys
from wfstream.scenario.model import NetworkTable, Scenario
from wfstream.wording import few, option

_REMOVE = "none"  # as the value of a scenario's key; for an option it is ordinary text
_REPLACED_BY_A_CLASS = ("bid_share", "budget", "plugin")  # keys of a network that a user's class ignores
_FIXED_KEYS = {
    "name": "Vary a key that bears on the market.",
    "learner": "Name each learner on its own, or vary an option as learner.OPTION.",
    "price_unit": "Its figures could not be compared.",
    "trace": "A sweep plays one trace, of which it can vary trace.order.",
}


class SweepPlanner:
    """A `SweepPlanner` checks a grid's keys, and then plans each point.

    Points get the very same scenario and learner wherever their values for those agree. So a baseline that no
    key touches runs only once.

    Args:
        scenario: The market before any key is varied.
        overrides: Values for keys of the scenario that hold at every point.
        grid: The keys and their values.
        learners: As the caller gave them.
        networks: As the caller gave them.
        engine: As the caller gave it.
    """

    def __init__(
        self,
        scenario: Scenario,
        overrides: Mapping[str, Any],
        grid: Grid,
        learners: Learners,
        networks: NetworkSources | None,
        engine: str | None,
    ) -> None:
        self._scenario = scenario
        self._overrides: dict[KeyPath, Any] = {(key,): value for key, value in overrides.items()}
        self._engine = engine
        self._learners, self._labels = labelled(learners)
        for source in self._learners:
            check_fresh(source)
        self._plugins = {name: spec.plugin for name, spec in specify_networks(scenario, networks)[1].items()}
        self._networks = {name: plugin.name for name, plugin in self._plugins.items()} | dict(networks or {})
        self._scenario_keys: dict[str, KeyPath] = {}
        # Each of these maps a key of the grid to the option that it sets.
        self._learner_keys: list[dict[str, str]] = [{} for _ in self._learners]
        self._network_keys: dict[str, dict[str, str]] = {name: {} for name in self._networks}
        for key, values in grid.items():
            try:
                self._add_key(key, values)
            except InputError as error:
                raise error.within(None, f"{option('vary', '--vary')} {key}") from None
        self._markets: dict[str, tuple[Scenario, dict[str, PluginSpec]]] = {}
        self._specs: dict[str, LearnerSpec] = {}

    def stated(self, point: Point) -> Point:
        """Return a point as the result states it, with None for a key that it removes."""
        return {
            key: None if key in self._scenario_keys and value == _REMOVE else value
            for key, value in point.items()
        }

    def plan(self, point: Point) -> ComparisonPlan:
        """Load and check the market and the learners of one point."""
        context = f"at {point_text(point)}"
        try:
            return self._plan(self.stated(point))._replace(point=context)
        except (InputError, PluginError) as error:
            raise in_context(error, context) from error.__cause__

    def _add_key(self, key: str, values: Sequence[Any]) -> None:
        match path := parse_key(key):
            case ("learner", str(name)):
                for position in self._learners_to_vary(name):
                    self._learner_keys[position][key] = name
            case ("networks", str(network), str(name)) if self._is_network_option(network, name):
                self._network_keys[network][key] = name
            case (str(first), *_) if first in _FIXED_KEYS and path != ("trace", "order"):
                raise InputError("this key cannot be varied", _FIXED_KEYS[first])
            case (first, *_) if first not in Scenario.__struct_fields__:
                raise InputError("unknown key", self._suggest_key(key))
            case _:
                self._check_scenario_key(path, values)
                self._scenario_keys[key] = path

    def _suggest_key(self, key: str) -> str:
        """Offer the whole of a key that was given without its start, or else the nearest one."""
        known = [f"learner.{name}" for source in self._learners for name in _options_of_learner(source).names]
        for network, plugin in self._plugins.items():
            known += [f"networks.{network}.{name}" for name in class_options(plugin.factory).names]
        known += [each for each in common_keys(self._scenario) if each not in _FIXED_KEYS]
        if whole := next((each for each in known if each.endswith(f".{key}")), None):
            return f"Did you mean {quoted(whole)}?"
        return suggest(key, known)

    def _check_scenario_key(self, path: KeyPath, values: Sequence[Any]) -> None:
        if path in self._overrides:
            raise InputError(f"{option(f'{path[0]}=', f'--{path[0]}')} sets it too", "Give one of them.")
        only_removes = all(value in (None, _REMOVE) for value in values)  # so no value would show a typo
        if only_removes and with_keys(self._scenario, {path: None}) == self._scenario:
            raise InputError("the scenario has no such key to remove", "Check the key against the file.")

    def _learners_to_vary(self, name: str) -> list[int]:
        """List the learners that take an option and leave it open, or else all that take it."""
        options = [_options_of_learner(source) for source in self._learners]
        taking = [position for position, each in enumerate(options) if each.takes(name)]
        if not taking:
            known = dict.fromkeys(known for each in options for known in each.names)
            remedy = suggest(name, known) if known else "They take none."
            raise InputError(f"no learner here takes the option {quoted(name)}", remedy)
        leaving_open = [each for each in taking if name not in stated_options(self._learners[each])]
        return leaving_open or taking

    def _is_network_option(self, network: str, name: str) -> bool:
        """Tell an option of a user's network from one of its keys in the scenario."""
        if network not in self._plugins:
            return False
        options = class_options(self._plugins[network].factory)
        keys = [key for key in NetworkTable.__struct_fields__ if key not in _REPLACED_BY_A_CLASS]
        if name in keys and name in options.names:
            cause = "this is both a key of the scenario and an option of the network's class"
            raise InputError(cause, "Rename the option.")
        if name in keys or options.takes(name):
            return name not in keys
        if name in _REPLACED_BY_A_CLASS:
            remedy = f"Vary one of its options: {few(options.names, 12) or 'it has none'}."
            raise InputError("the network's class takes the place of this key", remedy)
        cause = "this is neither an option of the network's class nor a key of the scenario"
        raise InputError(cause, suggest(name, [*options.names, *keys]))

    def _plan(self, point: Point) -> ComparisonPlan:
        changes = {path: whole_as_int(point[key]) for key, path in self._scenario_keys.items()}
        network_options = {name: _chosen(keys, point) for name, keys in self._network_keys.items()}
        market_id = repr((changes, network_options))
        if market_id not in self._markets:
            self._markets[market_id] = self._market(changes, network_options)
        market, networks = self._markets[market_id]
        specs = []
        names = []
        for position, (source, keys) in enumerate(zip(self._learners, self._learner_keys, strict=True)):
            options = _chosen(keys, point)
            spec_id = repr((market_id, position, options))
            if spec_id not in self._specs:
                self._specs[spec_id] = specify_learner(market, with_options(source, options), self._engine)
            specs.append(self._specs[spec_id])
            names.append(name_without(source, options) if options else specs[-1].name)
        return ComparisonPlan(market, tuple(specs), self._labels or unique_labels(names), networks)

    def _market(
        self, changes: dict[KeyPath, Any], network_options: Mapping[str, Mapping[str, Any]]
    ) -> tuple[Scenario, dict[str, PluginSpec]]:
        sources = {name: with_options(self._networks[name], each) for name, each in network_options.items()}
        market, specs = specify_networks(with_keys(self._scenario, self._overrides | changes), sources)
        for name, options in network_options.items():
            if options:  # the class itself may refuse a value
                try_building(market, name, specs[name].plugin)
        return market, specs


def _options_of_learner(source: Any) -> Options:
    try:
        return learner_options(source)
    except InputError as error:
        raise error.within(None, f"learner {quoted(source)}") from None


def _chosen(keys: Mapping[str, str], point: Point) -> dict[str, Any]:
    """Map each option to its value at a point."""
    return {name: point[key] for key, name in keys.items()}
