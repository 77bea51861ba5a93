"""Which column of a user's table holds which field. To add a vendor, add a row to `LAYOUTS`.

A *title* is a column's name as the file spells it, and a *key* is that title reduced by `header_key`.
A *field* is our name for what the column holds, such as "offers".
"""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from wfstream.errors import InputError, quoted, suggest
from wfstream.wording import option

REQUIRED_FIELDS = ("network", "offers", "accepts")
# In the order in which they name a slot.
SLOT_FIELDS = ("slot", "slot_id", "group", "group_id", "app", "app_id", "platform", "format", "test")

# Each of these may come as a name and an id: AD_SOURCE_NAME and AD_SOURCE, or AD_SOURCE and AD_SOURCE_ID.
_FIELDS_WITH_IDS = ("network", "line", "slot", "group", "app")
_NAME_SUFFIXES = ("name", "displayname", "displaylabel", "label")
# What flattening a row of Google's API leaves around a title, as in row.metricValues.CLICKS.integerValue.
_JSON_PATH = re.compile(
    r"^(?:row[._])?(?:dimension|metric)_?values[._]|[._](?:integer|micros|double)_?value$|\.value$", re.I
)

_UNIT_SUFFIX = re.compile(r"(?:\s*[(\[](?:[A-Za-z]{3}|[$€£¥]|%|s)[)\]])+$|[ _](?i:usd|eur|gbp)$")
_CURRENCY_SUFFIX = re.compile(r"[(\[](?!CPM|NET|AVG|SUM|EST)([A-Z]{3}|[$€£¥])[)\]]$|[ _](USD|EUR|GBP)$")
_LONGEST_TITLE = 200


class Layout(NamedTuple):
    """A `Layout` is the way in which one vendor titles its columns. Case, spacing and units do not matter."""

    name: str
    titles: Mapping[str, str]  # by field: its possible titles, best first, with "|" between them
    how_to_export: str  # what to ask the platform for
    money_in_millionths: bool = False


# Titles that mean the same in every layout.
_COMMON_TITLES = {
    "line": "line|instance",
    "custom_network": "custom network name|custom network",
    "price": "price|floor|floor price|price floor|bid floor|cpm floor|ecpm floor|floor cpm|floor ecpm|"
    "reserve price|manual ecpm|manual cpm|instance rate|cpm",
    "impressions": "impressions",
    "revenue": "revenue",
    "ecpm": "ecpm|observed ecpm",
    "latency": "latency|latency seconds",
    "latency_ms": "latency ms|latency millis",
    "bidder": "bidder|is bidder|is bidding",
    "currency": "currency|currency code",
    "date": "date|day|week|month|period",
    "country": "country|country code",
    "slot": "slot|ad slot|ad unit",
    "group": "mediation group|waterfall",
    "app": "app|application",
    "platform": "platform",
    "format": "format|ad format",
    "test": "ab test|ab group|ab test group|test group|experiment group|variant|test|group",
}

PLAIN = Layout(
    "plain form",
    {"network": "network|buyer", "offers": "offers", "accepts": "accepts", "count": "count"},
    "Give a row for each waterfall line, with the columns network, price, offers and accepts",
)
MAX = Layout(
    "AppLovin MAX report",
    {
        "network": "network",
        "line": "network_placement",
        "offers": "attempts",
        "accepts": "responses",
        "revenue": "estimated_revenue|Est. Revenue",
        "slot": "max_ad_unit",
        "group": "ad_unit_waterfall_name|Waterfall Name",
        "app": "package_name",
        "test": "max_ad_unit_test",
    },
    "In MAX, export a report with the dimensions Network, Network Placement, Ad Unit and Waterfall, "
    "and the metrics Attempts (not Requests), Responses, Impressions, Est. Revenue and eCPM",
)
LAYOUTS = (
    PLAIN,
    Layout(
        "AdMob web export",
        {
            "network": "Ad source|Fuente de anuncios|Origem de anúncios|Origem do anúncio",
            "line": "Ad source instance|Instancia de la fuente del anuncio|"
            "Instância da origem de anúncios|Instância da origem do anúncio",
            "offers": "Requests|Ad requests|AdMob Network requests|Solicitudes|Solicitações",
            "accepts": "Matched requests|Solicitudes de anuncios respondidas|Solicitações correspondentes",
            "impressions": "Impresiones|Impressões",
            "revenue": "Est. earnings|Estimated earnings|Ingresos estimados|Ganhos estimados",
            "ecpm": "Observed eCPM|eCPM observado",
            "bids": "Bid requests|Bids in auction|Winning bids|Solicitudes de puja|Solicitações de lance",
            "date": "Fecha|Data",
            "country": "País",
            "slot": "Bloque de anuncios|Unidad de anuncios|Bloco de anúncios",
            "group": "Grupo de mediación|Grupo de mediação",
            "app": "Aplicación|Aplicativo",
            "platform": "Plataforma",
            "format": "Formato",
        },
        "In AdMob, export a mediation report with the dimensions Ad source, Ad source instance, Ad unit and "
        "Mediation group, and the metrics Requests, Matched requests, Impressions, Estimated earnings and "
        "Observed eCPM",
    ),
    Layout(
        "AdMob API report",
        {
            "network": "AD_SOURCE",
            "line": "AD_SOURCE_INSTANCE",
            "offers": "AD_REQUESTS",
            "accepts": "MATCHED_REQUESTS",
            "revenue": "ESTIMATED_EARNINGS",
            "ecpm": "OBSERVED_ECPM",
        },
        "Generate a mediationReport with the dimensions AD_SOURCE, AD_SOURCE_INSTANCE, AD_UNIT and "
        "MEDIATION_GROUP, and the metrics AD_REQUESTS, MATCHED_REQUESTS, IMPRESSIONS, ESTIMATED_EARNINGS and "
        "OBSERVED_ECPM",
        money_in_millionths=True,
    ),
    MAX,
    Layout(
        "Unity LevelPlay report",
        {
            "network": "providerName|adNetwork|network",
            "line": "instanceName",
            "offers": "adSourceChecks",
            "accepts": "adSourceResponses",
            "slot": "mediationAdUnit",
            "app": "appName|appKey|bundleId",
            "format": "adUnits",
            "test": "abTest",
        },
        "In LevelPlay, export a report with the breakdowns adNetwork, instance, isBidder and mediationGroup, "
        "and the metrics adSourceChecks, adSourceResponses, impressions, revenue and eCPM",
    ),
)
_TITLED_FIELDS = dict.fromkeys([*(field for layout in LAYOUTS for field in layout.titles), *_COMMON_TITLES])
FIELDS = (*_TITLED_FIELDS, *(f"{field}_id" for field in _FIELDS_WITH_IDS))
_ANY_LAYOUT = Layout(
    "any",
    {field: "|".join(layout.titles.get(field, "") for layout in LAYOUTS) for field in _TITLED_FIELDS},
    "",
)


@functools.lru_cache(maxsize=4096)
def header_key(title: str) -> str:
    """Reduce a title to lower-case letters and digits, without accents or a unit.

    >>> header_key("Est. earnings (USD)")
    'estearnings'
    """
    text = unicodedata.normalize("NFKD", title[:_LONGEST_TITLE]).strip()
    key = "".join(filter(str.isalnum, _UNIT_SUFFIX.sub("", _JSON_PATH.sub("", text)).casefold()))
    return f"{key}%" if "%" in text else key  # `Winning bids (%)` is not `Winning bids`


def header_currency(title: str) -> str | None:
    """Return the currency code or sign with which a title ends, if any."""
    match = _CURRENCY_SUFFIX.search(unicodedata.normalize("NFKC", title[:_LONGEST_TITLE]).strip().upper())
    return (match[1] or match[2]) if match else None


def column_option(field: str, title: str = "NAME") -> str:
    """Spell the option that gives a field's column, as the caller would type it."""
    return option(f"columns={{{field!r}: {title!r}}}", f"--column {field}={title}")


def known_keys(user_titles: Mapping[str, str]) -> set[str]:
    """Return the keys of all the titles that make a row a header: the vendors', and the user's by field."""
    for field in user_titles:
        if field not in FIELDS:
            place = option("columns", "--column")
            raise InputError(f"unknown field {quoted(field)}", suggest(field, FIELDS), place=place)
    keys = {key for field in FIELDS for key in _keys_of(_ANY_LAYOUT, field)}
    keys.update(map(header_key, user_titles.values()))
    return keys - {""}


def recognise_layout(header: Sequence[str], user_titles: Mapping[str, str]) -> tuple[Layout, dict[str, int]]:
    """Return the layout that explains most of a header, and the position of each field that it has.

    `user_titles` maps fields to the titles that the user chose for them, which overrule any layout.
    """
    chosen = {field: _chosen_position(header, field, title) for field, title in user_titles.items()}

    def score(layout: Layout) -> tuple[int, int, int]:
        positions = _positions_under(layout, header, chosen)
        required = sum(field in positions for field in REQUIRED_FIELDS)
        tie_break = 0
        if layout.money_in_millionths:
            # AdMob's API and its web export differ only in spelling, and in a factor of a million.
            own_fields = (positions.keys() & layout.titles.keys()) - chosen.keys()
            has_underscores = any("_" in header[positions[field]] for field in own_fields)
            tie_break = 1 if has_underscores else -1
        return required, len(positions), tie_break

    layout = max(LAYOUTS, key=score)
    positions = _positions_under(layout, header, chosen)
    for field, position in positions.items():
        title = header[position]
        if field not in chosen and header.count(title) > 1:
            raise InputError(f"the column {quoted(title)} is there twice", "Rename or remove one.")
    return layout, positions


def positions_in_any_layout(header: Sequence[str], preferred: Mapping[str, str]) -> dict[str, int]:
    """Return the position of each field in a table that may borrow titles from any layout.

    `preferred` maps fields to titles that overrule the layouts'.
    """
    keys = [header_key(title) for title in header]
    preferred_keys = {field: header_key(title) for field, title in preferred.items()}
    chosen = {field: keys.index(key) for field, key in preferred_keys.items() if key in keys}
    return _positions_under(_ANY_LAYOUT, header, chosen)


def rival_titles(layout: Layout, field: str, unused_titles: Iterable[str]) -> list[str]:
    """List those of a table's unused titles that could also have given a field."""
    keys = _keys_of(layout, field)
    return [
        title
        for title in unused_titles
        if header_key(title) in keys or (field == "price" and "floor" in header_key(title))
    ]


def _positions_under(layout: Layout, header: Sequence[str], chosen: Mapping[str, int]) -> dict[str, int]:
    """Give each field that is not yet `chosen` the best of the columns that no other field has."""
    unclaimed: dict[str, int] = {}
    for position, title in enumerate(header):
        if position not in chosen.values():
            unclaimed.setdefault(header_key(title), position)
    positions: dict[str, int] = {}
    for field in FIELDS:
        keys = _keys_of(layout, field)
        if (named := field.removesuffix("_id")) != field and named in positions:
            # Beside AD_SOURCE_NAME, a plain AD_SOURCE holds the id.
            name_key = header_key(header[positions[named]])
            keys += [name_key.removesuffix(suffix) for suffix in _NAME_SUFFIXES]
        if field not in chosen and (key := next((key for key in keys if key in unclaimed), None)):
            positions[field] = unclaimed.pop(key)
    return positions | dict(chosen)


def _keys_of(layout: Layout, field: str) -> list[str]:
    """List the keys that mean a field in this layout, best first."""
    named = field.removesuffix("_id")
    titles = [*layout.titles.get(named, "").split("|"), *_COMMON_TITLES.get(named, "").split("|")]
    keys = [header_key(title) for title in titles if title]
    if named not in _FIELDS_WITH_IDS:
        return keys
    id_keys = [f"{key}id" for key in keys]
    if named != field:
        return id_keys
    name_keys = [key + suffix for key in keys for suffix in (*_NAME_SUFFIXES, "")]
    return name_keys + id_keys if field == "network" else name_keys  # a table must have a network


def _chosen_position(header: Sequence[str], field: str, title: str) -> int:
    if title in header:
        return header.index(title)
    keys = [header_key(each) for each in header]
    key = header_key(title)
    if key and key in keys:
        return keys.index(key)
    cause = f"there is no column {quoted(title)}, which {option('`columns`', '--column')} names for {field}"
    raise InputError(cause, suggest(title, filter(None, header)))
