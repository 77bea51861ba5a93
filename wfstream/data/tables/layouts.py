"""The layouts of users' tables. To add a vendor, add a row to `LAYOUTS`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wfstream.data.tables.headers import header_key
from wfstream.errors import InputError, quoted, suggest

NEEDED = ("network", "offers", "accepts")
SLOT_FIELDS = ("slot", "slot_id", "group", "app", "platform", "format", "test")  # in the order of naming


class Layout(NamedTuple):
    """`columns` gives each field's possible titles, best first. Case, spacing and units do not matter."""

    name: str
    columns: Mapping[str, str]
    export: str  # what to ask the platform for
    millionths: bool = False


# Titles that mean the same in every layout.
_COMMON = {
    "line": "line|line name|instance|instance name",
    "line_id": "line id|instance id",
    "price": "price|floor|floor price|price floor|cpm floor|ecpm floor|floor cpm|manual ecpm|cpm",
    "impressions": "impressions",
    "revenue": "revenue",
    "ecpm": "ecpm|observed ecpm",
    "latency": "latency|latency seconds",
    "latency_ms": "latency ms|latency millis",
    "bidder": "bidder|is bidder|is bidding",
    "currency": "currency|currency code",
    "date": "date|day|week|month",
    "country": "country|country code",
    "slot": "slot|ad slot|ad unit|ad unit name",
    "slot_id": "slot id|ad unit id",
    "group": "mediation group|mediation group name|waterfall",
    "app": "app|app name|application",
    "platform": "platform",
    "format": "format|ad format",
}

PLAIN = Layout(
    "plain form",
    {"network": "network|buyer", "offers": "offers", "accepts": "accepts", "count": "count"},
    "Give a row for each waterfall line, with the columns network, price, offers and accepts",
)
LAYOUTS = (
    PLAIN,
    Layout(
        "AdMob web export",
        {
            "network": "Ad source|Fuente de anuncios",
            "line": "Ad source instance|Instancia de la fuente del anuncio",
            "offers": "Requests|Ad requests|AdMob Network requests|Solicitudes",
            "accepts": "Matched requests|Solicitudes de anuncios respondidas",
            "impressions": "Impresiones|Impressões",
            "revenue": "Est. earnings|Estimated earnings|Ingresos estimados|Ganhos estimados",
            "ecpm": "Observed eCPM|eCPM observado",
            "bids": "Bid requests|Bids in auction|Winning bids|Solicitudes de puja",
            "date": "Fecha",
            "country": "País",
            "slot": "Bloque de anuncios|Unidad de anuncios",
            "group": "Grupo de mediación",
            "app": "Aplicación",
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
            "line_id": "AD_SOURCE_INSTANCE_ID",
            "offers": "AD_REQUESTS",
            "accepts": "MATCHED_REQUESTS",
            "revenue": "ESTIMATED_EARNINGS",
            "ecpm": "OBSERVED_ECPM",
        },
        "Generate a mediationReport with the dimensions AD_SOURCE, AD_SOURCE_INSTANCE, AD_UNIT and "
        "MEDIATION_GROUP, and the metrics AD_REQUESTS, MATCHED_REQUESTS, IMPRESSIONS, ESTIMATED_EARNINGS and "
        "OBSERVED_ECPM",
        millionths=True,
    ),
    Layout(
        "AppLovin MAX report",
        {
            "network": "network",
            "line": "network_placement",
            "offers": "attempts",
            "accepts": "responses",
            "revenue": "estimated_revenue|Est. Revenue",
            "slot": "max_ad_unit",
            "slot_id": "max_ad_unit_id",
            "group": "ad_unit_waterfall_name|Waterfall Name",
            "app": "package_name",
            "test": "max_ad_unit_test",
        },
        "In MAX, export a report with the dimensions Network, Network Placement, Ad Unit and Waterfall, "
        "and the metrics Attempts (not Requests), Responses, Impressions, Est. Revenue and eCPM",
    ),
    Layout(
        "Unity LevelPlay report",
        {
            "network": "providerName|adNetwork",
            "line": "instanceName",
            "offers": "adSourceChecks",
            "accepts": "adSourceResponses",
            "slot": "mediationAdUnitName",
            "slot_id": "mediationAdUnitId",
            "app": "appName|appKey|bundleId",
            "format": "adUnits",
            "test": "abTest",
        },
        "In LevelPlay, export a report with the breakdowns adNetwork, instance, isBidder and mediationGroup, "
        "and the metrics adSourceChecks, adSourceResponses, impressions, revenue and eCPM",
    ),
)
FIELDS = tuple(
    dict.fromkeys(field for columns in (*(x.columns for x in LAYOUTS), _COMMON) for field in columns)
)


def known_keys(mapped: Mapping[str, str]) -> set[str]:
    """The keys of all the titles that make a row a header."""
    for field in mapped:
        if field not in FIELDS:
            raise InputError(f"unknown field {quoted(field)}", suggest(field, FIELDS), place="--column")
    titles = [title for layout in LAYOUTS for field in FIELDS for title in _titles(layout, field)]
    return set(map(header_key, (*titles, *mapped.values()))) - {""}


def recognise(header: Sequence[str], mapped: Mapping[str, str]) -> tuple[Layout, dict[str, int]]:
    """The layout that explains most of a header, and the position of each field that it has."""
    keys = [header_key(title) for title in header]
    chosen = {field: _position(title, header, keys, field) for field, title in mapped.items()}
    free = {key: at for at, key in reversed(list(enumerate(keys))) if at not in chosen.values()}

    def positions(layout: Layout) -> dict[str, int]:
        found = {
            field: [key for key in map(header_key, _titles(layout, field)) if key in free] for field in FIELDS
        }
        return {field: free[each[0]] for field, each in found.items() if each} | chosen

    def score(layout: Layout) -> tuple[int, int, int]:
        found = positions(layout)
        # AdMob's API and its web export differ only in spelling, and in a factor of a million.
        underscored = any(
            "_" in header[at] for field, at in found.items() if field in layout.columns.keys() - chosen
        )
        spelling = 0 if not layout.millionths else 1 if underscored else -1
        return sum(field in found for field in NEEDED), len(found), spelling

    layout = max(LAYOUTS, key=score)
    found = positions(layout)
    for field, at in found.items():
        if field not in chosen and header.count(header[at]) > 1:
            raise InputError(f"the column {quoted(header[at])} is there twice", "Rename or remove one.")
    return layout, found


def any_positions(header: Sequence[str], preferred: Mapping[str, str]) -> dict[str, int]:
    """The position of each field in a table that may borrow titles from any layout."""
    fields = {
        header_key(title): field for each in LAYOUTS for field in FIELDS for title in _titles(each, field)
    }
    fields |= {header_key(title): field for field, title in preferred.items()}
    return {
        fields[key]: at
        for at, title in reversed(list(enumerate(header)))
        if (key := header_key(title)) in fields
    }


def _titles(layout: Layout, field: str) -> list[str]:
    return [
        title for columns in (layout.columns, _COMMON) for title in columns.get(field, "").split("|") if title
    ]


def _position(title: str, header: Sequence[str], keys: Sequence[str], field: str) -> int:
    if title in header:
        return header.index(title)
    if header_key(title) and header_key(title) in keys:
        return keys.index(header_key(title))
    cause = f"there is no column {quoted(title)}, which --column names for {field}"
    raise InputError(cause, suggest(title, filter(None, header)))
