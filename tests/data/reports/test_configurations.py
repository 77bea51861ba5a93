import json
from pathlib import Path

import pytest

from tests.data.samples import lines_in, read, refusal, write

SECRET = "hush7hush"
MAX_REPORT = """max_ad_unit_id,network,network_placement,attempts,responses
u1,ELM_NETWORK,p1,9000,300
u1,OAK_NETWORK,p2,8000,600
u1,FIR_NETWORK,p3,700,700
"""


def max_unit(first_cpm="9.00", unit="u1", **first):
    def network(name, placement, **line):
        units = [{"ad_network_ad_unit_id": placement, **line}]
        return {
            name: {"ad_network_app_key": SECRET, "ad_network_app_id": SECRET, "ad_network_ad_units": units}
        }

    settings = [
        network("ELM_NETWORK", "p1", cpm=first_cpm, **first),
        network("OAK_NETWORK", "p2", cpm=2.5),
        network("FIR_NETWORK", "p3", cpm=None),
        network("ASH_NETWORK", SECRET, cpm=1),
    ]
    return {"id": unit, "name": "Inter", "ad_network_settings": settings}


def admob_group(group, name, first_micros):
    lines = {
        f"{group}1": {"displayName": "High", "cpmMode": "MANUAL", "cpmMicros": first_micros},
        f"{group}2": {"displayName": "High", "cpmMode": "MANUAL", "cpmMicros": "1", "state": "DISABLED"},
        f"{group}3": {"displayName": "Live", "cpmMode": "LIVE", "cpmMicros": "10000"},
    }
    return {"mediationGroupId": group, "displayName": name, "mediationGroupLines": lines}


ADMOB = {"mediationGroups": [admob_group("7", "US", "9000000"), admob_group("8", "Rest", "1500000")]}
INSTANCES = [
    {"instanceId": 1, "instanceName": "High", "networkName": "elmAds", "isBidder": False, "rate": 8},
    {"instanceId": 2, "instanceName": "High", "networkName": "oak", "isBidder": False, "rate": 4},
    {"instanceId": 3, "instanceName": "Auto", "networkName": "fir", "isBidder": True, "appKey": SECRET},
]
ELM_IN_GROUP = {"id": 1, "name": "High", "networkName": "elmAds", "groupRate": 9}
GROUP = {
    "groupId": 7,
    "groupName": "North",
    "instances": [ELM_IN_GROUP | {"countriesRate": [{"countryCode": "CA", "rate": 7}]}],
}
LEVELPLAY_TITLES = "adNetwork,instanceName,adSourceChecks,adSourceResponses"


def configured(report, configuration):
    return read(report, prices=write(json.dumps(configuration), "configuration.json"))


def prices_by_slot(report):
    return {name: [line.price for line in slot.lines] for name, slot in report.slots.items()}


@pytest.mark.parametrize("configuration", [max_unit(), [max_unit(30, "u0"), max_unit()]])
def test_max_prices_its_placements_and_shows_its_bidders(configuration):
    found = configured(MAX_REPORT, configuration)
    assert prices_by_slot(found) == {"u1": [9, 2.5]}
    assert [bidder.buyer for bidder in found.slots["u1"].bidders] == ["FIR_NETWORK"]
    [warning] = found.reading.warnings
    assert "only order the lines, and the real floor is set at the network" in warning


@pytest.mark.parametrize("key", ["values", "value"])
def test_max_prices_each_country(key):
    units = [
        max_unit(9, countries={"type": "INCLUDE", key: ["us"]}),
        max_unit(3, countries={"type": "EXCLUDE", key: ["us"]}),
    ]
    report = "country,network,network_placement,attempts,responses\nus,Elm,p1,90,3\nin,Elm,p1,80,3\n"
    assert prices_by_slot(configured(report, units)) == {"us": [9], "in": [3]}


def test_admob_lines_are_found_by_name_within_their_group():
    report = "Mediation group,Ad source,Ad source instance,Requests,Matched requests\n"
    report += "US,Elm,High,90,3\nUS,Fir,Live,99,9\nRest,Elm,High,80,3\n"
    assert prices_by_slot(configured(report, ADMOB)) == {"US": [9], "Rest": [1.5]}


def test_admob_lines_are_found_by_id():
    report = "AD_SOURCE,AD_SOURCE_INSTANCE,AD_REQUESTS,MATCHED_REQUESTS\nElm,ca-app-pub-1:asi:81,90,3\n"
    assert lines_in(configured(report, ADMOB))[0].price == 1.5


def test_a_line_with_several_prices_or_none_takes_the_next_source():
    report = (
        "Ad source,Ad source instance,Requests,Matched requests,eCPM (EUR)\nElm,High,90,3,6\nOak,New,87,3,2\n"
    )
    found = configured(report, ADMOB)
    assert prices_by_slot(found) == {"default": [6, 2]}
    for phrase in ("several prices", "no price for some lines of the report ('Oak New')", "are in USD"):
        assert phrase in " ".join(found.reading.warnings)


def test_levelplay_tells_equal_names_apart_by_network():
    found = configured(f"{LEVELPLAY_TITLES}\nOak,High,87,3\nElm,High,90,3\nFir,Auto,99,9\n", INSTANCES)
    assert lines_in(found) == [("Elm", 8, 90, 3), ("Oak", 4, 87, 3)]


def test_a_countrys_rate_overrides_the_groups_and_that_the_instances():
    report = f"mediationGroup,countryCode,{LEVELPLAY_TITLES}\n"
    report += "North,US,Elm,High,90,3\nNorth,CA,Elm,High,80,3\nSouth,BR,Elm,High,70,3\n"
    south = {"groupId": 8, "groupName": "South", "instances": [ELM_IN_GROUP | {"groupRate": None}]}
    found = configured(report, [*INSTANCES, GROUP, south])
    assert prices_by_slot(found) == {"North / US": [9], "North / CA": [7], "South": [8]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"id": "u", "package_name": "p", "ad_format": "INTER"}', "?fields=ad_network_settings"),
        (json.dumps(max_unit("-1")), "a line's cpm is not a price"),
        ("prices = [1]\n", "it is a scenario, not a table of floors or a configuration"),
    ],
)
def test_a_file_without_prices_is_refused(content, cause):
    message = refusal(read, MAX_REPORT, prices=write(content, "given"))
    assert message.startswith("given: ")
    assert cause in message


@pytest.mark.parametrize(
    ("content", "status"),
    [
        (json.dumps(max_unit()), 0),
        (json.dumps(max_unit() | {"nextPageToken": SECRET}), 0),
        (json.dumps(max_unit(SECRET)), 2),
        (json.dumps(max_unit())[:-30], 2),
        (repr(max_unit()), 2),
        (repr(INSTANCES), 2),
        (f"Api-Key: {SECRET}\n\n{json.dumps(max_unit())}", 2),
        (json.dumps(INSTANCES), 2),
        (json.dumps({"code": 401, "message": f"Refused api_key={SECRET}"}), 2),
    ],
    ids=[
        "whole",
        "paged",
        "bad price",
        "cut",
        "not JSON",
        "nor this",
        "headers",
        "another platform's",
        "error",
    ],
)
def test_no_secret_is_printed_or_copied(cli, content, status):
    report = write(MAX_REPORT)
    given = write(content, "given")
    runs = [
        cli("fit", report, "--prices", given, "-o", "out/today.toml"),
        cli("advise", report, "--prices", given, "--out", "out", "--json"),
        cli("fit", given, "-o", "out/swapped.toml"),
        cli("advise", given, "--prices", report),
    ]
    assert [run.status for run in runs] == [status, status, 2, 2]
    written = [path.read_text("utf-8") for path in Path().glob("out/*")]
    assert SECRET not in "".join([*written, *(run.out + run.err for run in runs)])
