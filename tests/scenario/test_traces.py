import hashlib
import pickle
import shutil
import struct
from pathlib import Path

import pytest

import wfstream as wf
from tests.traces import fitted, random_auctions

FIXTURE = Path(__file__).parents[1] / "fixtures" / "trace-1"


@pytest.fixture
def path(tmp_path):
    return fitted(tmp_path, random_auctions(50))


def trace_beside(path):
    (trace,) = path.parent.glob("*.trace")
    return trace


def test_a_trace_of_format_1_plays_as_its_rows_say():
    events = list(wf.stream(FIXTURE / "market.toml", "fixed:lines=atlas@4/borealis@1"))
    assert [(each.slot, each.features) for each in events if isinstance(each, wf.Request)] == [
        ("top", {"country": "US", "age": 0.5}),
        ("side", {"country": "DE", "age": -1.25}),
        ("top", {"country": "DE", "age": 2.0}),
        ("top", {"country": "US", "age": 0.0}),
    ]
    sales = [(each.request, each.buyer, each.reward) for each in events if isinstance(each, wf.Sold)]
    assert sales == [(0, "atlas", 4.0), (1, "borealis", 1.0), (3, "atlas", 4.0)]


def test_a_copy_in_another_folder_stands_alone(path, tmp_path):
    scenario = wf.load_scenario(path)
    revenue = wf.run(scenario, "fixed:lines=a@1").revenue
    wf.save_scenario(scenario, tmp_path / "same folder.toml")
    wf.save_scenario(scenario, tmp_path / "a" / "b" / "copy.toml")
    trace_beside(path).unlink()
    moved = (tmp_path / "a").rename(tmp_path / "c") / "b" / "copy.toml"
    assert wf.load_scenario(moved) == scenario == pickle.loads(pickle.dumps(scenario))
    assert wf.run(moved, "fixed:lines=a@1").revenue == revenue


def test_a_refused_save_writes_nothing_and_a_new_fit_keeps_the_old_trace(path, tmp_path):
    old = wf.load_scenario(path)
    new = wf.fit_scenario(tmp_path / "bids.csv", model="trace").scenario
    with pytest.raises(wf.InputError, match="exists"):
        wf.save_scenario(new, path)
    with pytest.raises(wf.InputError, match="own trace"):
        wf.save_scenario(old, trace_beside(path), force=True)
    wf.save_scenario(new, path, force=True)
    assert wf.load_scenario(path) == new != old
    assert wf.run(old, "fixed:lines=a@1").requests == 50


@pytest.mark.parametrize("use", [wf.run, wf.optimize, lambda each: wf.compare(each, ["thompson"], jobs=1)])
def test_a_missing_or_changed_trace_is_named(path, use):
    scenario = wf.load_scenario(path)
    wf.optimize(scenario)
    trace = trace_beside(path)
    with trace.open("ab") as file:
        file.write(b"\0")
    for fault in ("has changed", "is missing"):
        for source in (path, scenario):
            with pytest.raises(wf.InputError, match=fault) as raised:
                use(source)
            assert trace.name in str(raised.value)
        trace.unlink(missing_ok=True)


def after_header(data, offset, new):
    start = data.index(b"\n") + 1 + offset
    return data[:start] + new + data[start + len(new) :]


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda data: data.replace(b'"format":1', b'"format":2'), "newer format 2"),
        (lambda data: b"", "damaged"),
        (lambda data: data[:-3], "damaged"),
        (lambda data: data[:-10], "damaged"),
        (lambda data: after_header(data, 0, struct.pack("<H", 2)), "damaged"),
        (lambda data: after_header(data, 2, struct.pack("<d", float("nan"))), "damaged"),
        (lambda data: data[:-12] + struct.pack("<Id", 2, 0), "damaged"),
    ],
)
def test_a_bad_file_is_refused_even_with_its_own_hash(tmp_path, damage, fault):
    path = shutil.copytree(FIXTURE, tmp_path / "copy") / "market.toml"
    data = trace_beside(path).read_bytes()
    trace_beside(path).write_bytes(damage(data))
    hashes = (hashlib.sha256(each).hexdigest() for each in (data, damage(data)))
    path.write_text(path.read_text().replace(*hashes))
    with pytest.raises(wf.InputError, match=fault):
        wf.load_scenario(path)


FIXED = {"kind": "fixed", "value": 1}


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({"networks": {"a": {"valuation": FIXED}}}, "networks.a.valuation"),
        ({"networks": {"a": {"bid_rate": 0.5}}}, "networks.a.bid_rate"),
        ({"networks": {"d": {"valuation": {"kind": "recorded"}}}}, "networks.d"),
        ({"traffic": {"correlation": 0.5}}, "traffic.correlation"),
        ({"traffic": {"cycle": {"requests": 5, "amplitude": 1}}}, "traffic.cycle"),
        ({"changes": [{"at_request": 5, "network": "a", "bid_rate": 0.5}]}, "changes"),
        ({"slots": {"top": {"weight": 2}}}, "slots.top.weight"),
        ({"slots": {"top": {"networks": {"a": {"valuation": FIXED}}}}}, "slots.top.networks.a.valuation"),
        ({"slots": {"top": None}}, "slots"),
        ({"slots": {"footer": {}}}, "slots.footer"),
        ({"features": {"country": {"weights": [1, 2]}}}, "features.country.weights"),
        ({"features": {"country": {"scales": [1, 2]}}}, "features.country.scales"),
        ({"features": {"country": {"values": ["US", "DE"]}}}, "features.country.values"),
        ({"features": {"age": {"effect": 0.5}}}, "features.age.effect"),
        ({"features": {"age": {"networks": {"a": 0.5}}}}, "features.age.networks"),
        ({"features": {"height": {}}}, "features.height"),
        ({"trace": {"length": 51}}, "trace.length"),
        ({"trace": {"sha256": "abc"}}, "trace"),
        ({"trace": None}, "networks.a.valuation"),
    ],
)
def test_a_key_that_does_not_fit_the_trace_is_refused(path, changes, place):
    with pytest.raises(wf.InputError) as raised:
        wf.run(wf.load_scenario(path).replace(**changes), "fixed:lines=a@1")
    assert raised.value.place == place


def test_a_trace_given_as_a_scenario_is_named(path):
    with pytest.raises(wf.InputError, match="it is a trace"):
        wf.load_scenario(trace_beside(path))
