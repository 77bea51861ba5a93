"""Users' tables with their layouts recognised, each read once."""

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from wfstream.data.account import FileReading, Remarks
from wfstream.data.tables.archives import file_label
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.encodings import WRONG_KIND_REMEDY
from wfstream.data.tables.layouts import NEEDED, Layout, known_keys, recognise
from wfstream.data.tables.table import read_tables
from wfstream.errors import InputError
from wfstream.files import StrPath

Files = StrPath | Iterable[StrPath]


class Source(NamedTuple):
    layout: Layout
    columns: Columns

    def reading(self, layout: str, prices_from: Iterable[str]) -> FileReading:
        columns, omissions = self.columns, self.columns.omissions
        table = columns.table
        return FileReading(
            table.source,
            layout,
            table.encoding,
            columns.titles,
            tuple(prices_from),
            columns.rows_read,
            columns.rows_read - omissions.rows,
            omissions.listed(),
            columns.ignored,
        )


def file_list(files: Files) -> list[StrPath]:
    paths = list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    if not paths:
        raise InputError("no file is named", "Name at least one.")
    return paths


def read_sources(
    stream: io.BufferedReader, file: StrPath, mapped: Mapping[str, str], remarks: Remarks
) -> Iterator[Source]:
    for table in read_tables(stream, file_label(file), known_keys(mapped), remarks):
        if not table.header:
            raise InputError("there are no rows", f"Check the report's period. {WRONG_KIND_REMEDY}")
        try:
            layout, positions = recognise(table.header, mapped)
            if len(positions) < 2:  # not a table of ours, so its rows mean nothing
                positions, table = {}, table._replace(rows=())
            needed = [field for field in (*NEEDED, "price", "count") if field in positions]
            yield Source(layout, Columns(table, positions, needed=needed))
        except InputError as error:
            raise error.within(table.source) from None


def without_copies(sources: Iterable[Source], remarks: Remarks) -> list[Source]:
    distinct: dict[bytes, Source] = {}
    for source in sources:
        table = source.columns.table
        if distinct.setdefault(table.fingerprint, source) is not source:
            remarks.warn("A file with the same content as an earlier one was left out", table.source)
    return list(distinct.values())
