"""Writes a scenario as TOML that a person can read and edit.

TOML libraries give every nested table a section of its own, which would spread one network over many.
"""

import json
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from wfstream.files import StrPath, check_output, write_output
from wfstream.home import expanding_home
from wfstream.scenario.model import Scenario
from wfstream.scenario.traces import save_trace

_LINE_WIDTH = 110
_INLINE_LIST_WIDTH = 80  # which leaves room for the key, and for a table around the list
_INDENT = "    "


@expanding_home
def save_scenario(scenario: Scenario, path: StrPath, *, comment: str = "", force: bool = False) -> None:
    """Write a scenario as a TOML file, from which `load_scenario` gives an equal scenario.

    A scenario's trace is copied beside the file, unless it is in that folder already.

    Args:
        scenario: The scenario to write.
        path: The file to write. Missing folders are created.
        comment: Text for the top of the file, which may have several lines.
        force: Replace the file if it exists. Without it, that is an `InputError`.

    Example:
        >>> import wfstream as wf
        >>> short = wf.load_scenario("synthetic").replace(requests=500)
        >>> wf.save_scenario(short, "short.toml", comment="The paper's market, in a short run")
        >>> wf.load_scenario("short.toml") == short
        True
    """
    if scenario.trace is not None:
        check_output(path, force=force)
        scenario = save_trace(scenario, path, force=force)
    write_output(path, scenario_toml(scenario, comment), force=force)


def scenario_toml(scenario: Scenario, comment: str = "") -> str:
    """Return the text of a scenario's file: the comment, the top-level keys, and then the sections."""
    top_level = scenario.to_dict()
    sections = []
    for key in ("trace", "traffic", "publisher"):
        if key in top_level:
            sections.append((f"[{key}]", top_level.pop(key)))
    for group in ("networks", "aggregators", "slots", "features"):
        for name, table in top_level.pop(group, {}).items():
            sections.append((f"[{group}.{_format_key(name)}]", table))
    for change in top_level.pop("changes", ()):
        sections.append(("[[changes]]", change))

    lines = [f"# {_escape_unprintable(line)}".rstrip() for line in comment.splitlines()]
    if lines:
        lines.append("")
    lines += _assignments(top_level)
    for heading, table in sections:
        lines += ["", heading, *_assignments(table)]
    return "\n".join(lines) + "\n"


def _assignments(table: dict[str, Any]) -> Iterator[str]:
    """Yield a `key = value` line for each key. What differs by network gets a line for each."""
    for key, value in table.items():
        if key == "networks":
            for name, override in value.items():
                yield f"networks.{_format_key(name)} = {_format_value(override)}"
        else:
            yield f"{_format_key(key)} = {_format_value(value)}"


def _format_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _format_value(key)


def _format_value(value: Any) -> str:
    if isinstance(value, str):
        return _escape_unprintable(json.dumps(value, ensure_ascii=False))  # JSON's escapes are TOML's too
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        pairs = ", ".join(f"{_format_key(key)} = {_format_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        return _format_list(value)
    return repr(value)


def _format_list(values: list[Any]) -> str:
    """Write a short list on one line. In a long one, numbers fill rows, and other items get one each."""
    items = [_format_value(value) for value in values]
    joined = ", ".join(items)
    if len(joined) < _INLINE_LIST_WIDTH:
        return f"[{joined}]"
    if isinstance(values[0], float):
        # A hyphen may be an exponent's sign, where a break would split the number.
        rows = textwrap.wrap(f"{joined},", _LINE_WIDTH - len(_INDENT), break_on_hyphens=False)
    else:
        rows = [f"{item}," for item in items]
    return "[\n" + "".join(f"{_INDENT}{row}\n" for row in rows) + "]"


def _escape_unprintable(text: str) -> str:
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
