"""The columns of a table that a reader needs, as names and numbers. Errors name the cell."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence

from wfstream.data.account import Omissions
from wfstream.data.tables import numbers
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.headers import header_currency, header_key
from wfstream.data.tables.numbers import Cell, Written
from wfstream.data.tables.table import Table, cell_text
from wfstream.errors import InputError, quoted

_TOTAL = re.compile(
    r"(?:grand |sub-? ?|report )?(?:totals?|totale|totaal|totales|total g[eé]n[eé]ral|total geral|sum|summe|"
    r"gesamt(?:summe|ergebnis)?|toplam|razem|итого|всего|合計|合计|总计|총계|합계)(?: ?:.*| ?\(.*\))?",
    re.IGNORECASE,
)
_ALL_NETWORKS = re.compile(r"all(?: networks| ad sources)?|overall|.+ total", re.IGNORECASE)
_LABELS = ("network", "line", "date", "country", "slot", "slot_id", "group", "app", "platform", "format")
_SAMPLED_ROWS = 200


class Columns:
    """Holds the cells of each field, without empty rows, totals, notes and repeats of the header."""

    def __init__(self, table: Table, positions: Mapping[str, int], *, needed: Collection[str] = ()) -> None:
        self.table, self.omissions = table, Omissions()
        self.titles = {field: table.header[at] for field, at in positions.items()}
        self.row_numbers: list[int] = []
        self.row_hashes: list[int] = []
        self.sample: list[Sequence[Cell]] = []
        self._positions = positions
        self._cells: dict[str, list[Cell]] = {field: [] for field in positions}
        self._written: dict[str, dict[Cell, Written]] = {}
        self._collect(1 + max((positions[field] for field in needed), default=-1))
        self.rows_read = len(self) + self.omissions.rows

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, field: str) -> bool:
        return field in self._cells

    @property
    def ignored(self) -> tuple[str, ...]:
        used = set(self._positions.values())
        return tuple(name for at, name in enumerate(self.table.header) if name and at not in used)

    def place(self, row: int, field: str | None = None) -> str:
        column = f", column {quoted(self.titles[field])}" if field in self.titles else ""
        return f"{self.table.row_noun} {self.row_numbers[row]}{column}"

    def fault(self, row: int, field: str | None, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.table.source, self.place(row, field))

    def names(self, field: str) -> list[str]:
        """The cells as text, which is empty where there is no such column."""
        cells = self._cells.get(field, [""] * len(self))
        clean = {
            cell: unicodedata.normalize("NFC", cell_text(cell).replace("\xa0", " ")) for cell in set(cells)
        }
        return [clean[cell] for cell in cells]

    def numbers(self, counts: Collection[str], amounts: Collection[str]) -> dict[str, list[float | None]]:
        """Whole `counts` and any `amounts`, read together because one column can settle another's 1,234."""
        marks: dict[str, set[str | None]] = {}
        for field in (field for field in (*counts, *amounts) if field in self):
            written = self._written[field] = self._parse(field)
            marks[field] = {
                numbers.whole_number_mark(each) if field in counts else each.mark for each in written.values()
            }
        proven = {each.mark for written in self._written.values() for each in written.values()} - {None}
        shared = numbers.decimal_mark(proven or set(self._marks_elsewhere()) or set().union(*marks.values()))
        values: dict[str, list[float | None]] = {field: [None] * len(self) for field in (*counts, *amounts)}
        for field, written in self._written.items():
            own = numbers.decimal_mark(each.mark for each in written.values())
            known = {
                cell: self._value(field, cell, each, own or shared, whole=field in counts)
                for cell, each in written.items()
            }
            values[field] = [known.get(cell) for cell in self._cells[field]]
        return values

    def check_currency(self, money: Iterable[str], currency: Currency) -> None:
        """Call after `numbers`."""
        file, codes = self.table.source, self.names("currency")
        for code in filter(None, dict.fromkeys(codes)):
            currency.meet(code, file, self.place(codes.index(code), "currency"))
        for field in (field for field in money if field in self):
            if stated := header_currency(self.titles[field]):
                currency.meet(stated, file, f"column {quoted(self.titles[field])}")
            signs: dict[str | None, Cell] = {}
            for cell, written in self._written[field].items():
                signs.setdefault(written.currency, cell)
            for sign, cell in signs.items():
                if sign:
                    currency.meet(sign, file, self.place(self._cells[field].index(cell), field))

    def _collect(self, needed_width: int) -> None:
        header, noun = self.table.header, self.table.row_noun
        columns = [(self._cells[field].append, at) for field, at in self._positions.items()]
        network_at = self._positions.get("network")
        labels = {0, *(at for field, at in self._positions.items() if field in _LABELS)}
        header_at = max(self._positions.values(), key=lambda at: len(header[at]), default=0)
        header_name, width = header[header_at].casefold(), max(self._positions.values(), default=0) + 1
        for number, cells in self.table.rows:
            filled = [cell for cell in cells if cell != ""]
            if len(filled) <= 2 and not any(map(cell_text, filled)):
                continue
            padded = cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]
            network = "" if network_at is None else cell_text(padded[network_at])
            if any(_is_total(padded[at]) for at in labels) or _ALL_NETWORKS.fullmatch(network):
                self.omissions.add("a total", f"{noun} {number}")
            elif cell_text(padded[header_at]).casefold() == header_name:
                self.omissions.add("the header again", f"{noun} {number}")
            elif len(filled) == 1 < len(header) and (len(cells) == 1 or cells[0] != ""):
                self.omissions.add("a remark, or a row with one cell", f"{noun} {number}", suspect=True)
            elif len(cells) < needed_width or (len(cells) > len(header) and any(cells[len(header) :])):
                cause = f"the row has {len(cells)} cells, and the header has {len(header)}"
                remedy = "Complete or remove it, and put quotes around any cell that holds the separator."
                raise InputError(cause, remedy, self.table.source, f"{noun} {number}")
            elif any(map(cell_text, filled)):
                self.row_numbers.append(number)
                self.row_hashes.append(hash(tuple(filled)))
                for append, at in columns:
                    append(padded[at])
                if len(self.sample) < _SAMPLED_ROWS:
                    self.sample.append([*cells, *[""] * (len(header) - len(cells))])

    def _parse(self, field: str) -> dict[Cell, Written]:
        written = {}
        for cell in dict.fromkeys(self._cells[field]):
            try:
                if not numbers.is_blank(cell):
                    written[cell] = numbers.read_number(cell)
            except InputError as error:
                raise self.fault(self._cells[field].index(cell), field, error.cause, error.remedy) from None
        return written

    def _marks_elsewhere(self) -> Iterable[str]:
        """Percentages in columns that are not needed show the decimal mark too."""
        rates = [at for at, name in enumerate(self.table.header) if header_key(name).endswith(("%", "rate"))]
        for row in self.sample:
            for at, cell in enumerate(row):
                if isinstance(cell, str) and (at in rates or cell.endswith("%")):
                    written = numbers.parse_number(cell.removesuffix("%"))
                    if written and written.mark:
                        yield written.mark

    def _value(self, field: str, cell: Cell, written: Written, mark: str | None, *, whole: bool) -> float:
        if not written.is_ambiguous:
            mark = next(iter(written.values))
        elif mark is None and whole:
            mark = numbers.whole_number_mark(written)
        elif mark is None and self.table.points_are_decimal and "." in str(cell):
            mark = "."
        if mark is None:
            low, high = sorted(written.values.values())
            cause = f"{quoted(cell)} is ambiguous: nothing in the file says if it is {low:g} or {high:g}"
            raise self.fault(self._cells[field].index(cell), field, cause, f"Write {low:.4f} or {high:g}.")
        if whole and not written.values[mark].is_integer():
            cause = f"{quoted(cell)} is not a whole number, where the decimal mark is {quoted(mark)}"
            raise self.fault(self._cells[field].index(cell), field, cause, "Give a count, not a rate.")
        return written.values[mark]


@functools.lru_cache(maxsize=4096)
def _is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) is not None
