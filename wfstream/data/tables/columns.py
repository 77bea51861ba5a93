"""The columns of a table that a reader needs, as names and numbers. Errors name the cell."""

import functools
import re
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from wfstream.data.account import Omissions
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import header_currency, header_key
from wfstream.data.tables.names import clean_name
from wfstream.data.tables.numbers import (
    CellValue,
    WrittenNumber,
    agreed_mark,
    is_blank,
    is_spreadsheet_error,
    parse_number,
    plain_values,
    read_number,
    read_signed,
    whole_number_mark,
)
from wfstream.data.tables.table import RawTable, cell_text
from wfstream.errors import InputError, quoted

_TOTAL = re.compile(
    r"(?:grand |sub-? ?|report )?(?:totals?|totale|totaal|totales|total g[eé]n[eé]ral|total geral|sum|summe|"
    r"gesamt(?:summe|ergebnis)?|toplam|razem|итого|всего|合計|合计|总计|총계|합계)(?: ?:.*| ?\(.*\))?",
    re.IGNORECASE,
)
_ALL_NETWORKS = re.compile(r"all(?: networks| ad sources)?|overall|.+ total", re.IGNORECASE)
# The fields in which a row may call itself a total.
_LABEL_FIELDS = (
    "network",
    "line",
    "date",
    "country",
    "slot",
    "slot_id",
    "group",
    "app",
    "platform",
    "format",
)
_SAMPLED_ROWS = 200
_ROWS_IN_A_BATCH = 500  # that are turned into columns at once


class _ParsedCells(NamedTuple):
    """The distinct cells of one field that are not blank."""

    plain: dict[CellValue, float]  # those that have only one meaning, and no currency
    written: dict[CellValue, WrittenNumber]  # the others
    proven_marks: set[str | None]  # the decimal marks that any of them prove


class Columns:
    """`Columns` holds the cells of each field, without empty rows, totals, notes and repeats of the header.

    `positions` gives each field's place in the header. A row too short to have the `required` fields is an
    error. In the methods, a `row` is an index into the rows that were kept.
    """

    def __init__(
        self, table: RawTable, positions: Mapping[str, int], *, required: Collection[str] = ()
    ) -> None:
        self.table = table
        self.titles = {field: table.header[position] for field, position in positions.items()}
        self.omissions = Omissions()
        self.row_hashes = array("q")  # to find the rows that two files or pages share
        self.page_starts: set[int] = set()  # the rows that follow a repeated header, or open a page of JSON
        self.repeated_rows = 0  # left out because another page or file has them
        self.sample: list[Sequence[CellValue]] = []  # the first rows, with all their columns
        self._positions = positions
        self._row_numbers = array("q")
        self._total_rows: list[Sequence[CellValue]] = []
        self._cells: dict[str, list[CellValue]] = {field: [] for field in positions}
        self._currency_cells: dict[str, dict[str, CellValue]] = {}  # by field: the first with each sign
        required_width = 1 + max((positions[field] for field in required), default=-1)
        self._collect_cells(self._data_rows(required_width))
        self.rows_read = len(self) + self.omissions.rows

    def __len__(self) -> int:
        return len(self._row_numbers)

    def __contains__(self, field: str) -> bool:
        return field in self._cells

    @property
    def ignored_titles(self) -> tuple[str, ...]:
        """The titles of the columns that hold no known field."""
        used = set(self._positions.values())
        return tuple(
            title for position, title in enumerate(self.table.header) if title and position not in used
        )

    def place(self, row: int, field: str | None = None) -> str:
        """Name a row or a cell as the user would look for it, as in "line 3, column 'price'"."""
        column = f", column {quoted(self.titles[field])}" if field in self.titles else ""
        return f"{self.table.row_noun} {self._row_numbers[row]}{column}"

    def error_at(self, row: int, field: str | None, cause: str, remedy: str) -> InputError:
        """Make an error that names this table's file and the cell."""
        return InputError(cause, remedy, self.table.label, self.place(row, field))

    def names(self, field: str) -> list[str]:
        """Return a field's cells as normalised text, which is empty where there is no such column."""
        if field not in self:
            return [""] * len(self)
        cells = self._cells[field]
        name_of = {cell: clean_name(cell_text(cell)) for cell in set(cells)}
        return [name_of[cell] for cell in cells]

    def networks(self) -> list[str]:
        """Return each row's network: a custom network's own name, or else the network's name or its id."""
        rows = zip(self.names("custom_network"), self.names("network"), self.names("network_id"), strict=True)
        return [custom if custom and not is_blank(custom) else name or id_ for custom, name, id_ in rows]

    def text(self, row: int, field: str) -> str:
        """Return one cell as text, which is empty where there is no such column."""
        return cell_text(self._cells[field][row]) if field in self else ""

    def why_blank(self, row: int, field: str) -> str:
        """Say, as the cause of an error, what a cell holds in place of a number."""
        text = self.text(row, field)
        return f"the cell holds {quoted(text)}, and no number" if text else "the cell is empty"

    def spreadsheet_errors(self, field: str) -> set[int]:
        """Return the rows in which a field holds a spreadsheet's error, such as #N/A."""
        cells = self._cells.get(field, [])
        errors = set(filter(is_spreadsheet_error, set(cells)))
        return {row for row, cell in enumerate(cells) if cell in errors} if errors else set()

    def refuse_spreadsheet_errors(self, *fields: str) -> None:
        """Raise `InputError` at the first spreadsheet's error in any of the fields."""
        for field in fields:
            if rows := self.spreadsheet_errors(field):
                cause = f"the cell holds the spreadsheet's error {quoted(self.text(min(rows), field))}"
                raise self.error_at(min(rows), field, cause, "Correct it, or remove the row.")

    def largest_total(self, field: str) -> float:
        """Return the highest count that a total row gives for a field, or 0 if none gives any."""
        if field not in self:
            return 0
        numbers = (parse_number(cell_text(row[self._positions[field]])) for row in self._total_rows)
        return max((max(number.values.values()) for number in numbers if number), default=0)

    def numbers(
        self, counts: Collection[str], amounts: Collection[str], signed: Collection[str] = ()
    ) -> dict[str, list[float | None]]:
        """Return the values of fields that hold whole `counts` and any `amounts`, with None where blank.

        They are read together, because one column can settle what another's 1,234 means. Only the amounts
        in `signed` may be negative.
        """
        fields = (*counts, *amounts)
        parsed = {
            field: self._parse_cells(field, read_signed if field in signed else read_number)
            for field in fields
            if field in self
        }
        table_mark = self._decimal_mark(parsed, counts)
        values: dict[str, list[float | None]] = {field: [None] * len(self) for field in fields}
        for field, (value_of, written, proven_marks) in parsed.items():
            if field in counts:
                for cell, value in value_of.items():
                    if not value.is_integer():
                        raise self._fraction_error(field, cell, ".")
            mark = agreed_mark(proven_marks) or table_mark
            signs = self._currency_cells[field] = {}
            for cell, number in written.items():
                value_of[cell] = self._value(field, cell, number, mark, is_count=field in counts)
                if number.currency:
                    signs.setdefault(number.currency, cell)
            values[field] = list(map(value_of.get, self._cells[field]))
        return values

    def check_currency(self, money_fields: Iterable[str], currency: Currency) -> None:
        """Tell `currency` of each code and sign in the table, so that it refuses a mixture.

        Call it after `numbers`, which finds the signs in the cells of `money_fields`.
        """
        file = self.table.label
        codes = self.names("currency")
        for code in filter(None, dict.fromkeys(codes)):
            currency.record(code, file, self.place(codes.index(code), "currency"))
        for field in money_fields:
            if field not in self:
                continue
            if stated := header_currency(self.titles[field]):
                currency.record(stated, file, f"column {quoted(self.titles[field])}")
            for sign, cell in self._currency_cells[field].items():
                currency.record(sign, file, self.place(self._cells[field].index(cell), field))

    def _collect_cells(self, rows: Iterator[Sequence[CellValue]]) -> None:
        """Turn rows into each field's cells. Equal cells share one object, which saves most of the memory."""
        distinct: dict[CellValue, CellValue] = {}
        while batch := list(islice(rows, _ROWS_IN_A_BATCH)):
            columns = list(zip(*batch, strict=False))
            for field, position in self._positions.items():
                self._cells[field] += map(distinct.setdefault, columns[position], columns[position])

    def _data_rows(self, required_width: int) -> Iterator[Sequence[CellValue]]:
        """Yield the table's rows that hold data, and record why the others are left out."""
        header = self.table.header
        noun = self.table.row_noun
        positions = self._positions
        width = max(positions.values(), default=0) + 1
        network_position = positions.get("network")
        label_positions = {0, *(positions[field] for field in _LABEL_FIELDS if field in positions)}
        # A repeat of the header is known by its longest title, which is the least likely to be data.
        longest_position = max(positions.values(), key=lambda position: len(header[position]), default=0)
        longest_title = header[longest_position].casefold()
        first_rows_of_pages = {page.first_row for page in self.table.pages}
        for number, cells in self.table.rows:
            if number in first_rows_of_pages:
                self.page_starts.add(len(self))
            filled = [cell for cell in cells if cell != ""] if "" in cells else cells
            if not any(map(cell_text, filled)):
                continue
            padded = _padded(cells, width)
            is_total = any(map(_is_total, map(padded.__getitem__, label_positions)))
            if is_total or (network_position is not None and _is_all_networks(padded[network_position])):
                self.omissions.add("a total", f"{noun} {number}")
                self._total_rows.append(padded)
            elif cell_text(padded[longest_position]).casefold() == longest_title:
                self.omissions.add("the header again", f"{noun} {number}")
                self.page_starts.add(len(self))
            elif len(filled) == 1 and len(header) > 1 and cells[0] != "":
                self.omissions.add("a remark, or a row with one cell", f"{noun} {number}", suspect=True)
            elif len(cells) < required_width or any(cells[len(header) :]):
                cause = f"the row has {len(cells)} cells, and the header has {len(header)}"
                remedy = "Complete or remove it, and put quotes around any cell that holds the separator."
                raise InputError(cause, remedy, self.table.label, f"{noun} {number}")
            else:
                self._row_numbers.append(number)
                self.row_hashes.append(hash(tuple(filled)))
                if len(self.sample) < _SAMPLED_ROWS:
                    self.sample.append(_padded(cells, len(header)))
                yield padded

    def _parse_cells(self, field: str, read: Callable[[CellValue], WrittenNumber]) -> _ParsedCells:
        cells = dict.fromkeys(self._cells[field])
        plain = plain_values(cells)
        written = {}
        for cell in cells:
            try:
                if cell not in plain and not is_blank(cell):
                    written[cell] = read(cell)
            except InputError as error:
                raise self._error_at_first(field, cell, error.cause, error.remedy) from None
        marks = {number.proven_mark for number in written.values()} - {None}
        if any(isinstance(cell, str) and "." in cell for cell in plain):
            marks.add(".")
        return _ParsedCells(plain, written, marks)

    def _decimal_mark(self, parsed: Mapping[str, _ParsedCells], counts: Collection[str]) -> str | None:
        """Find the table's decimal mark from the best evidence: cells, then percentages, then counts."""
        marks = {mark for cells in parsed.values() for mark in cells.proven_marks}
        if not marks:
            marks = set(self._marks_of_percentages())
        if not marks:
            counted = (cells for field, cells in parsed.items() if field in counts)
            marks = {whole_number_mark(number) for cells in counted for number in cells.written.values()}
        return agreed_mark(marks)

    def _marks_of_percentages(self) -> Iterable[str]:
        """Yield the decimal marks that rates prove, even in columns that are otherwise ignored."""
        is_rate = [header_key(title).endswith(("%", "rate")) for title in self.table.header]
        for row in self.sample:
            for cell, in_rate_column in zip(row, is_rate, strict=False):
                if isinstance(cell, str) and (in_rate_column or cell.endswith("%")):
                    number = parse_number(cell.removesuffix("%"))
                    if number and number.proven_mark:
                        yield number.proven_mark

    def _value(
        self, field: str, cell: CellValue, number: WrittenNumber, mark: str | None, *, is_count: bool
    ) -> float:
        """Settle a cell's value. `mark` is the decimal mark of its column or table, if that is known."""
        if not number.is_ambiguous:
            mark = next(iter(number.values))
        elif mark is None and is_count:
            mark = whole_number_mark(number)
        elif mark is None and self.table.points_are_decimal and "." in str(cell):
            mark = "."
        if mark is None:
            low, high = sorted(number.values.values())
            cause = f"{quoted(cell)} is ambiguous: nothing in the file says if it is {low:g} or {high:g}"
            raise self._error_at_first(field, cell, cause, f"Write {low:.4f} or {high:g}.")
        if is_count and not number.values[mark].is_integer():
            raise self._fraction_error(field, cell, mark)
        return number.values[mark]

    def _fraction_error(self, field: str, cell: CellValue, mark: str) -> InputError:
        cause = f"{quoted(cell)} is not a whole number, where the decimal mark is {quoted(mark)}"
        return self._error_at_first(field, cell, cause, "Give a count, not a rate.")

    def _error_at_first(self, field: str, cell: CellValue, cause: str, remedy: str) -> InputError:
        return self.error_at(self._cells[field].index(cell), field, cause, remedy)


def _padded(cells: Sequence[CellValue], width: int) -> Sequence[CellValue]:
    missing = width - len(cells)
    return [*cells, *[""] * missing] if missing > 0 else cells


@functools.lru_cache(maxsize=4096)
def _is_total(cell: CellValue) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) is not None


@functools.lru_cache(maxsize=4096)
def _is_all_networks(cell: CellValue) -> bool:
    return _ALL_NETWORKS.fullmatch(cell_text(cell)) is not None
