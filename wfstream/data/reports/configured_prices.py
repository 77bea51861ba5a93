"""Matching a platform's configuration to the rows of a report, to price its lines and find its bidders."""

import io
import re
from collections.abc import Callable

from wfstream.data.account import Remarks
from wfstream.data.reports.configurations import ConfiguredLine, Names, configured_lines, plain_id
from wfstream.data.reports.rows import LineKey, LineTotals, Segment, Segments, is_bidder, with_keys
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.envelopes import page_of
from wfstream.data.tables.json_records import parse_values
from wfstream.data.tables.layouts import SLOT_FIELDS, header_key
from wfstream.data.tables.table import read_text
from wfstream.errors import InputError

_NETWORK_SUFFIX = re.compile("(?:network|bidding)+$")


class Configuration:
    """A `Configuration` holds the lines that are set up on a platform, and finds those of a report's rows."""

    def __init__(self, stream: io.BufferedReader, file: str, currency: Currency, remarks: Remarks) -> None:
        self._file = file
        self._remarks = remarks
        values = parse_values(read_text(stream))
        lines = list(configured_lines(values))
        if not any(line.is_bidder or line.price is not None for line in lines):
            raise InputError(
                "this configuration has no line with a price",
                "Ask MAX for an ad unit with ?fields=ad_network_settings, AdMob for its mediationGroups, "
                "or LevelPlay for its groups or instances.",
            )
        self._by_name: dict[str, list[ConfiguredLine]] = {}  # and by id
        self._scopes: dict[str, set[str]] = {}  # every ad unit, group and so on that it has, by field
        for line in lines:
            for name in {line.id, line.name} - {""}:
                self._by_name.setdefault(name, []).append(line)
            for field, names in line.scope.items():
                self._scopes.setdefault(field, set()).update(names)

        remarks.warn(
            "A configuration's prices only order the lines, and the real floor is set at the network. They "
            "were taken as the floors; where they are not, give a table of floors instead",
            file,
        )
        if not currency.admits("USD"):
            remarks.warn(
                "A configuration's prices are in USD, unlike the report's, and were not converted", file
            )
        if all(isinstance(value, dict) and page_of(value, 1, 0).has_next for value in values):
            remarks.warn("The configuration has further pages; join them all in one file", file)

    def applied_to(self, segments: Segments) -> Segments:
        """Give each line its configured price in each segment, and mark the configured bidders."""
        return with_keys(segments, self._configured_key)

    def _configured_key(self, segment: Segment, key: LineKey, totals: LineTotals) -> LineKey:
        if is_bidder(key, totals):
            return key
        lines = self._closest(self._lines_named(key, totals), segment, key)
        prices = {line.price for line in lines}
        if lines and all(line.is_bidder for line in lines):
            return key._replace(marked_bidder=True)
        if len(prices) > 1:
            self._remarks.warn(
                "The configuration gives a line several prices, so none was used. Export the report by "
                "ad unit, group and country, and with the lines' ids",
                key.label,
            )
        elif lines:
            return key._replace(configured_price=prices.pop())
        elif totals.offers.count:
            self._remarks.warn(f"{self._file} has no price for some lines of the report", key.label)
        return key

    def _lines_named(self, key: LineKey, totals: LineTotals) -> list[ConfiguredLine]:
        """List the lines with the row's id, or else those with its name that are not another network's."""
        name = plain_id(key.name)
        network_id = totals.first_cell("network_id")
        ids = {plain_id(key.id), name} - {""}
        named = [line for each in ids for line in self._by_name.get(each, ())]
        same_network = [
            line
            for line in named
            if _may_be_same_network(line.network, key.network)
            and (not network_id or line.network_id in ("", network_id))
        ]
        # A custom network has another name in MAX's reports, so there a placement's id is enough.
        with_id = [line for line in same_network or named if line.id in ids]
        return with_id or same_network

    def _closest(self, lines: list[ConfiguredLine], segment: Segment, key: LineKey) -> list[ConfiguredLine]:
        """Keep the lines that apply to a segment: of those, a country's own, then a group's, then any."""
        labels = dict(zip(SLOT_FIELDS, map(plain_id, segment.slot), strict=True))
        for field, configured in self._scopes.items():
            # A name that the configuration has nowhere may be only another spelling, and rules nothing out.
            if known := Names({labels[field], labels.get(f"{field}_id", "")} & configured):
                lines = [line for line in lines if not line.scope.get(field) or line.scope[field] & known]
        lines = [line for line in lines if line.is_bidder or line.price is not None]
        lines = _preferring(lines, lambda line: line.is_enabled)

        country = segment.country.lower()
        if len(country) == 2:
            lines = [line for line in lines if country not in line.excluded_countries]
            own = [line for line in lines if country in line.countries]
            lines = own or [line for line in lines if not line.countries]
        else:
            general = _preferring(lines, lambda line: not line.countries)
            if {line.price for line in general} != {line.price for line in lines}:
                self._remarks.warn(
                    "Prices for single countries were not used, since the report has no country codes",
                    key.label,
                )
            lines = general
        return _preferring(lines, lambda line: "group" in line.scope)


def _preferring(lines: list[ConfiguredLine], test: Callable[[ConfiguredLine], bool]) -> list[ConfiguredLine]:
    """Keep the lines that pass a test, or all of them if none does."""
    return list(filter(test, lines)) or lines


def _may_be_same_network(configured: str, reported: str) -> bool:
    """Tell whether one name holds the other, as `unityAds` and `Unity` do. An empty name fits any."""
    first, second = (_NETWORK_SUFFIX.sub("", header_key(name)) for name in (configured, reported))
    return first in second or second in first
