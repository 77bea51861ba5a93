"""Writing a scenario as TOML that a person can read and edit.

TOML libraries give every nested table a section of its own, which would spread one network over many.
"""

import json
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from wfstream.files import StrPath, write_output
from wfstream.scenario.model import Scenario

_WIDTH = 110


def save_scenario(scenario: Scenario, path: StrPath, *, comment: str = "", force: bool = False) -> None:
    """Write a scenario file, under an optional comment. Only `force` replaces an existing file."""
    write_output(path, scenario_toml(scenario, comment), force=force)


def scenario_toml(scenario: Scenario, comment: str = "") -> str:
    data = scenario.to_dict()
    sections = [(f"[{key}]", data.pop(key)) for key in ("traffic", "publisher") if key in data]
    for group in ("networks", "aggregators", "slots"):
        sections += [(f"[{group}.{_key(name)}]", table) for name, table in data.pop(group, {}).items()]
    sections += [("[[changes]]", change) for change in data.pop("changes", ())]
    lines = [f"# {_escaped(line)}".rstrip() for line in comment.splitlines()]
    lines += [""] * bool(lines) + list(_pairs(data))
    for heading, table in sections:
        lines += ["", heading, *_pairs(table)]
    return "\n".join(lines) + "\n"


def _pairs(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if key == "networks":
            yield from (f"networks.{_key(name)} = {_value(override)}" for name, override in value.items())
        else:
            yield f"{_key(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, str):
        return _escaped(json.dumps(value, ensure_ascii=False))
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if not isinstance(value, list):
        return repr(value)
    items = [_value(item) for item in value]
    if len(joined := ", ".join(items)) < _WIDTH - 30:
        return f"[{joined}]"
    numbers = isinstance(value[0], float)
    rows = (
        textwrap.wrap(f"{joined},", _WIDTH - 4, break_on_hyphens=False)
        if numbers
        else [f"{i}," for i in items]
    )
    return "[\n" + "".join(f"    {row}\n" for row in rows) + "]"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _escaped(text: str) -> str:
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
