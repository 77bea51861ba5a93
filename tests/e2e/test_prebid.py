"""Follows docs/prebid.md with the real Prebid.js in a browser. `make e2e` installs both, and runs this."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.data.logs.samples import events_of
from tests.e2e.publisher_site import BIDDERS, Site, bid_of
from tests.test_docs import blocks_of
from wfstream.events import Bid, Reject, Request, Sold, Timeout

GUIDE = Path(__file__).parents[2] / "docs" / "prebid.md"
SCRIPTS = {block.label.removeprefix("js title="): block.text for block in blocks_of(GUIDE.read_text())}
RECORDED = 200
ENFORCED = 60


def save(site, folder):
    """Write what the guide's lines sent, and what `getEvents()` gave."""
    beacons = sorted(site.posts["/auctions"], key=lambda beacon: json.loads(beacon)["timestamp"])
    (folder / "auctions.jsonl").write_bytes(b"".join(beacons))
    (folder / "events.json").write_bytes(*site.posts["/events"])
    return SimpleNamespace(site=site, sent=folder / "auctions.jsonl", raw=folder / "events.json")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    site = Site([SCRIPTS["record.js"], SCRIPTS["today.js"]])
    site.visit(RECORDED, "pbjs_skipRate=50")  # so that few auctions are enough
    return save(site, tmp_path_factory.mktemp("recording"))


@pytest.fixture(scope="module")
def advice(recording):
    folder = recording.sent.with_name("advice")
    command = [sys.executable, "-m", "wfstream", "advise", recording.sent, "--out", folder, "--json"]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return SimpleNamespace(slots=json.loads(printed)["slots"], floors=(folder / "floors.json").read_bytes())


@pytest.fixture(scope="module")
def enforcing(advice, tmp_path_factory):
    # The guide's short wait for the file could run out on a busy machine.
    load = SCRIPTS["load.js"].replace("auctionDelay: 100", "auctionDelay: 10000")
    site = Site([SCRIPTS["record.js"], load], advice.floors).visit(ENFORCED)
    return save(site, tmp_path_factory.mktemp("enforcing"))


def auctions_in(visit):
    """Yield each ad unit's auction number, request and other events, but for the auction that timed out."""
    requests = {}
    for event in events_of(visit.sent):
        requests.setdefault(event.request, []).append(event)
    for index, (request, *others) in enumerate(list(requests.values())[:-1]):
        yield index // len(BIDDERS) + 1, request, others


def true_revenue(ad_unit, floor):
    best = (max(bid_of(name, ad_unit, number, floor) for name in BIDDERS[ad_unit]) for number in range(3000))
    return sum(bid for bid in best if bid >= floor)


def test_the_guides_lines_send_what_the_bidders_were_told_and_bid(recording):
    auctions = list(auctions_in(recording))
    assert len(auctions) == RECORDED * len(BIDDERS)
    for number, request, events in auctions:
        floor = recording.site.floors_told[number, request.slot]
        assert {line.price for line in request.waterfall} == {floor}
        assert request.group == ("today" if floor else "skipped")
        bids = {name: bid_of(name, request.slot, number, floor) for name in BIDDERS[request.slot]}
        received = {event.buyer: event.price for event in events if isinstance(event, Bid)}
        rejected = {event.buyer: event.bid for event in events if isinstance(event, Reject)}
        assert received == {name: bid for name, bid in bids.items() if bid and bid >= floor}
        assert rejected == {name: bid for name, bid in bids.items() if 0 < bid < floor}


def test_the_raw_events_say_the_same_at_many_times_the_size(recording):
    sent, raw = events_of(recording.sent), events_of(recording.raw)
    last = max(event.request for event in sent if isinstance(event, Request))
    assert [event for event in sent if event.request < last] == [
        event for event in raw if event.request < last
    ]
    assert [type(event) for event in sent[-3:]] == [type(event) for event in raw[-3:]]
    assert isinstance(sent[-2], Timeout)
    assert 20 * recording.sent.stat().st_size < recording.raw.stat().st_size


def test_nothing_about_the_visitor_is_sent(recording):
    for word in (b"Mozilla", b"127.0.0.1"):
        assert word in recording.raw.read_bytes()
        assert word not in recording.sent.read_bytes()


def test_an_auction_too_large_for_a_beacon_is_still_sent():
    site = Site([SCRIPTS["record.js"], SCRIPTS["today.js"]]).visit(0, "extraUnits=400")
    [body] = site.posts["/auctions"]
    assert len(body) > 2**16
    assert len(json.loads(body)["bidderRequests"][0]["bids"]) == 401


@pytest.mark.parametrize("ad_unit", BIDDERS)
def test_the_advised_floor_earns_nearly_the_most_that_any_does(advice, ad_unit):
    slot = advice.slots[ad_unit]
    today, advised = (true_revenue(ad_unit, slot[key]["floor"]) for key in ("current", "recommended"))
    best = max(true_revenue(ad_unit, floor) for floor in (0, 2, 2.5, 3, 3.5, 4))
    assert advised - today > 0.7 * (best - today) > 0


def test_prebid_loads_the_file_and_enforces_each_groups_floors(advice, enforcing):
    floors = {group["modelVersion"]: group["values"] for group in json.loads(advice.floors)["modelGroups"]}
    floors["skipped"] = dict.fromkeys(BIDDERS, 0)
    groups = set()
    rejections = raised = 0
    for number, request, events in auctions_in(enforcing):
        floor = floors[request.group][request.slot]
        groups.add(request.group)
        assert enforcing.site.floors_told[number, request.slot] == floor
        assert all(event.price >= floor for event in events if isinstance(event, Bid | Sold))
        assert all(event.bid < event.price == floor for event in events if isinstance(event, Reject))
        if request.group == "advised":
            rejections += sum(isinstance(event, Reject) for event in events)
            raised += sum(isinstance(event, Sold) and event.price == floor for event in events)
    assert groups >= {"advised", "control", "skipped"}
    assert rejections > 0
    assert raised > 0
