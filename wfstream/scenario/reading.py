"""Finding and reading scenario files."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wfstream import caps
from wfstream.errors import InputError, suggest
from wfstream.files import StrPath, marked_encoding, read_input
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import parse_scenario

ScenarioSource = Scenario | StrPath | Mapping[str, Any]

_STRINGS_AND_COMMENTS = re.compile(r"""#[^\n]*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?""")
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{caps.TOML_DEPTH}}}")


def bundled_scenarios() -> dict[str, Path]:
    installed = Path(__file__).with_name("bundled")
    folder = installed if installed.is_dir() else Path(__file__).parents[2] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(source: ScenarioSource) -> Scenario:
    """A scenario from a TOML file, a bundled scenario's name, or a dictionary laid out like the file."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return parse_scenario(source)
    path, bundled = Path(source), bundled_scenarios()
    if not path.is_file() and str(source) in bundled:
        path = bundled[str(source)]
    elif not path.exists() and path.name == path.stem == str(source):
        raise InputError("there is no such file or bundled scenario", suggest(path.name, bundled), source)
    try:
        return parse_scenario(
            {"name": path.stem} | _parse_toml(_decode(read_input(path, caps.SCENARIO_BYTES)))
        )
    except InputError as error:
        raise error.within(source) from None


@contextmanager
def naming(source: ScenarioSource) -> Iterator[None]:
    """Name the scenario's file in an error that shows only once the scenario is used."""
    try:
        yield
    except InputError as error:
        raise error.within(source if isinstance(source, str | os.PathLike) else None) from None


def _decode(data: bytes) -> str:
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = "A scenario is a TOML file. If this is one, save it as UTF-8."
        raise InputError("this is not UTF-8 or UTF-16 text", remedy, place=f"line {line}") from None
    return re.sub(r"\r+\n?", "\n", text)


def _parse_toml(text: str) -> dict[str, Any]:
    too_deep = InputError(f"tables or lists nest deeper than the limit of {caps.TOML_DEPTH}", "Flatten them.")
    # tomllib needs memory in the square of a dotted key's depth, so those are caught first.
    if _DEEP_KEY.search(bare := _STRINGS_AND_COMMENTS.sub("", text)):
        raise too_deep
    if bare.count("\n[") > caps.TOML_SECTIONS:  # each costs it a kilobyte
        raise InputError(
            f"there are more sections than the limit of {caps.TOML_SECTIONS:,}", "Use fewer slots."
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        if re.search("twice|overwrite|Duplicate", cause):
            raise InputError(
                f"a name is used twice ({cause[:200]})", "Rename or remove one.", place=place
            ) from None
        remedy = "A scenario is a TOML file; `wfstream fit` makes one from data."
        raise InputError(f"this is not valid TOML ({cause[:200]})", remedy, place=place) from None
