"""Reads `NAME[:key=value,...]`, the way in which a learner is named."""

import re
from typing import NamedTuple

from wfstream.errors import InputError, quoted

Option = str | int | float | bool


class LearnerName(NamedTuple):
    target: str  # ours or an entry point's name, or `file.py:Class`, or `package.module:Class`
    options: dict[str, Option]

    @property
    def is_code(self) -> bool:
        """Whether this names a file or module to load."""
        return ":" in self.target

    def __str__(self) -> str:
        spelled = {
            key: str(value).lower() if isinstance(value, bool) else value
            for key, value in self.options.items()
        }
        return ":".join(
            filter(None, [self.target, ",".join(f"{key}={value}" for key, value in spelled.items())])
        )


def parse_name(text: str) -> LearnerName:
    found = re.search(r":\s*\w+\s*=", text)
    if found is None:
        return LearnerName(text.strip().removesuffix(":"), {})
    options: dict[str, Option] = {}
    # A comma starts a new option only before `key=`, so that a value may hold one.
    for pair in re.split(r",(?=\s*\w+\s*=)", text[found.start() + 1 :]):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key in options:
            raise InputError(f"the option {quoted(key)} is given twice", "Give it once.")
        options[key] = _typed(value)
    return LearnerName(text[: found.start()].strip(), options)


def _typed(value: str) -> Option:
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    for number in (int, float):
        try:
            return number(value)
        except ValueError:
            continue
    return value
