import numpy as np
import pytest

import wfstream as wf
from tests.markets import exponential, market, network
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation

PAPER = wf.load_scenario("synthetic")
HIGH, LOW = (PAPER.to_dict()["networks"][name] for name in ("high", "low1"))
ONE_LINE_EACH = {"max_lines_per_buyer": 1}
SEVERAL_LINES = {"max_lines": 8, "max_lines_per_buyer": 3}


def results(scenario, learner="thompson", seeds=5):
    return [wf.run(scenario, learner, seed=seed, engine="compiled") for seed in range(1, seeds + 1)]


def regret(scenario, learner="thompson", seeds=5):
    return np.mean([result.regret for result in results(scenario, learner, seeds)])


def worst_share(scenario, seeds=3):
    return min(1 - r.regret / (r.requests * r.optimal_reward) for r in results(scenario, seeds=seeds))


def trained(scenario):
    learner = learner_for(scenario, "thompson")
    Simulation(scenario, learner).run("compiled")
    return learner


def next_waterfall(learner):
    return learner.propose(wf.Request(0.0, 0, learner.setting.slots[0], ()))


def watching(scenario, **changes):
    """A learner that has seen the scenario's own waterfall played, and none of its proposals."""
    learner = learner_for(scenario.replace(**changes), "thompson")
    for event in wf.stream(scenario):
        if isinstance(event, wf.Request):
            learner.propose(event)
        learner.observe(event)
    return learner


@pytest.mark.parametrize("name", ["synthetic", "ipinyou"])
def test_it_loses_an_eighth_as_much_as_ucb_greedy(name):
    scenario = wf.load_scenario(name)
    assert regret(scenario, seeds=10) < regret(scenario, "ucb-greedy", 2) / 8


def test_it_earns_98_percent_with_several_lines_per_buyer():
    networks = {f"n{a}": {"valuation": {"kind": "beta", "a": a, "b": 8 - a}} for a in range(1, 7)}
    assert worst_share(market(networks, requests=100_000, publisher=SEVERAL_LINES)) > 0.98


def test_lines_behind_a_reject_or_a_bid_are_learned_without_bias():
    networks = {"a": network(), "bidder": network(role="bidder", bid_rate=0.5)}
    scenario = market(networks, [("a", 0.8), ("a", 0.5), ("a", 0.2)], requests=10_000)
    assert watching(scenario).memory["plain.belief.mean"][0, 0, [8, 5, 2]] == pytest.approx(
        [0.2, 0.5, 0.8], abs=0.02
    )


def test_a_timeout_says_nothing_about_the_price():
    networks = {"a": network(latency=exponential(1.0))}
    scenario = market(networks, [("a", 0.3)], requests=5000, publisher={"offer_timeout": 0.7})
    assert watching(scenario).memory["plain.belief.mean"][0, 0, 3] == pytest.approx(0.7, abs=0.03)


def test_after_another_policys_log_it_advises_and_does_not_gamble_on_untried_prices():
    networks = {"a": network(0.65, bid_rate=0.5)}
    lines = [("a", 0.9), ("a", 0.7), ("a", 0.6)]
    log = market(networks, lines, requests=2000)
    learner = watching(log, waterfall=None, learner=None, publisher={"max_lines": 1})
    assert next_waterfall(learner) == (wf.Line("a", 0.6),)


@pytest.mark.parametrize("slots", [1, 5])
def test_it_follows_two_networks_that_trade_places(slots):
    changes = [
        {"at_request": 40_000, "network": "high", **LOW},
        {"at_request": 40_000, "network": "low1", **HIGH},
    ]
    assert worst_share(PAPER.replace(changes=changes, slots={f"s{at}": {} for at in range(slots)})) > 0.98


def test_it_finds_a_network_that_pays_more_but_answers_as_before():
    dear, cheap = network(0.9, bid_rate=0.6), network(0.3, bid_rate=0.6)
    changes = [
        {"at_request": 40_000, "network": "a", **cheap},
        {"at_request": 40_000, "network": "b", **dear},
    ]
    scenario = market({"a": dear, "b": cheap}, changes=changes, requests=100_000, publisher=ONE_LINE_EACH)
    assert worst_share(scenario) > 0.98


@pytest.mark.parametrize("publisher", [{}, SEVERAL_LINES])
def test_steady_demand_raises_no_alarm(publisher):
    for seed in range(5):
        memory = trained(PAPER.replace(seed=seed, publisher=publisher)).memory
        answers = memory["plain.counts"][0].sum(axis=(1, 2, 3))
        assert (answers >= memory["account.calls"]).all()


@pytest.mark.parametrize("slots", [5, 20])
def test_it_beats_per_slot_and_joint_ucb_on_ipinyou(slots):
    scenario = wf.load_scenario("multi-slot")
    scenario = scenario.replace(slots=dict.fromkeys(scenario.slot_names[slots:]))
    assert regret(scenario, seeds=1) < min(
        regret(scenario, name, 1) for name in ("ucb-greedy", "joint-ucb-greedy")
    )


def test_like_slots_learn_from_each_other():
    together = regret(PAPER.replace(slots={f"s{at}": {} for at in range(20)}))
    assert together < 0.5 * 20 * regret(PAPER.replace(requests=5000), seeds=40)


def test_unlike_slots_do_not_mislead_each_other():
    rng = np.random.default_rng(1)
    slots = [
        {
            name: {"valuation": {"kind": "beta", "a": rng.uniform(1, 7), "b": rng.uniform(1, 7)}}
            for name in PAPER.networks
        }
        for _ in range(8)
    ]
    together = regret(PAPER.replace(slots={f"s{at}": {"networks": each} for at, each in enumerate(slots)}))
    assert together < 1.25 * sum(regret(PAPER.replace(networks=each, requests=12_500)) for each in slots)


def test_it_drops_a_line_that_costs_more_visitors_than_it_earns():
    networks = {"slow": network(1.0, after=2.0, bid_rate=0.1), "quick": network(0.6, after=0.01)}
    scenario = market(networks, requests=20_000, publisher=ONE_LINE_EACH)
    assert next_waterfall(trained(scenario))[0] == wf.Line("slow", 1.0)
    impatient = scenario.replace(traffic={"patience": exponential(3.0)})
    assert next_waterfall(trained(impatient))[0] == wf.Line("quick", 0.6)


@pytest.mark.parametrize("loss", [{"fee": 0.5}, {"show_rate": 0.5}])
def test_it_prefers_the_buyer_that_leaves_more_to_the_publisher(loss):
    scenario = market(
        {"dear": network(0.9, **loss), "cheap": network(0.6)}, requests=5000, publisher=ONE_LINE_EACH
    )
    assert next_waterfall(trained(scenario))[0] == wf.Line("cheap", 0.6)


def test_a_bid_raises_the_price_that_is_worth_asking():
    """Against a sure bid b, a uniform valuation is best offered (1 + b) / 2."""
    networks = {"a": network(), "bidder": network(0.6, role="bidder")}
    scenario = market(networks, requests=50_000, publisher={"max_lines": 1})
    assert next_waterfall(trained(scenario)) == (wf.Line("a", 0.8),)


def test_it_learns_with_a_thousand_requests_open():
    slow = PAPER.replace(networks={name: {"latency": exponential(0.5)} for name in PAPER.networks})
    assert worst_share(slow.replace(traffic={"rate": 1100}, requests=20_000), seeds=1) > 0.98


@pytest.mark.parametrize(
    "prices", [[0.5], [0.0, 0.5], [0.01, 0.02, 0.3, 0.5, 40.0], {"min": 0, "max": 1, "count": 5000}]
)
def test_any_grid_will_do(prices):
    assert (
        worst_share(market({"a": network()}, prices=prices, requests=50_000, publisher={"max_lines": 1}), 1)
        > 0.98
    )


@pytest.mark.parametrize(
    ("networks", "prices", "reward"),
    [({"a": network(0.4, role="bidder")}, [0.5], 0.4), ({"a": network()}, [0.0], 0.0)],
)
def test_it_runs_where_there_is_nothing_to_choose(networks, prices, reward):
    result = wf.run(market(networks, prices=prices, requests=50), "thompson", engine="compiled")
    assert result.mean_reward == pytest.approx(reward)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(
            ("plain.counts", -1),
            ("plain.belief.optimistic", 2),
            ("plain.curve.share", 0),
            ("fit.correlation", 1),
        ),
        *(("lines", 99), ("lines", 1), ("lengths", 5), ("shapes.sightings", -1), ("ring.made", -1)),
    ],
)
def test_a_damaged_state_is_refused(name, value):
    learner = trained(PAPER.replace(requests=500))
    state = learner.get_state()
    state["memory"][name] = [[value], [learner.memory[name].size]]
    with pytest.raises(ValueError, match=r"not valid|out of range"):
        learner.set_state(state)


def test_a_first_sale_that_pays_nothing_does_not_end_a_buyers_calls():
    uniform = {"kind": "uniform", "low": 0.0, "high": 1.0}
    networks = {
        "unpaid": {"valuation": uniform, "show_rate": 0, "bid_rate": 0.3},
        "paid": {"valuation": uniform},
        "other": {"valuation": uniform | {"high": 0.3}},
    }
    scenario = {
        "prices": [0.1, 0.5],
        "networks": networks,
        "aggregators": {"both": {"members": ["unpaid", "paid"]}},
    }
    runs = [wf.run(scenario, "thompson", requests=2000, seed=seed) for seed in range(20)]
    assert all(wf.Line("both", 0.5) in run.slots["default"].last_waterfall for run in runs)
