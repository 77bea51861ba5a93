"""What holds for every command that reads a vendor's log."""

import json
from pathlib import Path

import pytest

import wfstream as wf
from tests.data.logs import prebid_samples, samples
from tests.data.logs.samples import day, write

COMMANDS = {
    "convert": ["-o", "events.jsonl"],
    "replay": [],
    "fit": ["-o", "market.toml"],
    "advise": [],
    "learn": ["--learner", "ucb-greedy"],
}
PERSONAL = {"user": {"id": "secret", "slot": "secret"}, "idfa": "secret", "device": {"ip": "secret"}}
VENDORS = [samples.unity_max, samples.android_admob, samples.bidon]
IMPRESSION = {"adNetwork": "atlas", "instanceName": "Atlas_8", "revenue": 0.008, "encryptedCPM": None}


def prebid(calls):
    bids = {call.network: prebid_samples.bid(call.milliseconds / 100 + 0.1, floor=1) for call in calls}
    record = prebid_samples.auction_end({"top": bids})
    for request in record["args"]["bidderRequests"]:
        request["bids"][0] |= {"userId": {"id": "secret"}, "ortb2": PERSONAL}
    return record


@pytest.mark.parametrize("vendor", [*VENDORS, prebid])
def test_a_damaged_line_is_named_and_nothing_personal_reaches_any_output(cli, tmp_path, vendor):
    lines = [json.dumps(PERSONAL | vendor(calls)) for calls in day(60)]
    lines[2] = lines[2][:100]
    (tmp_path / "log").write_text("\n".join(lines))
    more = {"replay": ["--report", "page.html"], "advise": ["--out", "advice"], "learn": ["--state", "state"]}
    for command, flags in COMMANDS.items():
        if vendor is prebid and command == "learn":
            assert "`wfstream advise` sets floors" in cli(command, "log").err
            continue
        for form in (more.get(command, []), ["--json", "--force"] if flags[:1] == ["-o"] else ["--json"]):
            shown = cli(command, "log", *flags, *form)
            assert shown.status == 0, shown.err
            assert "line 3" in shown.err
            assert "secret" not in shown.out + shown.err
    assert "secret" not in cli("replay", "log", "--request", 0, "--json").out
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path.name != "log"]
    assert len(written) > 3
    assert [path for path in written if b"secret" in path.read_bytes()] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_an_unknown_code_is_shown_with_its_count(cli, tmp_path, command):
    text = write(tmp_path / "log", map(samples.flutter_max, day(200))).read_text()
    (tmp_path / "log").write_text(text.replace("-5205", "-77"))
    assert f"'-77' in {text.count('-5205')} calls" in cli(command, "log", *COMMANDS[command]).err


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (json.dumps(IMPRESSION), "It has no refusals"),
        (json.dumps([{"precision": "BID", "instance_name": "secret"}]), "It has no refusals"),
        (",".join(IMPRESSION) + "\natlas,secret,0.008,\n", "It has no refusals"),
        ("MaxAdWaterfallInfo{name=secret, networkResponses=[MaxResponseInfo{}]}", "not saved as JSON"),
        ("ResponseInfo(responseId: secret, adapterResponses: [])", "not saved as JSON"),
        ('user,load\nsecret,"{""adapterResponses"": []}"\n', "not saved as JSON"),
    ],
    ids=lambda text: text[:18],
)
def test_what_cannot_be_used_is_refused_with_its_reason(cli, command, text, reason):
    Path("log").write_text(text)
    shown = cli(command, "log", *COMMANDS[command])
    assert shown.status == 2
    assert reason in shown.err
    assert "secret" not in shown.err


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_load_is_found_as_text_within_an_apps_own_event(tmp_path, vendor):
    wrapped = [{"event": "load", "body": " " + json.dumps(vendor(calls))} for calls in day(20)]
    if vendor is samples.android_admob:  # whose response is text already
        wrapped = [{"event": "request", "request": "r"} | vendor(calls) for calls in day(20)]
    plain = wf.replay_log(write(tmp_path / "plain", map(vendor, day(20))))
    assert wf.replay_log(write(tmp_path / "wrapped", wrapped)).lines == plain.lines


@pytest.mark.parametrize("vendor", VENDORS)
def test_advice_from_a_log_is_that_from_its_conversion(tmp_path, vendor):
    Path("candidate.csv").write_text("network,price\nbeacon,12\natlas,8\natlas,2\n")
    log = write(tmp_path / "log", map(vendor, day(3000)))
    wf.convert(log, "events.jsonl.gz")
    advice = wf.advise(log, candidate="candidate.csv")
    assert advice.slots == wf.advise("events.jsonl.gz", candidate="candidate.csv").slots

    # The candidate drops one line, so the same draws without that line show what it earns.
    def revenue(lines):
        sales = filter(None, map(samples.winner, day(15_000, lines=lines)))
        return sum(sale.price for sale in sales)

    without_cobalt = [line for line in samples.LINES if line[0] != "cobalt"]
    lift = revenue(without_cobalt) / revenue(samples.LINES) - 1
    assert advice.slots["inter"].candidate.lift == pytest.approx(lift, abs=0.025)
