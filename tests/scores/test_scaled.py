"""The estimated optimum and regret under features and cycles, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats

import wfstream as wf
from tests.markets import market, network
from tests.oracles.floor_markets import brute_force_floors, floor_market
from wfstream.display.run_series import true_demand

GRID = np.arange(1, 31) / 10
ONE_LINE = {"prices": GRID.tolist(), "publisher": {"max_lines_per_buyer": 1}}
NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def best_for_uniform_pair(scales):
    """Try both orders and all prices for two buyers whose valuations are uniform up to their scales."""
    accept = np.maximum(1 - GRID / scales[:, :, None], 0)
    alone = (accept * GRID).max(axis=2, keepdims=True)
    return (accept * GRID + (1 - accept) * alone[::-1]).max(axis=(0, 2))


def test_a_thousand_values_with_each_networks_own_scales():
    scales = np.random.default_rng(0).lognormal(0, 0.6, (2, 1000))
    own = {"a": scales[0].tolist(), "b": scales[1].tolist()}
    features = {"site": {"values": list(map(str, range(1000))), "networks": own}}
    scenario = market({"a": network(), "b": network()}, [("a", 0.5)], features=features, **ONE_LINE)
    result = wf.run(scenario, requests=200_000, engine="compiled")
    optimum = best_for_uniform_pair(scales).mean()
    played = 0.5 * np.maximum(1 - 0.5 / scales[0], 0).mean()
    assert result.optimal_reward == pytest.approx(optimum, rel=0.005)
    assert result.regret / result.requests == pytest.approx(optimum - played, abs=0.005 * optimum)
    assert (result.estimated, result.proven_optimal) == (True, False)
    assert "estimates" in result.note


def test_a_slot_whose_share_rounds_to_nothing_does_not_count():
    alone = market({"a": network()}, features={"x": {"effect": 0.5}}, **ONE_LINE)
    both = alone.replace(slots={"rare": {"weight": 1e-320}, "usual": {"weight": 1e12}})
    assert wf.optimize(both).informed_reward == pytest.approx(wf.optimize(alone).informed_reward, rel=0.005)


def test_a_number_moves_a_fixed_valuation_across_the_grid():
    scenario = market({"a": network(1)}, features={"x": {"effect": 0.8}}, **ONE_LINE)
    valuations = np.exp(0.8 * NORMAL)
    found = wf.optimize(scenario)
    assert found.informed_reward == pytest.approx(
        np.minimum(np.floor(valuations * 10) / 10, 3).mean(), rel=0.005
    )
    single = GRID * stats.norm.sf(np.log(GRID) / 0.8)
    assert found.expected_reward == pytest.approx(single.max(), rel=0.005)
    assert true_demand(scenario, "default", 0, GRID)["a"] == pytest.approx(single / GRID, abs=0.01)
    with pytest.raises(wf.InputError, match="no oracle can be exact"):
        wf.optimize(scenario, "exact")


def test_part_of_a_cycle_counts_by_its_requests():
    cycle = {"requests": 4000, "amplitude": 0.7}
    scenario = market({"a": network(), "b": network()}, traffic={"cycle": cycle}, **ONE_LINE)
    scales = np.exp(0.7 * np.sin(2 * np.pi * np.arange(1500) / 4000))
    optima = best_for_uniform_pair(np.array([scales, scales]))
    result = wf.run(scenario, requests=1500, engine="compiled")
    assert (result.optimal_reward, result.regret) == pytest.approx((optima.mean(), optima.sum()), rel=0.005)


def test_floors_and_shares_for_each_kind_of_request_against_brute_force():
    plain = floor_market(1)
    scales = np.random.default_rng(1).lognormal(0, 0.5, (4, 12))
    own = dict(zip(plain.networks, scales.tolist(), strict=True))
    scenario = plain.replace(features={"site": {"values": list("abcdefghijkl"), "networks": own}})
    optimum = np.mean([brute_force_floors(plain, column.copy()) for column in scales.T])
    assert wf.optimize(scenario).informed_reward == pytest.approx(optimum, rel=0.003)


def test_both_engines_and_a_replay_give_the_same_estimates(tmp_path):
    log = tmp_path / "run.jsonl"
    simpy = wf.run("lifelike", "ucb-greedy", requests=700, seed=5, log=log)
    compiled = wf.run("lifelike", "ucb-greedy", requests=700, seed=5, engine="compiled")
    assert len({(each.optimal_reward, each.regret) for each in (simpy, compiled, wf.replay_log(log))}) == 1
