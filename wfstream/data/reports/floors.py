"""The price of each line. Platforms do not report it, so it comes from the best source at hand."""

from collections import Counter
from collections.abc import Iterable, Mapping

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.line_names import (
    bare_numbers_are_prices,
    bare_price,
    ecpm_fits_floor,
    marked_price,
)
from wfstream.data.reports.price_list import PriceList, prices_option
from wfstream.data.reports.rows import LineKey, LineTotals
from wfstream.data.reports.slots import SlotLines
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.errors import InputError, quoted
from wfstream.wording import counted


class Floors:
    """`Floors` finds the price of each line in `slots`, and keeps count of where the prices came from."""

    def __init__(
        self,
        slots: Mapping[str, SlotLines],
        price_list: PriceList | None,
        currency: Currency,
        remarks: Remarks,
    ) -> None:
        self._price_list = price_list
        self._currency = currency
        self._remarks = remarks
        self._lines_by_origin: dict[Columns, Counter[str]] = {}  # for each table
        self._trusts_bare_numbers = bare_numbers_are_prices(
            (key.name, _observed_ecpm(totals))
            for slot in slots.values()
            for key, totals in slot.lines.items()
            if not key.marked_bidder
        )

    def find(self, key: LineKey, totals: LineTotals, slot_labels: Iterable[str]) -> float | None:
        """Return a line's price from the user's list, a price column, its name, or else its eCPM."""
        if self._price_list and (price := self._price_list.find(key, slot_labels)) is not None:
            origin = f"the file {self._price_list.file}"
        elif (price := key.price) is not None:
            origin = f"column {quoted(totals.first_table.titles['price'])}"
        elif (price := self._price_in_name(key, totals)) is not None:
            origin = "line names"
        elif ecpm := _observed_ecpm(totals):
            origin = "observed eCPM"
            price = float(f"{min(ecpm, caps.PRICE):.5g}")
            self._remarks.warn(
                f"Observed eCPM stands in for floors, which may be lower; "
                f"{prices_option()} gives the real ones",
                key.label,
            )
        else:
            return None
        for columns in totals.rows:
            self._lines_by_origin.setdefault(columns, Counter())[origin] += 1
        return price

    def origins(self, columns: Columns) -> list[str]:
        """Say where one table's prices came from, commonest first, as in "line names (3 lines)"."""
        counts = self._lines_by_origin.get(columns, Counter())
        return [f"{origin} ({counted(lines, 'line')})" for origin, lines in counts.most_common()]

    def _price_in_name(self, key: LineKey, totals: LineTotals) -> float | None:
        try:
            marked = marked_price(key.name)
        except InputError as error:
            raise totals.error_at("line", error.cause, error.remedy) from None
        if marked:
            if not self._currency.admits(marked.sign):
                self._remarks.warn(
                    "Floors in line names are not in the report's currency, and were not converted",
                    quoted(key.name),
                )
            return marked.price
        price = bare_price(key.name)
        if not price or not self._trusts_bare_numbers:
            return None
        ecpm = _observed_ecpm(totals)
        return price if not ecpm or ecpm_fits_floor(price, ecpm) else None


def _observed_ecpm(totals: LineTotals) -> float | None:
    """Return what a line earned for 1,000 ads. An eCPM column comes first, as revenue is rounded to cents."""
    if totals.ecpm.mean:
        return totals.ecpm.mean
    revenue = totals.revenue.total
    shown = totals.accepts.count if totals.impressions.total is None else totals.impressions.total
    return 1000 * revenue / shown if revenue and shown else None
