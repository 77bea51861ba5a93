"""Which pages show an advice. Slots that have only bidders have a page of their own."""

from pathlib import Path

from wfstream.advice.floors.advise import without_floors
from wfstream.advice.results import Advice
from wfstream.display.advice_page import advice_page
from wfstream.display.floors import floors_page
from wfstream.files import check_outputs, write_output

FLOORS_PAGE_FILE = "floors.html"


def floors_page_path(advice: Advice, page: Path) -> Path:
    """Say where the page of floors goes: at `page`, or beside it if that shows waterfalls."""
    return page.with_name(FLOORS_PAGE_FILE) if without_floors(advice).slots else page


def write_advice_pages(advice: Advice, page: Path, *, force: bool) -> None:
    """Write the page of waterfalls and that of floors, as far as the advice has such slots."""
    waterfalls = without_floors(advice)
    pages = []
    if waterfalls.slots:
        pages.append((page, advice_page(waterfalls)))
    if len(waterfalls.slots) < len(advice.slots):
        pages.append((floors_page_path(advice, page), floors_page(advice)))
    check_outputs([path for path, _ in pages], inputs=[], force=force)
    for path, text in pages:
        write_output(path, text, force=force)
