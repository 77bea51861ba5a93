"""From a learner's name, class or object to a learner that is ready to run."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from wfstream.errors import InputError, quoted, suggest
from wfstream.learners.base import Learner, Setting
from wfstream.learners.builtin import BuiltinLearner, Inputs, Knowledge, Parts
from wfstream.learners.exp2 import exp2
from wfstream.learners.fixed import fixed, offline
from wfstream.learners.guard import GuardedLearner
from wfstream.learners.klucb import klucb
from wfstream.learners.thompson import thompson
from wfstream.learners.ucb import ucb
from wfstream.oracles.registry import ORACLES
from wfstream.plugins import (
    LEARNER,
    Plugin,
    PluginName,
    failure,
    installed,
    load_plugin,
    parse_name,
    plugin_of_class,
    plugin_of_object,
)
from wfstream.streams import stream_key
from wfstream.waterfall import ALL_SLOTS

LearnerSource = str | Learner | Callable[..., Learner]
ReadyLearner = BuiltinLearner | GuardedLearner
DEFAULT_LEARNER = "thompson"

FAMILIES: dict[str, Callable[..., Parts]] = {
    "thompson": thompson,
    "ucb": ucb,
    "klucb": klucb,
    "exp2": exp2,
    "offline": offline,
    "fixed": fixed,
}
_WITHOUT_ORACLE = ("thompson", "fixed")
# Raise a learner's revision in any release that changes what it proposes. Those not listed are at 1.
_REVISIONS = {"thompson": 2}


def revision_of(name: str) -> int:
    """Return the present revision of the learner that a log or a state file names. A plug-in's is 1."""
    return _REVISIONS.get(name.lower().removeprefix("joint-"), 1)


def takes_oracle(family: str) -> bool:
    """Say whether a family's name is followed by an oracle's, as in ucb-greedy."""
    return family not in _WITHOUT_ORACLE


def options_of(factory: Callable[..., Any]) -> dict[str, Any]:
    """List the options of one of our learners, with their defaults."""
    parameters = inspect.signature(factory).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


@functools.cache
def own_names() -> list[str]:
    """List the name of each of our learners, with every oracle, and each again as `joint-`."""
    names = [f"{family}-{oracle}" for family in FAMILIES if takes_oracle(family) for oracle in ORACLES]
    names += [family for family in FAMILIES if not takes_oracle(family)]
    return names + [f"joint-{name}" for name in names]


def runs_no_user_code(name: str) -> bool:
    """Say whether a name found in a file may be built: it is ours, or an installed entry point."""
    try:
        parsed = parse_name(name)
    except InputError:
        return False
    return parsed.target.lower() in own_names() or (
        not parsed.is_code and parsed.target in installed(LEARNER)
    )


def build_learner(
    source: LearnerSource | Plugin, setting: Setting, seed: int, knowledge: Knowledge
) -> ReadyLearner:
    """Build a learner from its name or class, or wrap an object. Its random numbers follow from `seed`."""
    rng = np.random.Generator(np.random.PCG64(stream_key(seed, "learner") % 2**64))
    if isinstance(source, str):
        try:
            return _build_named(parse_name(source), setting, rng, knowledge)
        except InputError as error:
            raise error.within(None, f"learner {quoted(source)}") from None
    if isinstance(source, Plugin):
        return _build_plugin(source, setting, rng)
    if isinstance(source, type) or not hasattr(source, "propose"):
        if not callable(source):
            raise InputError(
                f"{quoted(source)} is not a learner", "Give a name, or a Learner class or object."
            )
        return _build_plugin(plugin_of_class(source), setting, rng)
    return GuardedLearner(setting, plugin_of_object(source), source)


def _build_named(
    name: PluginName, setting: Setting, rng: np.random.Generator, knowledge: Knowledge
) -> ReadyLearner:
    if name.target.lower() in own_names():
        return _build_own(PluginName(name.target.lower(), name.options), setting, rng, knowledge)
    if (first := name.target.partition(":")[0].lower()) in own_names() and "-" in first:
        raise InputError("an option has no name", "Write options as key=value, as in exp2-greedy:n0=500.")
    if name.target.lower() in FAMILIES:
        raise InputError("the oracle is missing", f"Name one too, as in {name.target}-greedy.")
    if name.is_code or name.target in installed(LEARNER):
        return _build_plugin(load_plugin(name, LEARNER), setting, rng)
    if name.target.endswith(".py"):
        raise InputError("the class is missing", f"Name it too, as in {name.target}:Mine.")
    raise InputError(
        "there is no such learner", suggest(name.target.lower(), [*own_names(), *installed(LEARNER)])
    )


def _build_own(
    name: PluginName, setting: Setting, rng: np.random.Generator, knowledge: Knowledge
) -> BuiltinLearner:
    joint = name.target.startswith("joint-")
    family, _, oracle = name.target.removeprefix("joint-").partition("-")
    factory = FAMILIES[family]
    defaults = options_of(factory)
    for key, value in name.options.items():
        if key not in defaults:
            raise InputError(f"unknown option {quoted(key)}", suggest(key, defaults))
        expected = str if defaults[key] is None else type(defaults[key])
        if type(value) is not expected and (type(value), expected) != (int, float):
            wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[expected]
            raise InputError(f"{key} is {quoted(value)}", f"Give {wanted}.")
    seen = msgspec.structs.replace(setting, slots=(ALL_SLOTS,)) if joint else setting
    parts = factory(Inputs(seen, rng, oracle, knowledge), **name.options)
    stated = {key: value for key, value in name.options.items() if value != defaults[key]}
    return BuiltinLearner(setting, parts, str(PluginName(name.target, stated)), joint=joint)


def _build_plugin(plugin: Plugin, setting: Setting, rng: np.random.Generator) -> GuardedLearner:
    try:
        # Its own copy, so that a learner cannot change the market.
        learner = plugin.build(copy.deepcopy(setting), rng)
    except (Exception, SystemExit) as error:
        raise failure(plugin.name, "when built with (setting, rng)", error) from error
    return GuardedLearner(setting, plugin, learner)
