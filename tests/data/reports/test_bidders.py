import pytest

from tests.data.samples import delimited, lines_in, read, refusal, write
from wfstream import advise, fit_scenario

ADMOB = "Ad source,Ad source instance,Requests,Matched requests,Observed eCPM"
MAX = "network,network_placement,attempts,responses,ecpm"
LEVELPLAY = "adNetwork,instanceName,adSourceChecks,adSourceResponses,eCPM"
LINES = "Elm,elm_$9,90000,3000,9\nOak,oak_$2,60000,6000,2\n"


def report(header, network, line="default", offers=100_000, accepts=30_000):
    return f"{header}\n{LINES}{network},{line},{offers},{accepts},5\n"


def bidders_in(found):
    return [bidder.buyer for slot in found.slots.values() for bidder in slot.bidders]


def warns_of_bidder(content):
    return [warning for warning in read(content).reading.warnings if "like a bidder" in warning]


@pytest.mark.parametrize(
    ("header", "network", "line"),
    [
        (ADMOB, "AdMob Network", "AdMob (default)"),
        (ADMOB, "admob\xa0network ", "Inter 2"),
        (ADMOB, "Rede da AdMob", "x"),
        (ADMOB, "5450213213286189855", "x"),
        (ADMOB, "Meta Audience Network", "x"),
        (ADMOB, "Pangle (pujas)", "x"),
        (MAX, "APPLOVIN_NETWORK", "x"),
        (MAX, "AppLovin", "x"),
        (MAX, "APPLOVIN_EXCHANGE", "x"),
        (MAX, "FACEBOOK_NETWORK", "12_34"),
        (MAX, "Google Bidding Native", "x"),
        (LEVELPLAY, "facebookBidding", "x"),
        (LEVELPLAY, "ironSource", "Bidding"),
        (LEVELPLAY, "ironSource Exchange", "x"),
    ],
)
def test_a_bidder_is_known_by_its_name(header, network, line):
    found = read(report(header, network, line))
    assert ([line.buyer for line in lines_in(found)], len(bidders_in(found))) == (["Elm", "Oak"], 1)


@pytest.mark.parametrize(
    ("header", "network", "line"),
    [
        (MAX, "ADMOB_NETWORK", "x"),
        (MAX, "AdMob Network", "x"),
        (ADMOB, "AdMob Network Waterfall", "x"),
        (ADMOB, "AppLovin", "x"),
        (ADMOB, "Metaverse", "non-bidding"),
        (ADMOB, "AdMob Network", "inter_$5"),
        (ADMOB, "AdMob Network", "inter_4.9"),
        (MAX, "APPLOVIN_NETWORK", "5 USD"),
    ],
)
def test_a_like_name_or_a_known_floor_makes_a_line(header, network, line):
    assert bidders_in(read(report(header, network, line))) == []


def test_a_table_of_floors_or_a_column_overrides_the_name():
    content = report(MAX, "APPLOVIN_NETWORK")
    listed = read(content, prices=write("line,price\ndefault,4.5\n", "floors.csv"))
    assert lines_in(listed)[1] == ("APPLOVIN_NETWORK", 4.5, 100_000, 30_000)
    assert bidders_in(read(f"{LEVELPLAY},isBidder\nFacebook,x,100,5,2,false\n")) == []


def test_the_advice_is_that_for_a_marked_bidder():
    marked = advise(write(report(MAX, "FIR_BIDDING"))).slots
    assert advise(write(report(MAX, "APPLOVIN_NETWORK"))).slots == marked
    assert advise(write(report(MAX, "Fir")), bidders="Fir").slots == marked


@pytest.mark.parametrize("name", ["Fir", "fir\xa0", "default", "Fir default"])
def test_the_user_names_any_other_bidder(name):
    assert bidders_in(read(report(MAX, "Fir", offers=10, accepts=20), bidders=[name])) == ["Fir"]


def test_naming_a_network_spares_its_floors_only_if_it_has_other_rows():
    mixed = read(report(MAX, "Elm"), bidders=["Elm"])
    assert ([line.price for line in lines_in(mixed)], bidders_in(mixed)) == ([9, 2], ["Elm"])
    assert [line.buyer for line in lines_in(read(f"{MAX}\n{LINES}", bidders=["Elm"]))] == ["Oak"]


def test_the_commands_take_bidders_and_refuse_an_unknown_one(cli):
    file = write(report(MAX, "Fir"))
    assert "--bidder NAME" in cli("advise", file).err
    assert "bidder" not in cli("fit", file, "-o", "out.toml", "--bidder", "Fir").err
    done = cli("advise", file, "--bidder", "Fri")
    assert "--bidder: no network or line is named 'Fri'. Did you mean 'Fir'?" in done.err
    assert "only to reports" in refusal(fit_scenario, write("network,price\na,1\n"), bidders=["a"])


@pytest.mark.parametrize(
    ("offers", "accepts", "warnings"), [(100_000, 20_000, 1), (20_000, 19_000, 1), (87_000, 4_000, 0)]
)
def test_counts_that_a_floor_hardly_gives_get_a_warning(offers, accepts, warnings):
    assert len(warns_of_bidder(report(MAX, "Fir", offers=offers, accepts=accepts))) == warnings


@pytest.mark.parametrize(("offers", "warnings"), [(54_000, 0), (9_000, 1)])
def test_the_last_line_may_fill_nearly_all_that_is_left(offers, warnings):
    assert len(warns_of_bidder(f"{MAX}\n{LINES}Fir,x,{offers},{offers - 100},0.4\n")) == warnings


@pytest.mark.parametrize(("second_ecpm", "warnings"), [(5.2, 0), (9, 1)])
def test_an_ecpm_that_moves_gets_a_warning(second_ecpm, warnings):
    rows = [("d1", "Fir", "x", 9000, 500, 5), ("d2", "Fir", "x", 9000, 500, second_ecpm)]
    assert len(warns_of_bidder(delimited([["day", *MAX.split(",")], *rows]))) == warnings
