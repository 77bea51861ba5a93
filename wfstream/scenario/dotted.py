"""Reads dotted keys such as `networks.atlas.fee` or `waterfall[0].price`, and changes a scenario by them."""

import re
from collections.abc import Mapping
from typing import Any

from wfstream import caps
from wfstream.errors import InputError, quoted, suggest
from wfstream.scenario.model import Scenario, ScenarioTable, merged_table
from wfstream.scenario.parsing import parse_scenario

KeyPath = tuple[str | int, ...]  # names of keys, and positions in lists

_STEP = re.compile(r"""\.(?:"([^"]+)"|'([^']+)'|([^."'\[\]]+))|\[([0-9]{1,9})\]""")
_NAMED_BY_THE_USER = ("networks", "aggregators", "slots", "features")


def parse_key(key: str) -> KeyPath:
    """Split a dotted key into its steps. A name that holds a dot is in quotes."""
    text = f".{key}"
    steps = list(_STEP.finditer(text))
    if "".join(step[0] for step in steps) != text or len(steps) > caps.TOML_DEPTH:
        remedy = 'Write it as traffic.rate, waterfall[0].price or networks."my.net".fee.'
        raise InputError(f"{quoted(key)} is not a dotted key", remedy)
    return tuple(int(step[4]) if step[4] else step[1] or step[2] or step[3].strip() for step in steps)


def common_keys(scenario: Scenario) -> list[str]:
    """List the dotted keys of the top level, the traffic, the publisher and the networks, set or not."""
    tables: dict[str, ScenarioTable]
    tables = {"": scenario, "traffic.": scenario.traffic, "publisher.": scenario.publisher}
    tables |= {f"networks.{name}.": network for name, network in scenario.networks.items()}
    return [start + key for start, table in tables.items() for key in table.__struct_fields__]


def with_keys(scenario: Scenario, values: Mapping[KeyPath, Any]) -> Scenario:
    """Return a copy of a scenario with these keys changed, by the rules of `Scenario.replace`."""
    data = scenario.to_dict()
    for path, value in values.items():
        _check_named_table(data, path)
        data = _with_value(data, path, value, place="")
    return parse_scenario(data)


def _check_named_table(data: Mapping[str, Any], path: KeyPath) -> None:
    """Refuse a key within a network, slot or the like that does not exist, so that a typo makes none."""
    if len(path) > 2 and (group := str(path[0])) in _NAMED_BY_THE_USER:
        names = data.get(group, {})
        if path[1] not in names:
            remedy = suggest(str(path[1]), names) if names else f"Add it to the scenario, under [{group}]."
            raise InputError(f"unknown {group.removesuffix('s')} {quoted(path[1])}", remedy, place=group)


def _with_value(holder: Any, path: KeyPath, value: Any, place: str) -> Any:
    """Copy a table or a list, with the value at `path` changed. `place` spells the way to `holder`."""
    step, rest = path[0], path[1:]
    if isinstance(holder, list):
        position = _position(step, len(holder), place)
        item = _with_value({"": holder[position]}, ("", *rest), value, f"{place}[{position}]")
        return [*holder[:position], *item.values(), *holder[position + 1 :]]
    if isinstance(step, int):
        raise InputError("the scenario has no list here", "Check the key against the file.", place=place)
    if not isinstance(holder, dict):
        raise InputError(f"this is one value, with no key {quoted(step)}", "End the key here.", place=place)
    if not rest:
        return merged_table(holder, {step: value})
    if step not in holder and value is None:
        return holder
    return holder | {step: _with_value(holder.get(step, {}), rest, value, f"{place}.{step}".strip("."))}


def _position(step: str | int, length: int, place: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", str(step)) or int(step) >= length:
        cause = f"this is a list of {length:,}, which has no {quoted(step)}"
        raise InputError(cause, f"Give a position from 0, as in {place}[0].", place=place)
    return int(step)
