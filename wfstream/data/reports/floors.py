"""The price of each line. Platforms do not report it, so it comes from the best source at hand."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.line_names import (
    bare_numbers_are_prices,
    bare_prices,
    best_reading,
    ecpm_fits_floor,
    marked_prices,
)
from wfstream.data.reports.price_list import PriceList, prices_option
from wfstream.data.reports.rows import LineKey, LineTotals, is_bidder
from wfstream.data.reports.slots import SlotLines
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.errors import InputError, quoted
from wfstream.wording import counted

_LEAST_TELLING_REVENUE = 0.05  # less is mostly the rounding to cents, and cannot contradict a floor


class Floor(NamedTuple):
    """A `Floor` is a line's price, and where it was found, in words."""

    price: float
    origin: str
    is_known: bool = True  # False if the eCPM stands in for it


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
            (key.name, totals.observed_ecpm)
            for slot in slots.values()
            for period in (*slot.earlier, slot)
            for key, totals in period.lines.items()
            if not is_bidder(key, totals)
        )

    def find(self, key: LineKey, totals: LineTotals, slot_labels: Iterable[str]) -> Floor | None:
        """Return a line's price from the user's file, a price column, its name, or else its eCPM."""
        if floor := self._stated_floor(key, totals, slot_labels):
            ecpm = _telling_ecpm(totals)
            if ecpm and ecpm < floor.price and not ecpm_fits_floor(floor.price, ecpm):
                self._remarks.warn(
                    "A line's eCPM is far below its floor, so check that floor",
                    f"{key.label} at {floor.price:g} from {floor.origin}, with an eCPM of {ecpm:.3g}",
                )
        elif (price := self._price_in_name(key, totals)) is not None:
            floor = Floor(price, "line names")
        elif ecpm := totals.observed_ecpm:
            floor = Floor(float(f"{min(ecpm, caps.PRICE):.5g}"), "observed eCPM", is_known=False)
            self._remarks.warn(
                f"Observed eCPM stands in for floors, which may be lower; "
                f"{prices_option()} gives the real ones",
                key.label,
            )
        else:
            return None
        for columns in totals.rows:
            self._lines_by_origin.setdefault(columns, Counter())[floor.origin] += 1
        return floor

    def origins(self, columns: Columns) -> list[str]:
        """Say where one table's prices came from, commonest first, as in "line names (3 lines)"."""
        counts = self._lines_by_origin.get(columns, Counter())
        return [f"{origin} ({counted(lines, 'line')})" for origin, lines in counts.most_common()]

    def _stated_floor(self, key: LineKey, totals: LineTotals, slot_labels: Iterable[str]) -> Floor | None:
        if self._price_list and (price := self._price_list.find(key, slot_labels)) is not None:
            return Floor(price, f"the file {self._price_list.file}")
        if key.configured_price is not None:
            return Floor(key.configured_price, "the configuration")
        if key.price is not None:
            return Floor(key.price, f"column {quoted(totals.first_table.titles['price'])}")
        return None

    def _price_in_name(self, key: LineKey, totals: LineTotals) -> float | None:
        """Read a floor in a line's name, and warn unless the eCPM bears out that reading alone."""
        try:
            marked = marked_prices(key.name)
        except InputError as error:
            raise totals.error_at("line", error.cause, error.remedy) from None
        if marked is None:
            return self._bare_price_in_name(key, totals)
        if not self._currency.admits(marked.sign):
            self._remarks.warn(
                "Floors in line names are not in the report's currency, and were not converted",
                quoted(key.name),
            )
            return self._chosen_reading(key, marked.readings, ecpm=None)
        ecpm = _telling_ecpm(totals)
        price = self._chosen_reading(key, marked.readings, ecpm)
        if price and ecpm and not ecpm_fits_floor(price, ecpm):
            self._remarks.warn(
                f"The floor in a line's name is far from its eCPM; if it is wrong, pass {prices_option()}",
                f"{quoted(key.name)} as {price:g}, with an eCPM of {ecpm:.3g}",
            )
        return price

    def _bare_price_in_name(self, key: LineKey, totals: LineTotals) -> float | None:
        ecpm = totals.observed_ecpm
        readings = [price for price in bare_prices(key.name) if not ecpm or ecpm_fits_floor(price, ecpm)]
        if not readings or not self._trusts_bare_numbers:
            return None
        return self._chosen_reading(key, readings, ecpm)

    def _chosen_reading(self, key: LineKey, readings: list[float], ecpm: float | None) -> float:
        price = best_reading(readings, ecpm)
        rivals = [
            other for other in readings if other != price and (not ecpm or ecpm_fits_floor(other, ecpm))
        ]
        if rivals:
            self._remarks.warn(
                f"A line's name can be read as several floors; if this one is wrong, pass {prices_option()}",
                f"{quoted(key.name)} as {price:g} and not {rivals[0]:g}",
            )
        return price


def _telling_ecpm(totals: LineTotals) -> float | None:
    """Return a line's eCPM, unless it was worked out from too little revenue."""
    is_telling = totals.ecpm.mean or (totals.revenue.total or 0) >= _LEAST_TELLING_REVENUE
    return totals.observed_ecpm if is_telling else None
