"""Turns results into rows for data frames, and rows into a table for Jupyter."""

import functools
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import msgspec

from wfstream.waterfall import Waterfall

Row = dict[str, Any]

_ROWS_THAT_SET_TYPES = 100  # Polars reads so many rows to choose each column's type
_ROWS_SHOWN = 60


def flat_row(record: msgspec.Struct, prefix: str = "") -> Row:
    """Map each field of a record that fits in a cell to its value.

    An interval `x_ci` becomes `x_ci_low` and `x_ci_high`, and a waterfall the text that `fixed:lines=` takes.
    The fields of a record within, if it is never None, get its name as a prefix.
    """
    row: Row = {}
    for name, kind in _columns(type(record)):
        column = prefix + name
        value = getattr(record, name)
        if kind == "interval":
            row[f"{column}_low"], row[f"{column}_high"] = value or (None, None)
        elif kind == "record":
            row |= flat_row(value, f"{column}_")
        elif kind == "waterfall" and value is not None:
            row[column] = "/".join(f"{line.buyer}@{line.price:.15g}" for line in value)
        else:
            row[column] = value
    return row


@functools.cache
def _columns(record: type[msgspec.Struct]) -> list[tuple[str, str]]:
    """List the fields that a row holds, and their kinds. Types decide, so that all rows have the same."""
    columns = []
    for field in msgspec.structs.fields(record):
        if field.name in getattr(record, "_details", ()):
            continue
        types = set(get_args(field.type)) if get_origin(field.type) in (Union, UnionType) else {field.type}
        if field.name.endswith("_ci"):
            columns.append((field.name, "interval"))
        elif Waterfall in types:
            columns.append((field.name, "waterfall"))
        elif isinstance(field.type, type) and issubclass(field.type, msgspec.Struct):
            columns.append((field.name, "record"))
        elif all(each in (str, int, float, bool, NoneType) or get_origin(each) is Literal for each in types):
            columns.append((field.name, "cell"))
    return columns


def rows_of_columns(columns: Mapping[str, Any]) -> list[Row]:
    """Turn NumPy arrays of one length into rows, with None for NaN, as in JSON."""
    lists = [[None if math.isnan(value) else value for value in each.tolist()] for each in columns.values()]
    return [dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True)]


def with_steady_types(rows: list[Row]) -> list[Row]:
    """Make the first rows show each column's type, since Polars cuts or refuses what they do not foretell.

    Whole numbers among fractions become floats. In a column whose first rows are all None, so does None, as
    NaN, or it becomes empty text.
    """
    for column in rows[0] if rows else ():
        types = {type(row[column]) for row in rows} - {NoneType}
        starts_empty = all(row[column] is None for row in rows[:_ROWS_THAT_SET_TYPES])
        is_number = bool(types) and types <= {int, float}
        if is_number and (starts_empty or len(types) > 1):
            for row in rows:
                if row[column] is not None:
                    row[column] = float(row[column])
                elif starts_empty:
                    row[column] = math.nan
        elif types == {str} and starts_empty:
            for row in rows:
                row[column] = row[column] or ""
    return rows


def html_table(title: str, rows: Sequence[Row], remarks: Iterable[str]) -> str:
    """Lay out the first rows, without their empty columns, above some remarks. One row is set on end.

    To keep the table narrow, text that is the same in every row is stated once, below it.
    """
    shown = rows[:_ROWS_SHOWN]
    columns = [name for name in (rows[0] if rows else ()) if any(row[name] is not None for row in shown)]
    if all(row.get("label") == row.get("learner") for row in rows) and "label" in columns:
        columns.remove("label")
    if len(rows) == 1:
        body = "".join(f"<tr><th>{html.escape(name)}</th>{_cells(rows[0], [name])}</tr>" for name in columns)
    else:
        constant = [name for name in columns if _is_constant_text(rows, name)]
        columns = [name for name in columns if name not in constant]
        if constant:
            pairs = "; ".join(f"{name} = {rows[0][name]}" for name in constant)
            remarks = [f"In every row: {pairs}.", *remarks]
        header = "".join(f"<th>{html.escape(name)}</th>" for name in columns)
        lines = "".join(f"<tr>{_cells(row, columns)}</tr>" for row in shown)
        body = f"<thead><tr>{header}</tr></thead>{lines}"
    if len(rows) > len(shown):
        remarks = [f"These are the first {len(shown)} of {len(rows):,} rows. rows() has them all.", *remarks]
    paragraphs = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
    # The classes keep Jupyter from reading two dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">'
        f"<p><b>{html.escape(title)}</b></p><table>{body}</table>{paragraphs}</div>"
    )


def _is_constant_text(rows: Sequence[Row], column: str) -> bool:
    first = rows[0][column]
    return isinstance(first, str) and all(row[column] == first for row in rows)


def _cells(row: Mapping[str, Any], columns: Iterable[str]) -> str:
    return "".join(f"<td>{html.escape(_cell_text(row[name]))}</td>" for name in columns)


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    return "" if value is None else str(value)
