import itertools

import numpy as np
import pytest

import wfstream as wf
from tests.traces import fitted, plain_reward, random_auctions
from wfstream.scores.hindsight import scorer as hindsight
from wfstream.scores.hindsight.search import HindsightSearch
from wfstream.scores.regret import _cached_hindsight

GRID = [1, 2, 3, 5]
MARKETS = {
    "plain": {},
    "fees": {"networks": {"a": {"fee": 0.4}, "b": {"show_rate": 0.7}}},
    "two lines each": {"publisher": {"max_lines": 3, "max_lines_per_buyer": 2}},
    "one line": {"publisher": {"max_lines": 1}},
    "payments": {"networks": {"a": {"bid_share": 0.9}, "b": {"bid_share": 0.5}}},
    "a bidder that shows more": {"networks": {"a": {"role": "bidder"}, "b": {"show_rate": 0.6}}},
    "floors": {
        "networks": {"a": {"role": "bidder", "bid_share": 0.4}, "b": {"role": "bidder", "bid_share": 0.2}},
        "publisher": {"bidder_floors": True},
    },
    "an aggregator": {
        "networks": {"a": {"fee": 0.5}, "b": {"bid_share": 0.8}},
        "aggregators": {"both": {"members": ["a", "b"], "fee": 0.1}},
        "publisher": {"max_lines_per_buyer": 2},
    },
}


@pytest.fixture(autouse=True)
def no_cached_optimum():
    _cached_hindsight.cache_clear()


def reward(scenario, auction, waterfall):
    """Sell one request by the rules in docs/scenario.md."""
    floors = {line.buyer: line.price for line in waterfall}
    best_net, earned = -1, 0
    for name in scenario.bidders:
        network, value, floor = scenario.networks[name], auction.prices.get(name, 0), floors.get(name, 0)
        bid = max(floor, network.paid_share * value)
        if value >= floor and bid > 0 and bid * (1 - network.fee) > best_net:
            best_net, earned = bid * (1 - network.fee), bid * network.payout
    for line in waterfall:
        if line.buyer in scenario.buyers and line.price * (1 - scenario.fees[line.buyer]) > best_net:
            group = scenario.aggregators.get(line.buyer)
            for name in group.members if group else [line.buyer]:
                network, value = scenario.networks[name], auction.prices.get(name, 0)
                if value >= line.price:
                    payment = max(line.price, network.paid_share * value)
                    return payment * network.payout * (1 - group.fee if group else 1)
    return earned


def every_waterfall(scenario):
    lines = [wf.Line(buyer, price) for buyer in scenario.buyers for price in scenario.grid]
    floors = [[(), *((wf.Line(name, price),) for price in scenario.grid)] for name in scenario.floor_bidders]
    for length in range(scenario.limits.capacity(len(scenario.buyers), len(scenario.grid)) + 1):
        for calls in itertools.permutations(lines, length):
            buyers = [line.buyer for line in calls]
            if max(map(buyers.count, buyers), default=0) <= scenario.limits.max_lines_per_buyer:
                for chosen in itertools.product(*floors):
                    yield calls + sum(chosen, ())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("market", MARKETS)
def test_the_proof_alone_and_the_whole_search_reach_brute_force(tmp_path, monkeypatch, market, seed):
    auctions = random_auctions(40, seed=seed, slots=["default"])
    scenario = wf.load_scenario(fitted(tmp_path, auctions)).replace(prices=GRID, **MARKETS[market])
    best = max(sum(reward(scenario, each, lines) for each in auctions) for lines in every_waterfall(scenario))
    for _ in range(2):
        found = wf.optimize(scenario).slots["default"]
        assert found.proven_optimal
        assert found.expected_reward * 40 == pytest.approx(best)
        assert sum(reward(scenario, each, found.waterfall) for each in auctions) == pytest.approx(best)
        monkeypatch.setattr(HindsightSearch, "improve", lambda self, work: None)
        _cached_hindsight.cache_clear()


@pytest.mark.parametrize("market", MARKETS)
def test_regret_is_what_the_best_waterfalls_earn_beyond_the_run(tmp_path, market):
    scenario = wf.load_scenario(fitted(tmp_path, random_auctions(500))).replace(**MARKETS[market])
    best = wf.run(scenario, "offline-best")
    assert best.regret == 0
    assert best.mean_reward == pytest.approx(best.optimal_reward)
    assert best.optimal_reward == pytest.approx(wf.optimize(scenario).expected_reward)
    for learner in ("fixed:lines=c@1.234", "ucb-greedy"):
        result = wf.run(scenario, learner)
        assert result.regret == pytest.approx(best.revenue - result.revenue)
        assert "best single waterfall in hindsight" in result.note


def test_a_shorter_run_is_scored_on_its_own_requests_slot_by_slot(tmp_path):
    auctions = random_auctions(300, networks="a")
    scenario = wf.load_scenario(fitted(tmp_path, auctions)).replace(requests=25)
    best = sum(
        max(
            sum(plain_reward(each, [wf.Line("a", price)]) for each in auctions[:25] if each.slot == slot)
            for price in scenario.grid
        )
        for slot in ("top", "side")
    )
    assert wf.run(scenario, "fixed:lines=a@1").optimal_reward * 25 == pytest.approx(best)
    optimum = wf.optimize(scenario)
    assert optimum.expected_reward * 25 == pytest.approx(best)
    assert "hindsight" in optimum.note
    assert wf.run(scenario, "offline-greedy").revenue == pytest.approx(best)
    assert wf.run(scenario, "offline-best", requests=1).regret == 0  # one slot has no request


def test_a_resampled_run_is_scored_against_the_best_for_the_whole_trace(tmp_path):
    whole = wf.load_scenario(fitted(tmp_path, random_auctions(200)))
    resampled = whole.replace(trace={"order": "resampled"}, requests=3000, seed=5)
    best = wf.run(resampled, "offline-best")
    other = wf.run(resampled, "fixed:lines=a@2")
    assert other.optimal_reward == pytest.approx(wf.optimize(whole).expected_reward)
    assert other.regret == pytest.approx(best.revenue - other.revenue)


def test_a_learner_that_uses_features_has_negative_regret(tmp_path):
    class ByCountry(wf.Learner):
        def propose(self, request):
            price = {"US": 1.6, "DE": 0.8}[request.features["country"]]
            return [wf.Line("a", price)]

    path = fitted(tmp_path, random_auctions(2000, networks="a", slots=["default"]))
    assert wf.run(path, ByCountry).regret < 0


def test_one_waterfall_for_all_slots_is_the_best_for_all_requests(tmp_path):
    auctions = random_auctions(60, networks="ab")
    scenario = wf.load_scenario(fitted(tmp_path, auctions)).replace(prices=GRID)
    best = max(sum(plain_reward(each, lines) for each in auctions) for lines in every_waterfall(scenario))
    assert wf.run(scenario, "joint-offline-best").revenue == pytest.approx(best)


def test_a_search_on_a_sample_claims_no_proof(tmp_path, monkeypatch):
    path = fitted(tmp_path, random_auctions(3000, slots=["default"]))
    best = wf.optimize(path).expected_reward
    monkeypatch.setattr(hindsight, "_SEARCHED_CELLS", 3000)
    _cached_hindsight.cache_clear()
    found = wf.optimize(path).slots["default"]
    assert not found.proven_optimal
    assert 0.97 * best < found.expected_reward <= best
    with pytest.raises(wf.InputError, match="too large to prove"):
        wf.optimize(path, "exact")


SLOW = {"latency": {"kind": "exponential", "mean": 1}}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"networks": {"a": SLOW | {"timeout": 1}}}, "timeout"),
        ({"networks": {"a": SLOW}, "aggregators": {"both": {"members": ["a", "b"]}}}, "which member"),
        ({"networks": {"a": {"budget": 0.1}}}, "budget"),
    ],
)
def test_where_the_trace_does_not_decide_rewards_there_is_no_regret(tmp_path, changes, reason):
    scenario = wf.load_scenario(fitted(tmp_path, random_auctions(300))).replace(**changes)
    result = wf.run(scenario, "offline-best")
    assert (result.regret, result.optimal_reward) == (None, None)
    assert reason in result.note
    optimum = wf.optimize(scenario)
    assert optimum.expected_reward == result.mean_reward
    assert "estimated" in optimum.note


def test_true_demand_is_the_share_of_rows_that_reach_each_price(tmp_path):
    from wfstream.display.run_series import true_demand

    auctions = random_auctions(200)
    path = fitted(tmp_path, auctions)
    side = [each.prices.get("b", 0) for each in auctions if each.slot == "side"]
    prices = np.array([0, 1, side[0], 9.0])
    prices.sort()
    shares = true_demand(wf.load_scenario(path), "side", 0, prices)["b"]
    assert shares == pytest.approx([np.mean(np.array(side) >= price) for price in prices])
    wf.write_report(wf.run(path, "ucb-greedy", history=True), tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert "in hindsight" in page
    assert "Share of the optimum" in page  # what was earned, and no expectation
