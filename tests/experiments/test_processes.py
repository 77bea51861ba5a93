"""Real workers, signals and a real Dask cluster."""

import functools
import json
import os
import signal
import socket
import subprocess
import sys
import time
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import wfstream as wf
from tests.markets import market, network
from tests.plugins.twins import write_twin
from tests.traces import fitted, random_auctions
from wfstream.experiments.executors import cluster
from wfstream.scenario.traces import with_trace_path

psutil = pytest.importorskip("psutil")

FIXED = "fixed:lines=high@0.6"
UNGUARDED = """
import os, pathlib, time
import wfstream as wf

print("started", flush=True)
PRICE = 0.6

class Mine(wf.Learner):
    def propose(self, request):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        if len(list(pathlib.Path().glob("*.pid"))) < 2:
            time.sleep(0.1)
        return [wf.Line("high", PRICE)]

print(wf.compare("synthetic", ["fixed:lines=high@0.6", Mine], requests=200, jobs=2).learners[1].lift_ci)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def process_ids(notes):
    return set(map(int, notes.read_text().split())) if notes.exists() else set()


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def figures(result):
    return [(each.mean_reward, each.lift_ci, each.regret) for each in result.learners]


@pytest.fixture
def notes(tmp_path):
    return tmp_path / "notes"


@pytest.fixture
def pair(plugin):
    """A function that compares a fixed waterfall with the plug-in, which it gives these options."""

    def compare(options="", **keys):
        return wf.compare("synthetic", [FIXED, f"{plugin}:Mine:{options}"], requests=200, **keys)

    return compare


def test_two_jobs_give_the_figures_of_one(pair, notes):
    seen = []
    result = pair(f"notes={notes},wait=true", jobs=2, progress=lambda done, total: seen.append((done, total)))
    assert figures(result) == figures(pair(jobs=1))
    (worker,) = process_ids(notes) - {os.getpid()}
    assert is_gone(worker)
    assert any(done % 200 for done, _ in seen)
    assert seen[-1] == (4000, 4000)


def test_a_failure_in_a_worker_is_the_learners_failure(cli, plugin, notes):
    name = f"{plugin}:Mine:notes={notes},wait=true,trouble=fail"
    result = cli("compare", "synthetic", "-l", FIXED, "-l", name, "--requests", 200, "--jobs", 2)
    assert (result.status, result.out) == (1, "")
    assert f'File "{plugin}"' in result.err
    assert f"error: learner {name} failed in propose, at request 0: ZeroDivisionError" in result.err


def test_python_prints_the_users_line_whichever_process_failed(pair, plugin, notes):
    with pytest.raises(wf.LearnerError) as in_worker:
        pair(f"notes={notes},wait=true,trouble=fail", jobs=2)
    plugin.write_text(plugin.read_text().replace("!= CALLER", "== CALLER"))
    with pytest.raises(wf.LearnerError) as in_caller:
        pair("trouble=fail", jobs=1)
    for raised in (in_worker, in_caller):
        printed = "".join(traceback.format_exception(raised.value))
        assert (f'File "{plugin}", line' in printed, "raise ZeroDivisionError" in printed) == (True, True)


def test_twins_and_a_network_run_in_a_worker(notes):
    class Slow(wf.Network):
        def answer(self, request, price, valuation):
            with notes.open("a") as file:
                print(os.getpid(), file=file)
            if len(set(notes.read_text().split())) < 2:
                time.sleep(0.1)
            return price + 1

    twins = [f"{write_twin(folder, price)}:Mine" for folder, price in (("v1", 0.25), ("v2", 0.5))]
    result = wf.compare(market({"a": network(1.0)}, requests=200), twins, networks={"a": Slow}, jobs=2)
    assert ([each.mean_reward for each in result.learners], len(process_ids(notes))) == ([1.25, 1.5], 2)


def test_the_work_of_a_worker_that_dies_is_done_by_the_others(pair, notes):
    with pytest.warns(UserWarning, match="a worker ended"):
        result = pair(f"notes={notes},wait=true,trouble=die", jobs=2)
    assert figures(result) == figures(pair(jobs=1))


def test_a_class_from_a_script_without_a_main_guard_runs_in_workers(spawn, tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    assert spawn("script.py").communicate(timeout=120)[0] == "started\n(0.0, 0.0)\n"
    assert len(list(tmp_path.glob("*.pid"))) == 2


def test_a_module_that_compares_on_import_does_not_do_so_again_in_a_worker(pair, plugin, notes):
    again = "if os.getpid() != CALLER:\n    import wfstream; wfstream.compare('synthetic', ['ucb-greedy'])\n"
    plugin.write_text(plugin.read_text() + again)

    told = []

    def note_and_stop_waiting(message, *_):
        told.append(str(message))
        notes.write_text("1 2")

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = note_and_stop_waiting
        assert pair(f"notes={notes},wait=true", jobs=2).replicates == 10
    assert any("calls compare when a worker imports it" in message for message in told)


@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_comparison_leaves_no_worker_and_resumes(spawn, plugin, notes, tmp_path, stop_signal):
    plugin.write_text(plugin.read_text().replace("self.wait and", "os.getenv('SLOW') and self.wait and"))
    name = f"{plugin}:Mine:notes={notes},wait=true"
    options = "--requests", 200, "--out", "kept", "--json", "--replicates", 5000, "--jobs", 2
    process = spawn(
        "-m", "wfstream", "compare", "synthetic", "-l", name, *options, env=os.environ | {"SLOW": "1"}
    )
    wait_until(lambda: len(process_ids(notes)) == 2 and len(list(tmp_path.glob("kept/runs/*.json"))) >= 10)
    process.send_signal(stop_signal)
    out, err = process.communicate(timeout=120)
    wait_until(lambda: all(map(is_gone, process_ids(notes))))
    assert "Traceback" not in err
    if stop_signal == signal.SIGINT:
        assert (process.returncode, json.loads(out)["interrupted"]) == (130, True)
    again = functools.partial(wf.compare, "synthetic", [name], requests=200, replicates=20, jobs=1)
    with warnings.catch_warnings(action="error"):  # as a damaged file would raise
        resumed = again(out=tmp_path / "kept")
    assert (resumed.reused >= 10, resumed) == (True, again())


def test_one_pool_serves_every_point_of_a_sweep(plugin, notes):
    name = f"{plugin}:Mine:notes={notes},wait=true"
    sweep = functools.partial(
        wf.sweep, "synthetic", [name], {"networks.high.fee": [0, 0.25, 0.5]}, requests=200
    )
    shared = sweep(jobs=2)
    assert len(process_ids(notes)) == 2
    assert shared == sweep(jobs=1)


def start_cluster(spawn, tmp_path, size):
    """Start a scheduler and its workers, and return the address and the workers' processes."""
    pytest.importorskip("distributed")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    scheduler_file = tmp_path / "scheduler.json"
    spawn("-m", "dask", "scheduler", *local, "--port", 0, "--scheduler-file", scheduler_file, **quiet)
    wait_until(lambda: scheduler_file.exists() and scheduler_file.read_text().rstrip().endswith("}"))
    address = json.loads(scheduler_file.read_text())["address"]
    workers = [
        spawn("-m", "dask", "worker", address, *local, "--no-nanny", "--nthreads", 1, **quiet)
        for _ in range(size)
    ]
    return address, workers


def test_workers_play_a_trace_from_another_folder_or_without_its_file(spawn, tmp_path, monkeypatch):
    address, _ = start_cluster(spawn, tmp_path, 1)
    (tmp_path / "market").mkdir()
    monkeypatch.chdir(tmp_path / "market")
    fitted(Path(), random_auctions(200))
    scenario = wf.load_scenario("real.toml").replace(trace={"order": "resampled"})
    compare = functools.partial(wf.compare, scenario, ["fixed:lines=a@1", "fixed:lines=b@2"], replicates=3)
    alone = compare(jobs=1)
    assert compare(jobs=2) == alone
    assert compare(scheduler=address) == alone
    vary = {"networks.a.fee": [0, 0.5], "trace.order": ["recorded", "resampled"]}
    sweep = functools.partial(wf.sweep, scenario, ["fixed:lines=a@1"], vary, replicates=2)
    swept_alone = sweep(jobs=1)
    assert sweep(scheduler=address) == swept_alone
    # A worker on another machine is given a path at which it has no file.
    pack = cluster.pack_workload
    misplace = functools.partial(with_trace_path, path=tmp_path / "absent.trace")
    monkeypatch.setattr(cluster, "pack_workload", lambda work: pack(work.with_scenarios(misplace)))
    monkeypatch.setattr(cluster, "holds_trace", lambda path, trace: False)
    assert compare(scheduler=address) == alone
    assert sweep(scheduler=address) == swept_alone


def test_a_cluster_runs_a_plugin_that_it_cannot_see_and_survives_the_loss_of_a_worker(
    spawn, pair, plugin, notes, tmp_path
):
    address, workers = start_cluster(spawn, tmp_path, 2)
    with ThreadPoolExecutor() as threads:
        running = threads.submit(pair, f"notes={notes},wait=true", scheduler=address, replicates=60)
        wait_until(lambda: running.done() or len(process_ids(notes)) == 2)
        workers[0].kill()
        assert not running.done()
        assert figures(running.result(120)) == figures(pair(jobs=1, replicates=60))
    assert process_ids(notes) == {worker.pid for worker in workers}
    # The worker that is left has imported the old neighbour, and must not go on using it.
    (plugin.parent / "neighbour.py").write_text("PRICE = 5\n")
    assert pair(scheduler=address, replicates=2).learners[1].mean_reward == 0

    twins = [f"{write_twin(folder, price)}:Mine" for folder, price in (("v1", 0.25), ("v2", 0.5))]
    paying = write_twin("v3", 2)
    (tmp_path / "v3/tuning.py").write_text("PRICE = float(open('extra').read())")
    on_cluster = functools.partial(
        wf.compare, market({"a": network(1.0)}, requests=50), twins, scheduler=address, out="kept"
    )
    for extra, reused in ((2, 0), (2, 2), (3, 0)):
        (tmp_path / "extra").write_text(str(extra))
        result = on_cluster(networks={"a": f"{paying}:Paying"}, split=[1, 1])
        assert [each.mean_reward - extra for each in result.learners] == [0.25, 0.5]
        assert result.reused == reused

    class Tipping(wf.Network):
        def __init__(self, name, rng, tip):
            self.tip = tip

        def answer(self, request, price, valuation):
            return price + self.tip

    sure, vary = market({"a": network(1.0)}), {"networks.a.tip": [1, 2]}
    swept = wf.sweep(sure, twins, vary, networks={"a": Tipping}, replicates=2, scheduler=address)
    assert [row["mean_reward"] for row in swept.rows()] == [1.25, 1.5, 2.25, 2.5]

    (tmp_path / "extra").write_text("text")
    with pytest.raises(wf.NetworkError, match=r"network 'a' .* request 0: ValueError") as raised:
        on_cluster(networks={"a": f"{paying}:Paying"})
    assert 'tuning.py", line 1' in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize(
    ("scheme", "message"),
    [("", "nothing answers there"), ("tls://", "certificates"), ("wss://", "certificates")],
)
def test_a_closed_port_is_one_clear_error(cli, monkeypatch, scheme, message):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"{scheme}127.0.0.1:{not_listening.getsockname()[1]}"
        result = cli("compare", "synthetic", "-l", FIXED, "--scheduler", address)
    assert (result.status, result.err.count("\n"), message in result.err) == (2, 1, True)


def test_a_missing_extra_is_one_clear_error(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli("compare", "synthetic", "-l", FIXED, "--scheduler", "127.0.0.1:1")
    assert (result.status, "[dask]" in result.err) == (2, True)
