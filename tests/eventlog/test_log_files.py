import gzip
import json
import random
import shutil
import subprocess
from pathlib import Path

import msgspec
import pandas as pd
import polars as pl
import pytest
import zstandard
from hypothesis import given, settings

import wfstream as wf
from tests.strategies import scenarios_with_waterfall
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import read_batches

SUFFIXES = [".jsonl", ".jsonl.gz", ".jsonl.zst"]
SLOW = {"latency": {"kind": "exponential", "mean": 0.2}}
BUSY = wf.load_scenario("synthetic").replace(
    requests=1500,
    learner="ucb-greedy",
    traffic={"rate": 50},
    publisher={"offer_timeout": 0.5},
    networks={"high": SLOW},
)


@pytest.fixture(scope="module", params=SUFFIXES)
def log(request, tmp_path_factory):
    """The log of a run of `BUSY`, in each compression."""
    return Path(wf.run(BUSY, log=tmp_path_factory.mktemp("logs") / f"run{request.param}").log)


@pytest.fixture(scope="module")
def lines():
    """The lines of that log, uncompressed."""
    return [msgspec.json.encode(event) + b"\n" for event in wf.stream(BUSY)]


def find_event(lines, kind):
    """Return the index of a line with this kind of event, well past the start of the log."""
    return next(at for at, line in enumerate(lines) if at > 500 and json.loads(line)["event"] == kind)


@settings(max_examples=25)
@given(scenarios_with_waterfall(requests=30))
def test_a_log_holds_the_streams_events_and_replays_to_the_same_summary(tmp_path, scenario):
    result = wf.run(scenario, "fixed", log=tmp_path / "a.jsonl.zst", force=True)
    with Path(result.log).open("rb") as file:
        logged = [event for _, batch in read_batches(LineSource(file)) for event in batch]
    assert logged == list(wf.stream(scenario, "fixed"))
    for replayed in (wf.replay_log(result.log), wf.replay_log(result.log, verify=True)):
        assert msgspec.to_builtins(result).items() <= msgspec.to_builtins(replayed).items()
        assert (replayed.complete, replayed.difference) == (True, None)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_one_seed_gives_one_file_unless_the_clock_ends_a_frame(suffix, monkeypatch):
    monkeypatch.setattr("wfstream.eventlog.writing._FRAME_SECONDS", 1e9)
    first, second = (Path(wf.run(BUSY, log=name + suffix).log).read_bytes() for name in "ab")
    assert first == second


def test_a_slow_run_writes_its_events_as_it_goes(lines, monkeypatch):
    monkeypatch.setattr("wfstream.eventlog.writing._FRAME_SECONDS", -1)
    written = []

    class Watching(wf.Learner):
        def propose(self, request):
            written.append(Path("a.jsonl").read_text().count('"event":"request"'))
            return []

    wf.run(BUSY, Watching, requests=5, log="a.jsonl")
    assert written == [0, 1, 2, 3, 4]
    assert gzip.decompress(Path(wf.run(BUSY, log="a.jsonl.gz").log).read_bytes()) == b"".join(lines)


def test_polars_and_pandas_read_it(log, lines):
    revenue = json.loads(lines[-1])["revenue"]
    for frame in (
        pl.read_ndjson(log, infer_schema_length=None),
        pl.read_ndjson(log),
        pd.read_json(log, lines=True),
    ):
        assert (len(frame), frame["reward"].sum()) == (len(lines), pytest.approx(revenue))


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not installed")
def test_jq_reads_it(lines):
    jq = subprocess.run(
        ["jq", "-s", 'map(select(.event == "request")) | length'], input=b"".join(lines), capture_output=True
    )
    assert int(jq.stdout) == 1500


def test_a_log_cut_at_any_byte_replays_what_it_holds(log, lines, tmp_path):
    data = log.read_bytes()
    found = []
    for size in sorted(random.Random(1).sample(range(1000, len(data) - 1), 25)):
        (tmp_path / log.name).write_bytes(data[:size])
        result = wf.replay_log(tmp_path / log.name)
        ends = [json.loads(line) for line in lines if b'sold",' in line[:20]][: result.requests]
        assert not result.complete
        assert result.revenue == pytest.approx(sum(end.get("reward", 0) for end in ends))
        found.append(result.requests)
    assert found == sorted(found)
    assert found[-1] > 1000
    assert wf.replay_log(tmp_path / log.name, verify=True).verified


def test_a_changed_byte_is_reported_or_changes_no_figure(log, tmp_path):
    data = log.read_bytes()
    whole = wf.replay_log(log)
    reported = []
    for position in random.Random(2).sample(range(1000, len(data) - 300), 25):
        damaged = bytearray(data)
        damaged[position] ^= 0x55
        (tmp_path / log.name).write_bytes(damaged)
        try:
            result = wf.replay_log(tmp_path / log.name)
            assert (result.complete, result.revenue) == (True, whole.revenue)
        except wf.InputError as error:
            reported.append(error.place)
    assert len(reported) > 20
    assert all("line" in place for place in reported)


@pytest.mark.parametrize(
    "kind", ["request", "offer", "accept", "reject", "timeout", "late", "sold", "unsold"]
)
@pytest.mark.parametrize("copies", [0, 2])
def test_a_lost_or_repeated_line_is_reported(lines, tmp_path, kind, copies):
    at = find_event(lines, kind)
    (tmp_path / "a.jsonl").write_bytes(b"".join(lines[:at] + [lines[at]] * copies + lines[at + 1 :]))
    with pytest.raises(wf.InputError, match=r"a\.jsonl: line \d+: the log is damaged"):
        wf.replay_log(tmp_path / "a.jsonl")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: [*lines[:99], b"\0\0garbage\n", *lines[100:]], "line 100: the event is damaged"),
        (lambda lines: [lines[0].replace(b'"format":1', b'"format":2'), b"?\n"], "format 2, which is newer"),
        (
            lambda lines: [lines[0].replace(b'"beta"', b'"beat"')],
            "the header's scenario, networks.high.valuation.kind",
        ),
        (lambda lines: lines + lines, "follows run_finished"),
        (lambda lines: [lines[0][:50]], "ends within its first line"),
        (lambda lines: [lines[0], b'{"x":' + b"[" * 100_000 + b"\n"], "line 2: the event is damaged"),
        (lambda lines: [b"prices = [1]\n"], "it is a scenario"),
        (lambda lines: [b"Dear diary\n"], "not a log"),
        (lambda lines: [], "the file is empty"),
    ],
)
def test_what_is_not_a_sound_log_is_refused(cli, lines, edit, message):
    Path("a.jsonl").write_bytes(b"".join(edit(lines)))
    result = cli("replay", "a.jsonl")
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_a_log_that_lost_its_header_is_summarised_with_a_warning(cli, lines):
    Path("a.jsonl").write_bytes(b"".join(lines[1:]))
    assert "no run_started header" in cli("replay", "a.jsonl").err
    assert cli("replay", "a.jsonl", "--verify").status == 2


@pytest.mark.parametrize("compress", [zstandard.compress, gzip.compress])
def test_a_line_of_a_gigabyte_is_refused_at_the_limit(tmp_path, lines, compress):
    (tmp_path / "a.jsonl").write_bytes(compress(lines[0]) + compress(b"x" * 2**22) * 256)
    with pytest.raises(wf.InputError, match="line 2: the line is longer than the limit of 32 MiB"):
        wf.replay_log(tmp_path / "a.jsonl")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_that_passed_through_windows_replays(tmp_path, lines, encoding):
    (tmp_path / "a.jsonl").write_bytes(b"".join(lines).decode().replace("\n", "\r\n").encode(encoding))
    assert wf.replay_log(tmp_path / "a.jsonl", verify=True).complete


@pytest.mark.parametrize("compress", [bytes, zstandard.compress])
@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("accept", {"event": "reject"}),
        ("offer", {"request": 99_999}),
        ("sold", {"buyer": "high", "price": 1.0}),
        ("request", {"waterfall": []}),
        ("run_finished", {"mean_reward": 9}),
    ],
)
def test_an_edited_event_that_still_parses_is_reported(tmp_path, lines, compress, kind, changes):
    at = find_event(lines, kind)
    edited = json.dumps(json.loads(lines[at]) | changes).encode() + b"\n"
    (tmp_path / "a.log").write_bytes(compress(b"".join([*lines[:at], edited, *lines[at + 1 :]])))
    with pytest.raises(wf.InputError, match=r"line \d+: the log is damaged"):
        wf.replay_log(tmp_path / "a.log")
