from pathlib import Path

import pytest
from hypothesis import given, settings

import wfstream as wf
from tests.strategies import scenarios_with_waterfall

PRICES = "prices = [0.5]\n"
NETWORK_A = '[networks.a]\nvaluation = { kind = "fixed", value = 1 }\n'
BASE = PRICES + NETWORK_A


def valuation(text):
    """Write a scenario whose one network has a valuation with these keys."""
    return f"{PRICES}[networks.a]\nvaluation = {{ {text} }}"


# Each case has the text of a file, and a part of the message that it must get.
BAD_FILES = {
    "typo": (BASE + "bidrate = 1", "networks.a.bidrate: unknown key. Did you mean 'bid_rate'?"),
    "missing": (NETWORK_A, "prices: this key is missing"),
    "kind": (
        valuation('kind = "betta"'),
        "networks.a.valuation.kind: unknown kind 'betta'. Did you mean 'beta'?",
    ),
    "nan": (valuation('kind = "beta", a = nan, b = 1'), "valuation.a: nan is not a finite number"),
    "infinity": ("prices = [1, inf]\n" + NETWORK_A, "prices[1]: inf is not a finite number"),
    "negative": (
        BASE + 'latency = { kind = "fixed", value = -1 }',
        "networks.a.latency.value: -1 is negative",
    ),
    "share": (
        BASE + "fee = 5",
        "networks.a.fee: 5 is outside the limits. Give a number, at least 0, below 1.",
    ),
    "type": ('seed = "one"\n' + BASE, "seed: 'one' is not a whole number"),
    "boolean": ("requests = true\n" + BASE, "requests: True is not a whole number"),
    "choice": (BASE + 'role = "bider"', "Did you mean 'bidder'?"),
    "rising": (
        valuation('kind = "curve", prices = [1, 2], accept = [0.1, 0.2]'),
        "valuation: the demand curve rises",
    ),
    "lengths": (
        valuation('kind = "histogram", values = [1], weights = []'),
        "values has 1 entries and weights has 0",
    ),
    "cycle": (BASE + '[aggregators]\nx.members = ["y"]\ny.members = ["x"]', "aggregators form a cycle"),
    "name twice": (BASE + '[aggregators.a]\nmembers = ["a"]', "the name 'a' is used twice"),
    "table twice": (BASE + NETWORK_A, "line 4, column 12: a name is used twice"),
    "member twice": (BASE + '[aggregators.x]\nmembers = ["a", "a"]', "'a' is used twice"),
    "override": (BASE + "[slots.top]\nnetworks.b.bid_rate = 1", "slots.top.networks.b: unknown network 'b'"),
    "change": (BASE + '[[changes]]\nat_request = 1\nnetwork = "a"', "changes[0]: nothing is changed"),
    "waterfall": (
        'waterfall = [{ buyer = "a", price = nan }]\n' + BASE,
        "waterfall: 'a' is offered the price nan",
    ),
    "syntax": ("prices = [1,\n" + NETWORK_A, "line 2, column 2: this is not valid TOML"),
    "empty": ("\n", "the file is empty"),
    "count": ("prices = { min = 0, max = 1, count = 10_000_000_000 }\n" + NETWORK_A, "at most 10,000"),
    "deep lists": ("a = " + "[" * 50_000 + "]" * 50_000, "nest deeper than the limit"),
    "deep keys": ("a" + ".a" * 50_000 + " = 1", "nest deeper than the limit"),
    "deep quoted keys": ("[a" + '."a"' * 50_000 + "]", "nest deeper than the limit"),
    "deep aggregators": (
        BASE
        + '[aggregators]\ng0.members = ["a"]\n'
        + "".join(f'g{n + 1}.members = ["g{n}"]\n' for n in range(20)),
        "nest deeper than the limit of 16",
    ),
    "networks": (
        PRICES + "".join(NETWORK_A.replace(".a]", f".n{n}]") for n in range(1001)),
        "over the limit of 1,000",
    ),
    "sections": ("[x]\n" * 200_002, "more sections than the limit of 200,000"),
    "many prices": (f"prices = {[-1] * 10_001}\n" + NETWORK_A, "10,001 prices are over the limit"),
    "code": ('learner = "evil.py:Evil"\n' + BASE, "a file cannot name code"),
}


@pytest.mark.parametrize(("text", "message"), BAD_FILES.values(), ids=BAD_FILES)
def test_bad_input_gets_one_message_with_file_place_and_cause(cli, text, message):
    Path("bad.toml").write_text(text)
    result = cli("run", "bad.toml")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith("error: bad.toml: ")
    assert message in result.err


def test_the_wrong_kind_of_thing_is_named(cli):
    Path("folder").mkdir()
    Path("log.zst").write_bytes(b"\x28\xb5\x2f\xfd\xff")
    assert "is a directory" in cli("optimize", "folder").err
    assert "not UTF-8 or UTF-16 text" in cli("optimize", "log.zst").err
    assert "Did you mean 'synthetic'" in cli("optimize", "syntetic").err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_from_windows_editors_open(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_bytes(BASE.replace(".a]", '."広告 é"]').replace("\n", "\r\n").encode(encoding))
    assert wf.load_scenario(path).buyers == ("広告 é",)


@settings(max_examples=50)
@given(scenarios_with_waterfall())
def test_a_saved_scenario_loads_unchanged(tmp_path, scenario):
    wf.save_scenario(scenario, tmp_path / "a.toml", comment='x\rseed = 5\x00"\u2028', force=True)
    assert wf.load_scenario(tmp_path / "a.toml") == scenario == wf.load_scenario(scenario.to_dict())


def test_grid_prices_are_round():
    assert wf.load_scenario("synthetic").grid == tuple(tenth / 10 for tenth in range(11))


def test_replace_merges_tables_removes_keys_and_checks_the_result():
    original = wf.load_scenario("synthetic")
    changed = original.replace(networks={"high": {"fee": 0.1}, "low3": None})
    assert changed.fees == {"high": 0.1, "low1": 0.0, "low2": 0.0}
    assert changed.networks["high"].valuation == original.networks["high"].valuation
    with pytest.raises(wf.InputError, match=r"traffic\.rate: -1 is negative"):
        original.replace(traffic={"rate": -1})


def test_python_is_told_of_the_argument_that_replaces_a_file():
    Path("mine.toml").write_text("mine")
    with pytest.raises(wf.InputError, match="pass force=True to replace it"):
        wf.save_scenario(wf.load_scenario("synthetic"), "mine.toml")
    assert Path("mine.toml").read_text() == "mine"


def test_a_name_that_no_file_could_hold_is_refused():
    with pytest.raises(wf.InputError, match="not valid Unicode"):
        wf.load_scenario("synthetic").replace(slots={"\ud800": {}})


def test_a_limit_that_is_met_while_running_names_the_file(cli, monkeypatch):
    monkeypatch.setattr("wfstream.caps.OPEN_REQUESTS", 10)
    Path("busy.toml").write_text(BASE + 'latency = { kind = "fixed", value = 60 }\n[traffic]\nrate = 100')
    assert "error: busy.toml: traffic.rate: more requests" in cli("run", "busy.toml", "-l", "ucb-greedy").err
