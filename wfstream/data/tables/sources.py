"""Users' tables with their layouts recognised, each read once."""

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from wfstream.archives import file_label
from wfstream.data.account import FileReading, Remarks
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.encodings import WRONG_KIND_REMEDY
from wfstream.data.tables.layouts import (
    REQUIRED_FIELDS,
    Layout,
    column_option,
    known_keys,
    recognise_layout,
    rival_titles,
)
from wfstream.data.tables.table import read_tables
from wfstream.errors import InputError, quoted
from wfstream.filekinds import FileKind, kind_of, wrong_kind
from wfstream.files import StrPath
from wfstream.wording import few

Files = StrPath | Iterable[StrPath]  # one path, or several


class SourceTable(NamedTuple):
    """A `SourceTable` is one of the user's files or sheets, with its layout and the columns that we know."""

    layout: Layout
    columns: Columns

    @property
    def label(self) -> str:
        """The file, and the sheet if there are several, as messages name them."""
        return self.columns.table.label

    def reading(self, read_as: str, prices_from: Iterable[str]) -> FileReading:
        """Give the account of this table. Call it last, when every omitted row has been recorded."""
        columns = self.columns
        return FileReading(
            file=self.label,
            layout=read_as,
            encoding=columns.table.encoding,
            columns=columns.titles,
            prices_from=tuple(prices_from),
            rows=columns.rows_read,
            used=columns.rows_read - columns.omissions.rows,
            left_out=columns.omissions.listed(),
            ignored_columns=columns.ignored_titles,
        )


def file_list(files: Files) -> list[StrPath]:
    """Return one path or several as a list, and raise `InputError` if there is none."""
    paths = list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    if not paths:
        raise InputError("no file is named", "Name at least one.")
    return paths


def check_is_table(stream: io.BufferedReader, wanted: str, *also: FileKind) -> None:
    """Look ahead in a stream, and raise `InputError` if its kind is neither a table nor one of `also`."""
    kind = kind_of(stream.peek())
    tables = (FileKind.TABLE, FileKind.IPINYOU_LOG, *also)  # the user may name such a log's columns
    if kind is not None and kind not in tables:
        raise wrong_kind(kind, wanted)


def read_sources(
    stream: io.BufferedReader, file: StrPath, user_titles: Mapping[str, str], remarks: Remarks
) -> Iterator[SourceTable]:
    """Yield each table of a file. `user_titles` maps fields to the titles that the user chose for them."""
    for table in read_tables(stream, file_label(file), known_keys(user_titles), remarks):
        if not table.header:
            raise InputError("there are no rows", f"Check the report's period. {WRONG_KIND_REMEDY}")
        try:
            layout, positions = recognise_layout(table.header, user_titles)
            if len(positions) < 2:  # not a table of ours, so its rows mean nothing
                positions = {}
                table = table._replace(rows=())
            required = [field for field in (*REQUIRED_FIELDS, "price", "count") if field in positions]
            source = SourceTable(layout, Columns(table, positions, required=required))
            _remark_on_choices(source, user_titles, remarks)
            yield source
        except InputError as error:
            raise error.within(table.label) from None


def _remark_on_choices(source: SourceTable, user_titles: Mapping[str, str], remarks: Remarks) -> None:
    """Say which column gave a field where others could have, and point out unused columns of floors."""
    titles = source.columns.titles
    for field in (*REQUIRED_FIELDS, "line", "price", "revenue", "ecpm"):
        rivals = [
            quoted(title) for title in rival_titles(source.layout, field, source.columns.ignored_titles)
        ]
        if not rivals or field in user_titles:
            continue
        if field in titles:
            remarks.note(
                f"Several columns could be the {field}; {column_option(field)} chooses another",
                f"took {quoted(titles[field])}, and not {few(rivals)}",
            )
        else:
            remarks.warn(
                f"An unused column may be the {field}; if so, pass {column_option(field)}", few(rivals)
            )


def without_copies(sources: Iterable[SourceTable], remarks: Remarks) -> list[SourceTable]:
    """Drop each table whose content equals an earlier one's, with a warning."""
    distinct: dict[bytes, SourceTable] = {}
    for source in sources:
        fingerprint = source.columns.table.fingerprint
        if fingerprint in distinct:
            remarks.warn("A file with the same content as an earlier one was left out", source.label)
        else:
            distinct[fingerprint] = source
    return list(distinct.values())
