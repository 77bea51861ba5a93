"""Which rows of a report are a bidder's. Taken for a line, a bidder would be advised to change its price."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from wfstream.data.account import Remarks
from wfstream.data.reports.line_names import states_floor
from wfstream.data.reports.observed import ObservedLine
from wfstream.data.reports.price_list import PriceList, prices_option
from wfstream.data.reports.rows import LineKey, LineTotals, Segments, with_keys
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.layouts import MAX, Layout
from wfstream.data.tables.names import folded
from wfstream.errors import InputError, quoted, suggest
from wfstream.wording import option

# These are matched against folded names. The words in brackets are translations of "bidding".
_SAYS_BIDDING = re.compile(
    r"(?<!for)bidding[)\]]?$|^applovin.?exchange$"
    r"|\((?:bidder|pujas?|lances?|enchères|gebote|offerte|入札|出价|出價|입찰)\)$"
)
_HINTS_AT_BIDDING = re.compile(r"(?<![a-z])(?:bidd(?:ing(?! and )|er)|rtb)(?![a-z])")
_DENIES_BIDDING = re.compile(r"non?[_ -]?bidd")
# Meta only bids. The others are the platforms' own exchanges, and MAX's name for AppLovin's bidder.
_USUALLY_BIDS = re.compile(
    r"(?:facebook|meta)(?:.?ads|(?:.?audience|.?native)?.?network)?|audience network|applovin.?network"
    r"|(?:ironsource|unity).?exchange|isx"
)
_ADMOB_BIDDER = re.compile(
    r"admob[ -]?(?:network(?: \(default\))?|werbenetzwerk|ネットワーク|네트워크)"
    r"|(?:red|rede|réseau|rete)(?: d[ea])? admob"
)
_ADMOB_BIDDER_ID = "5450213213286189855"

_BIDDERS_FILL_RATE = 0.5  # a line that is not the last fills far less
_BIDDERS_ECPM_RANGE = 1.5  # the ratio of its highest eCPM to its lowest, over days and countries


def bidder_option() -> str:
    """Spell the option that names a bidder, as the caller would type it."""
    return option("bidders=[NAME]", "--bidder NAME")


def mark_bidders(
    segments: Segments,
    named: Collection[str],
    layouts: Mapping[Columns, Layout],
    price_list: PriceList | None,
    remarks: Remarks,
) -> Segments:
    """Mark the rows whose names show a bidder, and those of the networks and lines that the user `named`.

    A name that only suggests a bidder, such as `AdMob Network`, gives way to a known floor.
    """
    lines: dict[LineKey, LineTotals] = {}
    for segment_lines in segments.values():
        for key, totals in segment_lines.items():
            lines.setdefault(key, LineTotals()).absorb(totals)

    def has_floor(key: LineKey) -> bool:
        is_listed = price_list is not None and price_list.mentions(key)
        is_priced = bool(key.price) or key.configured_price is not None
        return is_listed or is_priced or states_floor(key.name, lines[key].observed_ecpm)

    bidders = set()
    for name in named:
        matches = _named_lines(name, lines)
        without_floor = [key for key in matches if not has_floor(key)]
        bidders.update(without_floor or matches)
        if 0 < len(without_floor) < len(matches):
            remarks.note(
                "A named bidder's lines with known floors stay lines, unless each is named", quoted(name)
            )
    for key, totals in lines.items():
        if key in bidders or key.marked_bidder or totals.bids.count:
            continue
        if _is_called(_SAYS_BIDDING, key):
            bidders.add(key)
        elif _usually_bids(key, totals, layouts[totals.first_table]) and not has_floor(key):
            bidders.add(key)
            remarks.note(
                f"Rows without a floor, under a name that usually bids, were taken for a bidder's; "
                f"a floor in {prices_option()} makes them a line",
                key.label,
            )
    return with_keys(segments, lambda _, key, __: key._replace(marked_bidder=True) if key in bidders else key)


def behaves_like_bidder(line: ObservedLine, totals: LineTotals, slot_lines: Sequence[ObservedLine]) -> bool:
    """Tell whether a line that is priced at its eCPM has counts or earnings that a floor hardly gives."""
    if totals.ecpm_range.ratio > _BIDDERS_ECPM_RANGE:
        return True
    # MAX calls a bidder only once its bid has won, and it then nearly always fills.
    dearer = [other for other in slot_lines if other.price > line.price]
    has_cheaper = any(other.price < line.price for other in slot_lines)
    left_by_dearer = min((other.offers - other.accepts for other in dearer), default=0)
    is_last_resort = not has_cheaper and line.offers >= left_by_dearer / 2
    if line.accepts >= _BIDDERS_FILL_RATE * line.offers and not is_last_resort:
        return True
    # AdMob and LevelPlay ask a bidder for every request, even those that a dearer line fills.
    by_offers = sorted(slot_lines, key=lambda other: -other.offers)
    is_chain = all(later.offers <= earlier.offers - earlier.accepts for earlier, later in pairwise(by_offers))
    return line.offers == by_offers[0].offers and any(other.accepts for other in dearer) and not is_chain


def _named_lines(name: str, lines: Collection[LineKey]) -> list[LineKey]:
    """Return the lines that a user's name means, as a network's name, or a line's name or id."""
    wanted = folded(str(name))
    matches = [key for key in lines if wanted and wanted in map(folded, (*key.identity, key.full_name))]
    if not matches:
        names = dict.fromkeys(each for key in lines for each in (key.network, key.name) if each)
        cause = f"no network or line is named {quoted(name)}"
        raise InputError(cause, suggest(str(name), names), place=option("bidders", "--bidder"))
    return matches


def _is_called(pattern: re.Pattern[str], key: LineKey) -> bool:
    """Tell whether the network's or the line's name has the pattern, and does not say "non-bidding"."""
    names = map(folded, (key.network, key.name))
    return any(pattern.search(name) and not _DENIES_BIDDING.search(name) for name in names)


def _usually_bids(key: LineKey, totals: LineTotals, layout: Layout) -> bool:
    if totals.first_cell("bidder") not in ("", "-"):  # the report itself says that this is no bidder
        return False
    network = folded(key.network)
    if _USUALLY_BIDS.fullmatch(network) or _is_called(_HINTS_AT_BIDDING, key):
        return True
    if layout is MAX:  # where AdMob's rows are ordinary lines, as AppLovin's are elsewhere
        return network == "applovin"
    return bool(_ADMOB_BIDDER.fullmatch(network)) or _ADMOB_BIDDER_ID in (
        network,
        totals.first_cell("network_id"),
    )
