import bz2
import gzip
import io
import lzma
import zipfile
from collections import Counter

import pytest
import zstandard

from tests.data.samples import delimited, impression, refusal, write
from wfstream import fit_scenario, load_scenario, optimize
from wfstream.data.auctions import wins
from wfstream.scenario.distributions import Fixed, Histogram

ROWS = [
    impression("top", "1458", 297, 33),
    impression("top", "1458", 297, 66),
    impression("top", "1458", 297, 66),
    impression("top", "3427", 165, 99),
    impression("9223372032560960001", "2997", 231, 10),
]


def tabbed(rows):
    return "".join("\t".join(row) + "\n" for row in rows)


def zipped(data):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("imp.txt", data)
    return content.getvalue()


RAW = tabbed(ROWS)
NAMED = [["Advertiser", "payprice", "SlotID", "bidprice"], *([r[22], r[20], r[12], r[19]] for r in ROWS)]
COMPRESSORS = [bz2.compress, gzip.compress, lzma.compress, zstandard.compress, zipped]


def shares(result, slot="top"):
    networks = {name: result.scenario.network_in(name, slot) for name in result.networks}
    return {name: (network.valuation, network.bid_rate) for name, network in networks.items()}


@pytest.mark.parametrize(
    "content",
    [
        RAW,
        RAW.replace("\n", "\r\n"),
        RAW.encode("utf-16"),
        RAW.encode().replace(b"Mozilla", b'"Moz\xff\xfe', 1),
        tabbed(["0", "3", "12", *row] for row in ROWS),
        tabbed(["0", "3", "12", *row, "0", "0"] for row in ROWS),
        delimited(impression(*row[12:13], row[22], *row[19:21], agent='a, "b"') for row in ROWS),
        delimited(NAMED),
        delimited(NAMED, ";"),
        *(compress(RAW.encode()) for compress in COMPRESSORS),
    ],
    ids=lambda _: "",
)
def test_every_layout_gives_the_papers_model(content):
    result = fit_scenario(write(content), top_slots=1)
    assert shares(result) == {"1458": (Fixed(0.9), 0.75), "2997": (Fixed(0), 1), "3427": (Fixed(0.5), 0.25)}
    assert (result.read, result.used, result.slots, result.slots_found) == (5, 5, {"top": 4}, 2)


def test_the_paying_price_model_has_the_paid_prices():
    result = fit_scenario(write(RAW), model="paying-price")
    assert shares(result)["1458"] == (Histogram((0.1, 0.2), (1, 2)), 0.75)


def test_slots_are_equally_likely_and_long_ids_keep_their_digits():
    scenario = fit_scenario(write(RAW)).scenario
    assert (scenario.slot_names, scenario.slot_shares) == (("top", "9223372032560960001"), (0.5, 0.5))


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (impression("9.22E+18"), "rounded the slot id"),
        (impression()[:22], "short row"),
        (impression(agent="a\tb"), "long row"),
        (impression("top", kind=2, paid=0), "click"),
        (impression(advertiser="null"), "no slot, advertiser"),
    ],
)
def test_an_unusable_row_is_left_out_with_its_reason(row, reason):
    result = fit_scenario(write(tabbed([row, *ROWS])))
    (left_out,) = result.reading.files[0].left_out
    assert reason in left_out.reason
    assert (left_out.places, result.used) == (("line 1",), 5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (tabbed(row[:22] for row in ROWS), "no advertiser column"),
        (tabbed([*row[:2], *row[3:20], *row[22:]] for row in ROWS), "bid log"),
        (tabbed([impression(kind=2, paid=0)]), "click"),
        (tabbed([*ROWS, impression(bid="NaN")]), "line 6, column 'bidprice': 'NaN' is not a finite"),
        (tabbed([impression(bid=-3)]), "negative"),
        (delimited(row[:3] for row in NAMED), "no column 'bidprice'"),
        (delimited(NAMED[:1]), "no rows"),
        (RAW + "x" * 200_000, "line 6: the line is over the limit"),
    ],
    ids=lambda _: "",
)
def test_a_log_that_cannot_be_used_is_refused_with_the_cause(content, cause):
    assert cause in refusal(fit_scenario, write(content))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_truncated_archive_is_refused(compress):
    assert "cut short" in refusal(fit_scenario, write(compress(RAW.encode() * 50)[:-9]))


def test_slot_ids_that_are_not_utf8_stay_apart():
    assert fit_scenario(write(tabbed(map(impression, "éè")).encode("cp1252"))).slots_found == 2


def test_counts_are_exact_when_they_spill_to_disk(monkeypatch):
    monkeypatch.setattr(wins, "_HELD_IN_MEMORY", 3)
    slots = [f"s{at * at % 37}" for at in range(500)]
    expected = sorted(Counter(slots).items(), key=lambda item: (-item[1], item[0]))[:5]
    result = fit_scenario(write(tabbed(map(impression, slots))), top_slots=5)
    assert list(result.slots.items()) == expected


def test_progress_runs_over_all_files_and_a_file_named_twice_counts_once():
    seen = []
    result = fit_scenario([write(RAW, "a"), write(RAW, "b"), "./a"], progress=lambda *step: seen.append(step))
    assert (seen, result.used) == ([(len(RAW), 2 * len(RAW)), (2 * len(RAW), 2 * len(RAW))], 10)


def test_the_real_logs_give_the_reference_optima(shared_data):
    folder = shared_data / "ipinyou"
    raw = fit_scenario(sorted(folder.glob("imp.*.bz2")), top_slots=1)
    assert raw.slots == {"ALLINONE_F_Width1": 4418}
    assert optimize(raw.scenario, "exact").expected_reward == pytest.approx(0.557858, abs=1e-6)
    assert fit_scenario(folder / "processed.test.log.txt").used == 2000


@pytest.mark.parametrize(("count", "optimum"), [(1, 0.552681), (5, 0.61678), (10, 0.60818), (20, 0.59634)])
def test_the_bundled_slots_give_the_reference_optima(count, optimum):
    scenario = load_scenario("multi-slot")
    top = scenario.replace(slots=dict.fromkeys(scenario.slot_names[count:]))
    assert optimize(top, "exact").expected_reward == pytest.approx(optimum, abs=5e-6)


def test_the_bundled_scenarios_are_what_fit_gives(shared_data):
    sample = shared_data / "ipinyou" / "nine_advertisers.csv.gz"
    top = fit_scenario(sample, top_slots=1).scenario
    twenty, bundled = fit_scenario(sample).scenario, load_scenario("multi-slot")
    groups = {"large": {"members": top.buyers[:6]}, "small": {"members": top.buyers[6:]}}
    assert load_scenario("ipinyou") == top.replace(name="ipinyou")
    assert load_scenario("aggregated") == top.replace(name="aggregated", aggregators=groups)
    assert (bundled, bundled.slot_names) == (twenty.replace(name="multi-slot"), twenty.slot_names)


@pytest.mark.parametrize("model", ["paper", "trace"])
def test_a_spreadsheets_total_is_no_impression(tmp_path, model):
    total = ["Total", *impression("top", "10798", 1287, 274)[1:]]
    (tmp_path / "imp.txt").write_text(tabbed([*ROWS, total]))
    result = fit_scenario(tmp_path / "imp.txt", model=model)
    assert (result.used, result.left_out) == (5, 1)
