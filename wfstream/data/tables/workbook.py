"""Excel workbooks. Their size is measured first, because the parser holds a whole sheet in memory."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator

from wfstream import caps
from wfstream.archives import ARCHIVE_FAULTS, damaged_archive
from wfstream.data.tables.numbers import CellValue
from wfstream.errors import InputError

# These read a sheet's XML, in which a cell is <c r="B7" t="s"><v>12</v></c>: B7 holds shared string 12.
_COLUMN_LETTERS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)""")
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,20})""")
_ROW_TAG = re.compile(rb"<(?:\w+:)?row[\s/>]")
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[\s/>]")
_SHARED_STRING = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_USE = re.compile(rb"""t=["']s["'][^<]{0,200}<(?:\w+:)?v>(\d{1,9})""")
_STATED_STRINGS = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,20})""")
_EMPTY_TAG = re.compile(rb"<c [^<>]{0,100}/>|<row [^<>]{0,300}/>")  # formatting, without a value
_ERROR_TYPE = re.compile(rb"""( t=["'])e(["'][^<>]{0,200}>)""")  # of a cell that holds, say, #DIV/0!
_REMEDY = "Delete stray cells, or save the sheet as CSV."


def read_sheets(data: bytes) -> Iterator[tuple[str, list[list[CellValue]]]]:
    """Yield the name and rows of each visible sheet of an xlsx file."""
    import python_calamine as calamine

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(archive)
        data = _with_errors_as_text(archive) or data
    except InputError:
        raise
    except (*ARCHIVE_FAULTS, RuntimeError, ValueError) as error:
        raise damaged_archive(error) from None
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in book.sheets_metadata:
            if sheet.visible == calamine.SheetVisibleEnum.Visible:
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                yield (
                    sheet.name,
                    [[cell if type(cell) is float else str(cell) for cell in row] for row in rows],
                )
    except BaseException as error:
        # A panic in the parser arrives as a BaseException of a class that cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"the workbook is damaged ({str(error)[:200]})", "Save it again, or as CSV."
        ) from None


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """Copy a workbook with its error cells made text, or return None if it has none.

    The parser gives such a cell as an empty one, which a platform's report would mean as 0.
    """
    sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    if not any(_ERROR_TYPE.search(archive.read(name)) for name in sheets):
        return None
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            copy.writestr(name, _ERROR_TYPE.sub(rb"\1str\2", content) if name in sheets else content)
    return data.getvalue()


def _check_size(archive: zipfile.ZipFile) -> None:
    """Raise `InputError` unless the archive is a workbook that will fit the limits once it is parsed."""
    too_large = InputError(
        f"the decompressed workbook is over the limit of {caps.WORKBOOK_BYTES >> 20} MiB", _REMEDY
    )
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    if size > caps.WORKBOOK_BYTES:
        raise too_large
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            "this is the wrong kind of file: it is not an xlsx workbook", "Save it as xlsx or CSV."
        )
    cells = 0
    string_lengths: list[int] = []
    string_uses: Counter[int] = Counter()
    for member in members:
        with archive.open(member) as file:
            xml = file.read(member.file_size + 1)  # fails if the member is not of the size it states
        if member.filename.lower().endswith("sharedstrings.xml"):
            string_lengths = [len(string) for string in _SHARED_STRING.split(xml, caps.WORKBOOK_CELLS)[1:]]
            if (stated := _STATED_STRINGS.search(xml)) and int(stated[1]) > caps.WORKBOOK_CELLS:
                raise too_large
        elif b"sheetData" in xml:
            cells += _cells_spanned(xml)
            string_uses.update(int(match[1]) for match in _SHARED_USE.finditer(xml))
        if cells > caps.WORKBOOK_CELLS:
            cause = f"the sheets span {cells:,} cells, over the limit of {caps.WORKBOOK_CELLS:,}"
            raise InputError(cause, _REMEDY)
    # Each use of a shared string becomes a copy of it.
    size += sum(length * string_uses[index] for index, length in enumerate(string_lengths))
    if size > caps.WORKBOOK_BYTES:
        raise too_large


def _cells_spanned(xml: bytes) -> int:
    """Return a sheet's rows times its columns, up to the farthest cell that has a value."""
    xml = _EMPTY_TAG.sub(b"", xml)
    columns = {match[1].upper() for match in _COLUMN_LETTERS.finditer(xml)}
    width = max(map(_column_number, columns), default=0)
    height = max((int(match[1]) for match in _ROW_NUMBER.finditer(xml)), default=0)
    # Rows and cells need not state their position, so they are also counted. The added tag ends the last row.
    row_start = 0
    for rows_before, next_row in enumerate(_ROW_TAG.finditer(xml + b"<row>")):
        width = max(width, len(_CELL_TAG.findall(xml, row_start, next_row.start())))
        height = max(height, rows_before)
        row_start = next_row.start()
        if width * height > caps.WORKBOOK_CELLS:
            break
    return width * height


def _column_number(letters: bytes) -> int:
    """Convert a column's letters to its number: A is 1, and AA is 27."""
    number = 0
    for letter in letters[:9]:  # already far past the limit
        number = 26 * number + letter - ord("A") + 1
    return number
