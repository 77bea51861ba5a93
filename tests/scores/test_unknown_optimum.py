"""Where a network has a memory, nothing gives an optimum or a regret, and everything gives the reason."""

import pytest

import wfstream as wf
from tests.markets import market, network

PLAIN = market({"a": network(), "b": network()}, [("a", 0.5)], requests=40)
NETWORK = """
import wfstream

class Eager(wfstream.Network):
    def answer(self, request, price, valuation):
        return price
"""
CASES = {
    "has a budget": (PLAIN.replace(networks={"a": {"budget": 0.1}}), []),
    "own code": (PLAIN, ["--network", "a=eager.py:Eager"]),
}


@pytest.mark.parametrize("reason", CASES)
def test_runs_replays_comparisons_and_their_pages_give_the_reason(cli, tmp_path, reason):
    scenario, flags = CASES[reason]
    wf.save_scenario(scenario, "a.toml")
    (tmp_path / "eager.py").write_text(NETWORK)
    learners = ["-l", "fixed", "-l", "offline-greedy", "--replicates", 2, "--jobs", 1]
    commands = {
        "run": ["a.toml", "-l", "offline-greedy", "--log", "run.jsonl", *flags],
        "replay": ["run.jsonl"],
        "compare": ["a.toml", *learners, *flags],
    }
    for command, arguments in commands.items():
        found = cli(command, *arguments, "--json", "--report", f"{command}.html").json
        assert found["optimal_reward"] is None
        assert {each["regret"] for each in found.get("learners", [found])} == {None}
        assert reason in found["note"]
        assert "offline-* learner plays as if" in found["note"]
        page = (tmp_path / f"{command}.html").read_text("utf-8")
        assert reason in page
        assert "<b>Regret" not in page.replace("<bdi>", "")


def test_optimize_gives_the_reason(cli):
    scenario, _ = CASES["has a budget"]
    wf.save_scenario(scenario, "a.toml")
    found = cli("optimize", "a.toml", "--json").json
    assert (found["expected_reward"], found["slots"]) == (None, {})
    assert "has a budget" in found["note"]
    assert "has a budget" in cli("optimize", "a.toml").out
    assert "has a budget" in wf.optimize(scenario)._repr_html_()
    assert cli("optimize", "a.toml", "--oracle", "exact").status == 2
