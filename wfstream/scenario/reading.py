"""Finds scenario files, and reads their TOML."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from wfstream import caps
from wfstream.errors import InputError, suggest
from wfstream.filekinds import FileKind, naming_kind
from wfstream.files import StrPath, marked_encoding, read_input
from wfstream.home import expanding_home
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import as_plain_data, parse_scenario
from wfstream.scenario.traces import trace_of

ScenarioSource = Scenario | StrPath | Mapping[str, Any]

_STRINGS_AND_COMMENTS = re.compile(r"""#[^\n]*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?""")
_TOO_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{caps.TOML_DEPTH}}}")


def bundled_scenarios() -> dict[str, Path]:
    """Map the name of each scenario that comes with wfstream to its file."""
    folder = Path(__file__).with_name("bundled")
    if not folder.is_dir():  # only a built package has it; a checkout keeps them at its top
        folder = Path(__file__).parents[2] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@expanding_home
def load_scenario(source: ScenarioSource) -> Scenario:
    """Read and check a scenario. Anything wrong raises an `InputError` that names the key at fault.

    Args:
        source: The path of a TOML file, the name of a bundled scenario, or a dictionary that is laid out like
            the file. A file wins over a bundled scenario of the same name. A `Scenario` is returned as it is.

    Example:
        >>> import wfstream as wf
        >>> wf.load_scenario("synthetic").buyers
        ('high', 'low1', 'low2', 'low3')
        >>> atlas = {"valuation": {"kind": "uniform", "low": 0, "high": 4}}
        >>> wf.load_scenario({"prices": {"min": 1, "max": 3, "count": 3}, "networks": {"atlas": atlas}}).grid
        (1.0, 2.0, 3.0)
    """
    return _load(source, lambda data: data)


@expanding_home
def load_without_demand(source: ScenarioSource) -> tuple[Scenario, bool]:
    """Read a scenario whose networks may lack valuations, which are then 0. Say too whether all had one."""
    lacking: list[str] = []

    def with_valuations(data: Mapping[str, Any]) -> Mapping[str, Any]:
        networks = data.get("networks")
        if "trace" in data or not isinstance(networks, Mapping):
            return data
        lacking.extend(
            name
            for name, table in networks.items()
            if isinstance(table, Mapping) and "valuation" not in table
        )
        filled = {name: {**networks[name], "valuation": {"kind": "fixed", "value": 0}} for name in lacking}
        return {**data, "networks": {**networks, **filled}}

    return _load(source, with_valuations), not lacking


def _load(source: ScenarioSource, complete: Callable[[Mapping[str, Any]], Mapping[str, Any]]) -> Scenario:
    if isinstance(source, Scenario):
        return source if _holds_plain_values(source) else parse_scenario(as_plain_data(source))
    if isinstance(source, Mapping):
        return parse_scenario(complete(source))
    path = _find_file(source)
    try:
        with naming_kind(path, "a scenario", FileKind.SCENARIO):
            text = _decode(read_input(path, caps.SCENARIO_BYTES))
            scenario = parse_scenario(
                complete({"name": path.stem} | _parse_toml(text)), path.resolve().parent
            )
        if scenario.trace is not None:
            trace_of(scenario)
        return scenario
    except InputError as error:
        raise error.within(source) from None


@contextmanager
def naming(source: ScenarioSource) -> Iterator[None]:
    """Name the scenario's file in an error that shows only once the scenario is used."""
    try:
        yield
    except InputError as error:
        file = source if isinstance(source, str | os.PathLike) else None
        raise error.within(file) from None


def _holds_plain_values(scenario: Scenario) -> bool:
    """Tell a scenario that needs no converting from one that was built directly, say with NumPy's values."""
    try:
        msgspec.msgpack.encode(scenario)
    except TypeError:
        return False
    return True


def _find_file(source: StrPath) -> Path:
    path = Path(source)
    bundled = bundled_scenarios()
    if not path.is_file() and str(source) in bundled:
        return bundled[str(source)]
    is_bare_name = path.name == path.stem == str(source)  # it has no folder and no suffix
    if is_bare_name and not path.exists():
        raise InputError("there is no such file or bundled scenario", suggest(path.name, bundled), source)
    return path


def _decode(data: bytes) -> str:
    """Decode a file as any editor may have saved it, and make its line ends newlines."""
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = "A scenario is a TOML file. If this is one, save it as UTF-8."
        raise InputError("this is not UTF-8 or UTF-16 text", remedy, place=f"line {line}") from None
    return re.sub(r"\r+\n?", "\n", text)


def _parse_toml(text: str) -> dict[str, Any]:
    too_deep = InputError(f"tables or lists nest deeper than the limit of {caps.TOML_DEPTH}", "Flatten them.")
    # tomllib needs memory in the square of a dotted key's depth, and a kilobyte for each section, so both
    # are limited before it starts.
    structure = _STRINGS_AND_COMMENTS.sub("", text)
    if _TOO_DEEP_KEY.search(structure):
        raise too_deep
    if structure.count("\n[") > caps.TOML_SECTIONS:
        cause = f"there are more sections than the limit of {caps.TOML_SECTIONS:,}"
        raise InputError(cause, "Use fewer slots.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(error) from None


def _syntax_error(error: ValueError) -> InputError:
    """Reword one of tomllib's errors, which read as "Cause (at line 3, column 5)"."""
    cause, _, place = str(error).removesuffix(")").partition(" (at ")
    if re.search("twice|overwrite|Duplicate", cause):
        return InputError(f"a name is used twice ({cause[:200]})", "Rename or remove one.", place=place)
    remedy = "A scenario is a TOML file; `wfstream fit` makes one from data."
    return InputError(f"this is not valid TOML ({cause[:200]})", remedy, place=place)
