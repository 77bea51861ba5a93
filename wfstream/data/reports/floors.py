"""The price of each line. Platforms do not report it, so it comes from the best source at hand."""

from collections import Counter
from collections.abc import Iterable, Mapping

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.line_names import bare_numbers_are_prices, bare_price, is_near, marked_price
from wfstream.data.reports.price_list import PriceList
from wfstream.data.reports.rows import LineKey, Tally
from wfstream.data.reports.slots import SlotLines
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.errors import InputError, quoted
from wfstream.wording import counted


class Floors:
    """Finds prices, and keeps count of where they came from."""

    def __init__(
        self, slots: Mapping[str, SlotLines], listed: PriceList | None, currency: Currency, remarks: Remarks
    ) -> None:
        self._listed, self._currency, self._remarks = listed, currency, remarks
        self._sources: dict[Columns, Counter[str]] = {}
        self._trusts_bare_numbers = bare_numbers_are_prices(
            (key.name, observed_ecpm(tally))
            for slot in slots.values()
            for key, tally in slot.lines.items()
            if not key.marked_bidder
        )

    def price(self, key: LineKey, tally: Tally, labels: Iterable[str]) -> float | None:
        columns = next(iter(tally.origins))
        if self._listed and (price := self._listed.find(key, labels)) is not None:
            source = f"the file {self._listed.file}"
        elif (price := key.price) is not None:
            source = f"column {quoted(columns.titles['price'])}"
        elif (price := self._named_price(key, tally)) is not None:
            source = "line names"
        elif price := observed_ecpm(tally):
            source, price = "observed eCPM", float(f"{min(price, caps.PRICE):.5g}")
            self._remarks.warn(
                "Observed eCPM stands in for floors, which may be lower; --prices FILE gives the real ones",
                key.label,
            )
        else:
            return None
        for columns in tally.origins:
            self._sources.setdefault(columns, Counter())[source] += 1
        return price

    def sources(self, columns: Columns) -> list[str]:
        found = self._sources.get(columns, Counter())
        return [f"{source} ({counted(lines, 'line')})" for source, lines in found.most_common()]

    def _named_price(self, key: LineKey, tally: Tally) -> float | None:
        try:
            marked = marked_price(key.name)
        except InputError as error:
            raise tally.fault("line", error.cause, error.remedy) from None
        if marked:
            if not self._currency.admits(marked.sign):
                self._remarks.warn(
                    "Floors in line names are not in the report's currency, and were not converted",
                    quoted(key.name),
                )
            return marked.price
        price, ecpm = bare_price(key.name), observed_ecpm(tally)
        return price if self._trusts_bare_numbers and price and is_near(price, ecpm or price) else None


def observed_ecpm(tally: Tally) -> float | None:
    """From the eCPM column if there is one, since revenue is rounded to cents."""
    revenue, impressions = tally.total("revenue"), tally.total("impressions")
    shown = tally.count("accepts") if impressions is None else impressions
    return tally.mean("ecpm") or (1000 * revenue / shown if revenue and shown else None)
