"""The oracles where bidders may have floors, against brute force."""

import pytest

import wfstream as wf
from tests.markets import market, network
from tests.oracles.floor_markets import brute_force_floors, floor_market, mixture_of
from wfstream.oracles.floors import find_best_floors


@pytest.mark.parametrize("seed", range(8))
def test_the_search_alone_nears_brute_force_and_a_proof_meets_it(seed):
    scenario = floor_market(seed)
    optimum = brute_force_floors(scenario)
    searched, proven = find_best_floors(mixture_of(scenario), steps=0)
    assert searched.reward >= 0.999 * optimum
    assert not proven
    best = wf.optimize(scenario).slots["default"]
    assert best.proven_optimal
    assert best.expected_reward == pytest.approx(optimum, rel=1e-6)


def test_without_a_proof_best_still_finds_a_dearer_line_after_a_cheap_one_that_may_time_out():
    scenario = floor_market(10_262, buyers=3, prices=6)
    best = wf.optimize(scenario).slots["default"]
    assert not best.proven_optimal
    assert best.expected_reward >= 0.999 * brute_force_floors(scenario)


def test_only_best_and_exact_set_floors():
    networks = {"a": network(0.1), "x": network(role="bidder", bid_share=0), "y": network(0, role="bidder")}
    scenario = market(networks, publisher={"bidder_floors": True, "max_lines_per_buyer": 1})
    for oracle in "best", "exact":
        waterfall = wf.optimize(scenario, oracle).slots["default"].waterfall
        assert [line.buyer for line in waterfall] == ["x", "a"]
        assert wf.optimize(scenario, oracle).expected_reward == pytest.approx(0.5 * 0.5 + 0.5 * 0.1)
    assert wf.optimize(scenario, "greedy").slots["default"].waterfall == (wf.Line("a", 0.1),)
    for engine in "simpy", "compiled":
        assert wf.run(scenario, "offline-best", requests=50, engine=engine).regret == 0


def test_too_many_combinations_of_floors_leave_no_proof():
    networks = {f"x{n}": network(role="bidder", bid_share=0.5) for n in range(6)}
    scenario = market(networks, publisher={"bidder_floors": True})
    assert not wf.optimize(scenario).slots["default"].proven_optimal
    with pytest.raises(wf.InputError, match="combination of 6 floors"):
        wf.optimize(scenario, "exact")
