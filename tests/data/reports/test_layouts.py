import json

import pytest

from tests.data.samples import LINES, PLAIN, delimited, lines_in, read, refusal, write
from wfstream.data.reports.report import read_reports


def records(titles, number=str, money=1):
    """`LINES` as a platform reports them: half the accepts are shown, and each pays its floor."""
    values = (
        (
            "Inter",
            buyer,
            f"Inter_${price}",
            offers,
            fills,
            fills // 2,
            price * money,
            price * fills / 2000 * money,
        )
        for buyer, price, offers, fills in LINES
    )
    return [dict(zip(titles.split("|"), [*row[:3], *map(number, row[3:])], strict=True)) for row in values]


def table(rows, separator=","):
    return delimited([rows[0], *(row.values() for row in rows)], separator)


def google(row):
    fields = list(row.items())
    dimensions = {name: {"value": f"id{hash(label)}", "displayLabel": label} for name, label in fields[:3]}
    metrics = {
        name: {"integerValue" if at < 3 else "microsValue": n} for at, (name, n) in enumerate(fields[3:])
    }
    return {"row": {"dimensionValues": dimensions, "metricValues": metrics}}


WEB = (
    "Ad unit|Ad source|Ad source instance|Requests|Matched requests|Impressions|"
    "Observed eCPM (USD)|Est. earnings (USD)"
)
SPANISH = (
    "Bloque de anuncios|Fuente de anuncios|Instancia de la fuente del anuncio|Solicitudes|"
    "Solicitudes de anuncios respondidas|Impresiones|eCPM observado (USD)|Ingresos estimados (USD)"
)
API = records(
    "AD_UNIT|AD_SOURCE|AD_SOURCE_INSTANCE|AD_REQUESTS|MATCHED_REQUESTS|IMPRESSIONS|OBSERVED_ECPM|ESTIMATED_EARNINGS",
    lambda n: str(round(n)),
    1e6,
)
MAX = records(
    "max_ad_unit_id|network|network_placement|attempts|responses|impressions|ecpm|estimated_revenue"
)
LEVELPLAY = "mediationGroup|{}|instanceName|adSourceChecks|adSourceResponses|impressions|eCPM|revenue"
GOOGLE_HEADER = {"header": {"localizationSettings": {"currencyCode": "USD"}}}
VENDORS = [
    ("AdMob web export", table(records(WEB), "\t").encode("utf-16")),
    (
        "AdMob web export",
        table(records(WEB.replace("|Requests", "|Ad requests").replace("Est.", "Estimated"))),
    ),
    ("AdMob web export", table(records(SPANISH, lambda n: str(n).replace(".", ",")), "\t").encode("utf-16")),
    (
        "AdMob API report",
        json.dumps([GOOGLE_HEADER, *map(google, API), {"footer": {"matchingRowCount": "3"}}]),
    ),
    ("AdMob API report", table(API)),
    ("AppLovin MAX report", json.dumps({"code": 200, "count": 3, "results": MAX})),
    ("AppLovin MAX report", "\n".join(json.dumps(row | {"requests": "1"}) for row in MAX)),
    (
        "AppLovin MAX report",
        table(records("Ad Unit|Network|Network Placement|Attempts|Responses|Impressions|eCPM|Est. Revenue")),
    ),
    ("Unity LevelPlay report", json.dumps({"data": records(LEVELPLAY.format("adNetwork"), float)})),
    (
        "Unity LevelPlay report",
        json.dumps(
            [
                dict([*row.items()][:3], data=[dict([*row.items()][3:], countryCode="US")])
                for row in records(LEVELPLAY.format("providerName"), float)
            ]
        ),
    ),
]


@pytest.mark.parametrize(("layout", "content"), VENDORS, ids=[layout for layout, _ in VENDORS])
def test_each_vendor_is_recognised_and_gives_the_same_lines(layout, content):
    report = read(content)
    first, file = report.slots["Inter"].lines[0], report.reading.files[0]
    assert lines_in(report) == LINES
    assert (first.impressions, first.revenue, report.price_unit) == (1500, 18.75, "cpm")
    assert (file.layout, file.prices_from, report.reading.warnings) == (layout, ("line names (3 lines)",), ())


def test_a_metric_that_the_api_leaves_out_is_zero():
    unfilled = google(dict(list(API[1].items())[:4]))
    report = read(json.dumps([GOOGLE_HEADER, google(API[0]), unfilled]))
    assert (lines_in(report)[1], report.currency) == (("Café", 8, 87_000, 0), "USD")


def test_requests_are_not_taken_for_max_attempts():
    assert "lacks the offers" in refusal(read, table(MAX).replace("attempts", "requests"))


def test_other_titles_are_mapped_by_the_user():
    content = PLAIN.replace("network,price,offers,accepts", "Partner,Tarif,Appels,Réponses")
    columns = {"network": "partner", "price": "Tarif", "offers": "Appels", "accepts": "Réponses"}
    assert lines_in(read(content, columns=columns)) == LINES
    assert "'Partner'" in refusal(read, content)
    assert "Did you mean 'Appels'" in refusal(read, content, columns=columns | {"offers": "Apels"})
    assert "Did you mean 'offers'" in refusal(read, content, columns={"ofers": "Appels"})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json.dumps({"results": MAX})[:-20], "cut short"),
        ('{"results": [{"a": 1 "b": 2}]}', "line 1, column 22: this is not valid JSON"),
        ("[" * 50_000, "nests deeper than the limit"),
        ('{"data":[' * 40 + "]}" * 40, "nests deeper than the limit"),
        ('{"code": 200, "count": 0, "results": []}', "no rows"),
        ('{"error": "Authentication failed"}', "wrong kind of file"),
        (json.dumps([MAX[0] | {"ecpm": float("nan")}]), "record 1, column 'ecpm': nan is not a finite"),
        (json.dumps([{f"c{at}": 1 for at in range(1001)}]), "columns are over the limit"),
        (json.dumps({f"c{at}": 1 for at in range(900)} | {"data": [{"a": 1}] * 6000}), "5,000,000 values"),
    ],
    ids=lambda _: "",
)
def test_bad_json_is_refused_with_the_cause(content, cause):
    assert cause in refusal(read, content)


def test_files_in_different_currencies_are_refused():
    files = [write(table(records(WEB.replace("USD", code))), f"{code}.csv") for code in ("USD", "EUR")]
    assert "EUR.csv: column 'Est. earnings (EUR)': mixed currencies" in refusal(read_reports, files)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("admob_adunit_daily.csv", ["AdMob web export (141 rows", "lacks the network", "Ad source instance"]),
        ("admob_country_utf16.csv", ["(221 rows, utf-16)", "lacks the network", "Ad source instance"]),
        ("admob_mediation_header_only_es_utf16.csv", ["AdMob web export", "no rows", "Matched requests"]),
        (
            "max_applovin_by_country.csv",
            ["MAX report (151 rows", "the offers", "Network Placement", "Attempts"],
        ),
    ],
)
def test_a_real_export_without_lines_is_told_what_to_export(cli, shared_data, name, phrases):
    done = cli("fit", shared_data / "reports" / name, "-o", "out.toml")
    assert done.status == 2
    assert [phrase for phrase in phrases if phrase not in done.err] == []


@pytest.mark.parametrize(
    "titles",
    [
        "AD_SOURCE,AD_SOURCE_NAME,AD_SOURCE_INSTANCE,AD_SOURCE_INSTANCE_NAME,AD_REQUESTS,MATCHED_REQUESTS",
        "ad_source_id,ad_source,ad_source_instance_id,ad_source_instance,ad_requests,matched_requests",
        "network,network_name,line,line_label,offers,accepts",
        "network,Custom Network Name,instanceId,Network Placement,attempts,responses",
        "row.dimensionValues.AD_SOURCE.value,row.dimensionValues.AD_SOURCE.displayLabel,"
        "row.dimensionValues.AD_SOURCE_INSTANCE.value,row.dimensionValues.AD_SOURCE_INSTANCE.displayLabel,"
        "row.metricValues.AD_REQUESTS.integerValue,row.metricValues.MATCHED_REQUESTS.integerValue",
        "x,Origem de anúncios,y,Instância da origem de anúncios,Solicitações,Solicitações correspondentes",
    ],
    ids=lambda _: "",
)
def test_names_are_taken_before_ids(titles):
    rows = ([77, buyer, 500 + at, f"${price}", *counts] for at, (buyer, price, *counts) in enumerate(LINES))
    assert lines_in(read(f"{titles}\n{delimited(rows)}")) == LINES


def test_only_custom_networks_take_the_second_name_and_without_it_there_is_a_warning():
    content = "network,custom_network_name,network_placement,attempts,responses\n"
    content += "Elm,N/A,$9,100,5\nCUSTOM_NETWORK_SDK,Oak,$5,95,5\nCUSTOM_NETWORK_SDK,,$2,90,5\n"
    found = read(content)
    assert [line.buyer for line in lines_in(found)] == ["Elm", "Oak", "CUSTOM_NETWORK_SDK"]
    assert "custom_network_name" in found.reading.warnings[0]


def test_groups_of_one_name_are_told_apart_by_their_ids():
    content = (
        "MEDIATION_GROUP,MEDIATION_GROUP_NAME,AD_SOURCE,AD_SOURCE_INSTANCE,AD_REQUESTS,MATCHED_REQUESTS\n"
    )
    assert list(read(content + "1,All,a,$2,90,5\n2,All,a,$2,80,5\n").slots) == ["All / 1", "All / 2"]


def test_titles_in_an_unknown_language_are_listed_with_the_remedy():
    message = refusal(read, "Quelle,Anfragen,Treffer,eCPM,Impressions\na,100,5,2,5\n")
    assert "not recognised: 'Quelle', 'Anfragen', 'Treffer'" in message
    assert "columns={'network': 'NAME'}, and likewise for offers, accepts." in message
    assert "no row per" not in message
