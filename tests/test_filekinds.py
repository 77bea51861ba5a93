import bz2
import gzip
import json
import lzma
import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest
import zstandard

from tests.data.samples import LINES, PLAIN, impression, lines_in, read, refusal, write
from wfstream import InputError, advise, fit_scenario
from wfstream.data.logs.stream import LOG_KINDS
from wfstream.filekinds import FileKind, file_kind, kind_of, naming_kind, wrong_kind
from wfstream.learners.state import read_state
from wfstream.scenario.reading import load_scenario
from wfstream.wording import naming_flags

FIXTURES = Path(__file__).parent / "fixtures"
EVENTS = [
    {"event": "offer", "request": "r", "buyer": "video", "price": 8},
    {"event": "reject", "request": "r", "buyer": "video", "price": 8},
]
EVENT_LINES = "".join(json.dumps(event) + "\n" for event in EVENTS)
SAMPLES = [
    (FileKind.EVENT_LOG, EVENT_LINES),
    (FileKind.EVENT_LOG, json.dumps(EVENTS, indent=1)),
    (FileKind.EVENT_LOG, json.dumps({"events": EVENTS}, sort_keys=True)),
    (FileKind.EVENT_TABLE, "event,request,buyer,price\roffer,r,video,8\rreject,r,video,8\r"),
    (FileKind.EVENT_TABLE, '{"event": {"0": "offer"}, "buyer": {"0": "video"}, "price": {"0": 8}}'),
    (FileKind.VENDOR_LOG, '{"waterfall": {"networkResponses": []}, "revenue": 0.1}'),
    (FileKind.IPINYOU_LOG, "\t".join(impression())),
    (FileKind.IPINYOU_LOG, "Ad slot ID,Advertiser ID,Paying price\ns,1,2\n"),
    (FileKind.SCENARIO, "# mine, and yours\nprices = [1, 2]\n"),
    (FileKind.RESULT, '{"expected_reward": 1, "waterfall": [{"buyer": "a", "price": 2}]}'),
    (FileKind.ADVISED_WATERFALL, "network,price,old_price,old_position\na,2,3,1\n"),
    (FileKind.CONFIGURATION, '{"id": "u", "ad_network_settings": []}'),
    (FileKind.CONFIGURATION, '[{"instanceId": 1, "networkName": "a", "rate": 2}]'),
    (FileKind.TABLE, '[{"instanceId": 1, "networkName": "a", "adSourceChecks": 2}]'),
    (FileKind.TABLE, "A title\n" + PLAIN),
    (FileKind.TABLE, "event,network,price\nlaunch,a,2\n"),
    (FileKind.PAGE, "<!DOCTYPE html>\n<title>a, b</title>"),
    (FileKind.PYTHON, "import wfstream\n\nclass Mine(wfstream.Learner): ..."),
    (None, '{"a": 1, "b": 2}\n'),
    (None, "Dear all\n"),
    (None, 'name = "a, b"\n'),
    (None, ""),
]


def with_skippable_frame(data):
    """Compress as pzstd does, which opens with a frame that gives the size of the next."""
    frame = zstandard.compress(data)
    return struct.pack("<III", 0x184D2A50, 4, len(frame)) + frame


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("kind", "text"), SAMPLES, ids=lambda _: "")
def test_the_content_tells_the_kind(kind, text, encoding):
    assert kind_of(text.encode(encoding)) is kind


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        ("format-1/run.jsonl.zst", FileKind.RUN_LOG),
        ("format-1/*.json", FileKind.STATE),
        ("format-1/scenario.toml", FileKind.SCENARIO),
        ("../../scenarios/*.toml", FileKind.SCENARIO),
        ("comparison-1/*.json", FileKind.STORED_RUN),
    ],
)
def test_our_own_files_are_known(pattern, kind):
    assert set(map(file_kind, FIXTURES.glob(pattern))) == {kind}


@pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress, with_skippable_frame]
)
def test_compression_is_seen_through(compress):
    assert file_kind(write(compress(EVENT_LINES.encode()))) is FileKind.EVENT_LOG
    assert lines_in(read(compress(PLAIN.encode()))) == LINES


def test_a_file_that_is_cut_short_still_has_its_kind():
    assert file_kind(write(gzip.compress(EVENT_LINES.encode())[:-6])) is FileKind.EVENT_LOG


def test_a_pipe_is_left_unread():
    reader, writer = os.pipe()
    os.write(writer, EVENT_LINES.encode())
    os.close(writer)
    with os.fdopen(reader) as pipe:
        assert [file_kind(each) for each in (f"/dev/fd/{reader}", pipe, "-", "absent", ".")] == [None] * 5
        assert pipe.read() == EVENT_LINES


def fail_on(path, *readable, blamed=None):
    with naming_kind(path, "a scenario", *readable):
        raise InputError("it is damaged", file=blamed)


def test_a_failure_on_another_kind_names_it_and_its_reader():
    path = write(EVENT_LINES, "x")
    expected = "x: this is the wrong kind of file: it is a log of events from real traffic, not a scenario. "
    functions = "`wfstream.replay_log`, `wfstream.learn`, `wfstream.fit_scenario` and `wfstream.advise`"
    assert refusal(fail_on, path) == f"{expected}{functions} read it."
    with naming_flags():
        commands = "`wfstream replay`, `wfstream learn`, `wfstream fit` and `wfstream advise`"
        assert refusal(fail_on, path) == f"{expected}{commands} read it."


def test_any_other_failure_is_left_as_it_is():
    assert refusal(fail_on, write(EVENT_LINES), FileKind.EVENT_LOG) == "it is damaged."
    assert refusal(fail_on, write(EVENT_LINES), blamed="other") == "other: it is damaged."
    assert refusal(fail_on, write("Dear all")) == "it is damaged."


@pytest.mark.parametrize("kind", FileKind)
def test_python_callers_are_given_no_flags(kind):
    assert "--" not in wrong_kind(kind, "a scenario").remedy


@pytest.mark.parametrize("function", [fit_scenario, advise])
def test_fit_and_advise_say_what_they_were_given(function):
    for kind, text in SAMPLES:
        if kind not in (None, FileKind.TABLE, FileKind.IPINYOU_LOG, *LOG_KINDS):
            assert f"it is {kind.value}" in refusal(function, write(text))


@pytest.mark.parametrize(
    ("function", "readable"), [(load_scenario, FileKind.SCENARIO), (read_state, FileKind.STATE)]
)
def test_the_readers_of_scenarios_and_states_say_what_they_were_given(function, readable):
    for kind, text in SAMPLES:
        if kind not in (None, readable):
            assert f"it is {kind.value}" in refusal(function, write(text))


def test_it_loads_no_numerical_library():
    code = "import sys, wfstream.filekinds; print(sys.modules.keys() & {'numpy', 'numba'})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
