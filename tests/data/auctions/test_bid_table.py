import gzip
import json
import random
from pathlib import Path

import numpy as np
import pytest

import wfstream as wf
from tests.data.samples import delimited, impression, refusal, write
from tests.traces import random_auctions
from wfstream import caps
from wfstream.data.auctions import bid_table, recorder
from wfstream.data.tables import table
from wfstream.scenario.traces import trace_of

HEADER = ("request", "network", "price", "slot", "country", "age")
ROWS = [
    ("k7", "Café", 4.5, "top", "US", 0.5),
    ("b2", "atlas", 1.25, "side", "DE", -1.25),
    ("k7", "atlas", 2, "top", "US", 0.5),
]
REQUESTS = [("top", "US", 0.5, {"Café": 4.5, "atlas": 2}), ("side", "DE", -1.25, {"atlas": 1.25})]
PLAIN = delimited([HEADER, *ROWS])
FEATURES = {"features": ["country"], "numeric_features": ["age"]}


def fit(*contents, **options):
    files = [write(content, f"bids{at}.csv") for at, content in enumerate(contents)]
    return wf.fit_scenario(files, model="trace", **options)


def requests_in(result):
    """List each request of a fitted trace: its slot, its features, and its prices above 0."""
    trace = trace_of(result.scenario)
    header = trace.header
    columns = [[header.slots[at] for at in trace.requests["slot"]]]
    for name, values in header.features.items():
        columns.append([at if values is None else values[at] for at in trace.feature(name).tolist()])
    prices = [
        {name: price for name, price in zip(header.networks, row, strict=True) if price}
        for row in trace.valuations(np.arange(header.requests)).T.tolist()
    ]
    return list(zip(*columns, prices, strict=True))


SAVED = {
    "plain": PLAIN,
    "a mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 and tabs": delimited([HEADER, *ROWS], "\t", "\r\n").encode("utf-16"),
    "a code page": PLAIN.encode("cp1252"),
    "decimal commas": delimited([HEADER, *ROWS], ";").replace(".", ","),
    "a title and a total": f"Bids of May\n\n{PLAIN}Total,,7.75,,,\n",
    "an accountant's minus": PLAIN.replace("-1.25", "(1.25)"),
    "two pages": delimited([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "gzip": gzip.compress(PLAIN.encode()),
    "JSON": json.dumps([dict(zip(HEADER, row, strict=True)) for row in ROWS]),
    "other titles": delimited([("Auction ID", "Bidder", "CPM (USD)", "Ad unit", "Country", "AGE"), *ROWS]),
}


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_is_read_however_it_was_saved(monkeypatch, form, is_streamed):
    if is_streamed:
        monkeypatch.setattr(table, "_BYTES_READ_AHEAD", 151 if "16" in form else 90)
    assert requests_in(fit(SAVED[form], **FEATURES)) == REQUESTS


def test_rows_in_any_order_and_any_file_join_their_request(monkeypatch):
    monkeypatch.setattr(bid_table, "BATCH_ROWS", 17)
    monkeypatch.setattr(recorder, "BATCH_ROWS", 13)
    monkeypatch.setattr(recorder, "_BIDS_SORTED_AT_ONCE", 50)
    auctions = random_auctions(300)
    rows = [(at, *bid, *each[:3]) for at, each in enumerate(auctions) for bid in each.prices.items()]
    random.Random(1).shuffle(rows)
    result = fit(delimited([HEADER, *rows[:200]]), delimited([HEADER, *rows[200:]]), **FEATURES)
    assert requests_in(result) == [auctions[at] for at in dict.fromkeys(row[0] for row in rows)]
    assert (result.read, result.used) == (len(rows), len(rows))


def test_blanks_mean_no_bid_or_what_another_row_of_the_request_says():
    rows = [(1, "a", 2, "", ""), (1, "b", 3, "top", "US"), (2, "a", "", "", ""), (3, "", "", "top", "DE")]
    lacking = [("", "a", 1, "top", "US"), (4, "", 1, "top", "US")]
    result = fit(delimited([HEADER[:5], *rows, *lacking]), features="country")
    assert requests_in(result) == [("top", "US", {"a": 2, "b": 3}), ("default", "", {}), ("top", "DE", {})]
    assert [each.reason for each in result.reading.files[0].left_out] == ["no request", "no network"]


def test_of_two_prices_for_one_request_the_higher_is_kept_with_a_warning():
    result = fit("request,network,price\n1,a,2\n1,A,5\n1,a,3\n")
    assert requests_in(result) == [("default", {"a": 5})]
    assert "2 prices dropped" in result.reading.warnings[0]


def test_top_slots_keeps_the_requests_of_the_busiest():
    result = fit(PLAIN + "z1,atlas,3,side,FR,0\n", top_slots=1, **FEATURES)
    assert requests_in(result) == [REQUESTS[1], ("side", "FR", 0, {"atlas": 3})]
    assert (result.slots, result.slots_found) == ({"side": 2}, 2)
    assert result.scenario.grid[-1] == 3


def test_columns_can_be_named():
    result = fit("n,who,paid\n1,a,2\n", columns={"request": "n", "network": "who", "price": "paid"})
    assert requests_in(result) == [("default", {"a": 2})]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("network,price\na,1\n", {}, "needs a column 'request'"),
        ("request,network,price\n", {}, "is empty"),
        ("request,network,price\n1,a,0\n", {}, "no price above 0"),
        ("request,network,price\n1,a,-1\n", {}, "line 2, column 'price': '-1' is negative"),
        ("request,network,price\n1,a,nan\n", {}, "not a finite number"),
        ("request,network,price\n1,a,1e13\n", {}, "over the limit"),
        ("request,network,price\n1,a,#N/A\n", {}, "spreadsheet's error"),
        ("request,network,price\n9.22E+18,a,1\n", {}, "merges requests"),
        ("request,network,price\n1,a,$1\n2,a,€1\n", {}, "mixed currencies"),
        (PLAIN + "b2,x,1,top,DE,0\n", {}, "line 5: the slot is 'top' here, and 'side' in an earlier row"),
        (PLAIN + "b2,x,1,side,DE,3\n", FEATURES, "the feature 'age' is 3.0 here, and -1.25"),
        (PLAIN + "z,x,1,side,DE,\n", FEATURES, "'age' has no number in 1 of the requests"),
        (PLAIN, {"features": "contry"}, "Did you mean 'country'?"),
        (PLAIN, {"numeric_features": "country"}, "'US' is not a number"),
        (PLAIN, {"features": "age", "numeric_features": "age"}, "both as a category and as a number"),
        (PLAIN, {"bidders": "atlas"}, "applies only to reports"),
    ],
)
def test_a_fault_is_named(content, options, message):
    assert message in refusal(fit, content, **options)


def test_too_many_values_are_refused_by_their_feature(monkeypatch):
    monkeypatch.setattr(caps, "FEATURE_VALUES", 2)
    assert "Leave out 'age'" in refusal(fit, PLAIN + "z,x,1,side,DE,7\n", features=["country", "age"])


def test_features_need_the_model():
    assert "model='trace'" in refusal(wf.fit_scenario, write(PLAIN), features="country")


@pytest.mark.parametrize("leading", [[], ["0", "4", "23"]], ids=["raw", "processed"])
def test_an_ipinyou_log_is_one_network_with_any_column_as_a_feature(leading):
    rows = [impression("s1", paid=70), impression(kind=2), impression("9.22E+18", "2259", paid=0)]
    log = delimited([leading + row for row in rows], "\t")
    categories = ["adexchange", "slotvisibility", "advertiser", "slotid"]
    result = fit(log, features=categories, numeric_features=["slotwidth", "slotheight"])
    assert requests_in(result) == [
        ("default", "1", "0", "1458", "s1", 300, 250, {"market": 70}),
        ("default", "1", "0", "2259", "9.22E+18", 300, 250, {}),
    ]
    assert "rounded some ids" in result.reading.warnings[0]
    assert "Did you mean 'slotwidth'?" in refusal(fit, log, features="slotwith")
    assert "Fit one kind" in refusal(fit, log, PLAIN)


def test_the_command_plays_the_real_sample_for_the_sum_of_its_rows(cli, shared_data):
    log = shared_data / "ipinyou" / "nine_advertisers.csv.gz"
    header, *rows = (line.split(",") for line in gzip.decompress(log.read_bytes()).decode().splitlines())
    sold = sum(float(row[header.index("payprice")]) >= 70 for row in rows)
    fitted = cli("fit", log, "--model", "trace", "--feature", "slotid", "-o", "out/real.toml", "--json")
    assert Path(fitted.json["scenario"]["trace"]["path"]).parent == Path("out").resolve()
    ran = cli("run", "out/real.toml", "-l", "fixed:lines=market@70", "--engine", "compiled", "--json")
    assert (ran.json["requests"], ran.json["revenue"]) == (len(rows), 70 * sold)
