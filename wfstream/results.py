"""The base of every result: its rows, its short `repr`, and its table in Jupyter."""

import reprlib
from collections.abc import Iterator
from typing import Any, ClassVar

import msgspec

from wfstream.errors import InputError, quoted, suggest
from wfstream.rows import Row, flat_row, html_table, with_steady_types

_REMARKS = ("verdict", "note", "notes", "warnings", "assumptions")  # fields of sentences
_SHORT = reprlib.Repr()
_SHORT.maxstring = 40


class Result(msgspec.Struct, frozen=True):
    """A `Result` is what a public function returns.

    Attributes:
        _details: The bulky or incidental fields. They hold plain data, so copies and pickles keep them.
            They are left out of `==`, `rows` and a command's JSON.
        _brief: The fields that `repr` shows. By default they are the first four.
        _main_part: The field that has an item for each row. By default the result is one row.
        _computed_parts: The tables that are no field, which a subclass makes in `_rows_of`.
    """

    _details: ClassVar[tuple[str, ...]] = ()
    _brief: ClassVar[tuple[str, ...]] = ()
    _main_part: ClassVar[str | None] = None
    _computed_parts: ClassVar[tuple[str, ...]] = ()

    def rows(self, part: str | None = None) -> list[dict[str, Any]]:
        """List the figures as flat dictionaries, which `pandas.DataFrame` and `polars.DataFrame` take.

        Args:
            part: A field to list in place of the main table, such as a run's "lines", "buyers" or "slots".
        """
        return with_steady_types(self._main_rows() if part is None else self._rows_of(part))

    def _main_rows(self) -> list[Row]:
        return [flat_row(self)] if self._main_part is None else self._rows_of(self._main_part)

    def _rows_of(self, part: str) -> list[Row]:
        """Make a row of each record in a field. The key in a field such as `slots` becomes a `slot`."""
        parts = {name: value for name, value in printed_fields(self).items() if _holds_records(value)}
        if part not in parts:
            remedy = suggest(part, [*parts, *self._computed_parts])
            raise InputError(f"a {type(self).__name__} has no table {quoted(part)}", remedy)
        if isinstance(records := parts[part], dict):
            return [{part.removesuffix("s"): key} | flat_row(record) for key, record in records.items()]
        return [flat_row(record) for record in records]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and printed_fields(self) == printed_fields(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(printed_fields(self).values()))

    def __repr__(self) -> str:
        names = self._brief or self.__struct_fields__[:4]
        fields = ", ".join(f"{name}={_briefly(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({fields}, ...)"

    def _repr_html_(self) -> str:
        """Return the table that Jupyter shows."""
        rows = [{name: row[name] for name in row if name not in _REMARKS} for row in self.rows()]
        return html_table(repr(self), rows, self._remarks())

    def _remarks(self) -> Iterator[str]:
        """Yield the sentences without which the figures could mislead."""
        for holder in self, getattr(self, "reading", None):
            for name in _REMARKS:
                sentences = getattr(holder, name, None) or ()
                yield from [sentences] if isinstance(sentences, str) else sentences


def _holds_records(value: object) -> bool:
    """Say whether a value is a list or a dictionary of records of one kind."""
    if not isinstance(value, list | tuple | dict):
        return False
    kinds = set(map(type, value.values() if isinstance(value, dict) else value))
    return len(kinds) <= 1 and all(issubclass(kind, msgspec.Struct) for kind in kinds)


def _briefly(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"<{len(value):,}>" if isinstance(value, list | tuple | dict) else _SHORT.repr(value)


def printed_fields(result: Any) -> dict[str, Any]:
    """Map the name of each field of a `Result` to its value, leaving out the `_details`."""
    return {name: getattr(result, name) for name in result.__struct_fields__ if name not in result._details}


def without_details(value: Any) -> Any:
    """Replace a `Result`, and those in its fields, by dictionaries of what a command prints."""
    if isinstance(value, Result):
        return {name: without_details(field) for name, field in printed_fields(value).items()}
    if isinstance(value, list | tuple):
        return [without_details(item) for item in value]
    return value
