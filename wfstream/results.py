"""The base of results that hold more than their command prints."""

from typing import Any, ClassVar

import msgspec


class Result(msgspec.Struct, frozen=True):
    """A result whose bulky or incidental fields are listed in `details`.

    Those are ordinary fields of plain data, so copies and pickles keep them. They are left out of `==`,
    `repr` and a command's JSON.
    """

    details: ClassVar[tuple[str, ...]] = ()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and printed_fields(self) == printed_fields(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(printed_fields(self).values()))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in printed_fields(self).items())
        return f"{type(self).__name__}({fields})"


def printed_fields(result: Any) -> dict[str, Any]:
    """Map the name of each field of a `Result` to its value, leaving out the `details`."""
    return {name: getattr(result, name) for name in result.__struct_fields__ if name not in result.details}


def without_details(value: Any) -> Any:
    """Replace a `Result`, and those in its fields, by dictionaries of what a command prints."""
    if isinstance(value, Result):
        return {name: without_details(field) for name, field in printed_fields(value).items()}
    if isinstance(value, list | tuple):
        return [without_details(item) for item in value]
    return value
