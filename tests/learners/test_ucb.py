import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq
from scipy.special import rel_entr

import wfstream as wf
from tests.markets import market, network
from tests.strategies import scenarios
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.learners.klucb import kl_bound
from wfstream.learners.ucb import radius_at, upper_bound

TWO = market({"a": network(), "b": network()}, prices=[0.4, 0.8])


def answer(learner, kind, buyer, price, request=0):
    learner.observe(wf.Request(0.0, request, "default", ()))
    learner.observe(wf.Offer(0.0, request, buyer, price))
    learner.observe(kind(0.0, request, buyer, price))


def proposal(learner):
    return [(line.buyer, line.price) for line in learner.propose(wf.Request(0.0, 0, "default", ()))]


def counts(learner):
    memory = learner.get_state()["memory"]
    return memory["offers"], memory["accepts"]


def test_each_item_is_first_offered_alone_and_counts_as_certain_until_answered():
    learner = learner_for(TWO, "ucb-greedy")
    singles = [[("a", 0.4)], [("a", 0.8)], [("b", 0.4)], [("b", 0.8)]]
    assert [proposal(learner) for _ in range(5)] == [*singles, [("a", 0.8), ("b", 0.8)]]


def test_one_update_by_hand():
    learner = learner_for(TWO, "ucb-greedy")
    for kind, buyer, price in [(wf.Accept, "a", 0.8), (wf.Reject, "a", 0.8), (wf.Timeout, "b", 0.4)]:
        answer(learner, kind, buyer, price)
    learner.observe(wf.Late(1.0, 0, "b", 0.4, accepted=True))
    assert counts(learner) == ([0, 2, 1, 0], [0, 1, 0, 0])


def test_spread_counts_accepts_downward_and_rejects_upward():
    learner = learner_for(TWO, "ucb-greedy:spread=true")
    answer(learner, wf.Accept, "a", 0.8)
    answer(learner, wf.Reject, "b", 0.4)
    assert counts(learner) == ([1, 1, 1, 1], [1, 1, 0, 0])


@pytest.mark.parametrize("name", ["ucb-greedy", "ucb-greedy:spread=true"])
def test_one_choice_by_hand(name):
    learner = learner_for(TWO, name)
    memory = {"clock": [1000], "offers": [100, 400, 100, 25], "accepts": [90, 120, 50, 0]}
    learner.set_state({"memory": memory, "open": {}})
    # sqrt(1.5 ln 1000) = 3.21895. Then a earns 0.4 x 1 or 0.8 x 0.461, and b 0.4 x 0.822 or 0.8 x 0.644.
    assert proposal(learner) == [("b", 0.8), ("a", 0.4)]


def test_the_bound_by_hand():
    assert upper_bound(120 / 400, 1 / 20, radius_at(1000)) == pytest.approx(0.3 + 0.160947, abs=1e-6)
    assert upper_bound(90 / 100, 1 / 10, radius_at(1000)) == 1


@pytest.mark.parametrize(
    ("accepts", "offers"), [(0, 1), (0, 500), (3, 10), (1, 10**6), (999, 1000), (5000, 10_000)]
)
def test_the_kl_bound_is_the_root_of_its_equation(accepts, offers):
    mean = accepts / offers
    root = brentq(lambda q: offers * (rel_entr(mean, q) + rel_entr(1 - mean, 1 - q)) - 7.0, mean, 1 - 1e-16)
    assert kl_bound(accepts, offers, 7.0) == pytest.approx(root, abs=1e-8)


@pytest.mark.parametrize("learner", ["ucb-greedy", "ucb-lp", "klucb-greedy", "ucb-exact"])
def test_regret_per_request_falls_as_the_run_grows(learner):
    per_request = [wf.run("synthetic", learner, requests=n).regret / n for n in (200, 2000, 20_000)]
    assert per_request[0] > per_request[1] > per_request[2]


def transcribed_ucb(scenario, oracle, *, spread=False, joint=False):
    """Algorithm 3, transcribed from the paper. Yields each waterfall of our run, beside its own choice."""
    buyers, prices = scenario.buyers, np.array(scenario.grid)
    models = defaultdict(lambda: {"t": 0, **{key: np.zeros((len(buyers), len(prices))) for key in "Tw"}})
    name = f"{'joint-' if joint else ''}ucb-{oracle.__name__}:spread={spread}"
    for event in wf.stream(scenario, name):
        if isinstance(event, wf.Request):
            model = models["" if joint else event.slot]
            model["t"] += 1
            if model["t"] <= model["T"].size:
                buyer, level = divmod(model["t"] - 1, len(prices))
                yield event.waterfall, (wf.Line(buyers[buyer], prices[level]),)
                continue
            radius = np.sqrt(1.5 * np.log(model["t"] - 1) / model["T"])
            scores = oracle(np.minimum(model["w"] / model["T"] + radius, 1), prices)
            is_best = scores >= scores.max(axis=1, keepdims=True) - 1e-12
            levels = is_best.argmax(axis=1)
            if oracle is greedy:  # its ties, such as 0.6 / sqrt(4) and 0.9 / sqrt(9), fall to rounding
                for line in event.waterfall:
                    buyer, level = buyers.index(line.buyer), scenario.grid.index(line.price)
                    levels[buyer] = level if is_best[buyer, level] else levels[buyer]
            order = np.argsort(-levels, kind="stable")
            yield event.waterfall, tuple(wf.Line(buyers[at], prices[levels[at]]) for at in order)
        elif isinstance(event, wf.Accept | wf.Reject):
            accepted = isinstance(event, wf.Accept)
            implied = prices <= event.price if accepted else prices >= event.price
            counted = buyers.index(event.buyer), implied if spread else prices == event.price
            model["T"][counted] += 1
            model["w"][counted] += accepted


def greedy(accept, prices):
    return accept * prices


def lp(accept, prices):
    """The smallest dual lies where two of one buyer's lines u (p - tau) cross, or one crosses 0."""
    gaps = accept[:, :, None] - accept[:, None]
    gains = (accept * prices)[:, :, None] - (accept * prices)[:, None]
    taus = np.unique(np.clip([0, *prices, *(gains[gaps > 0] / gaps[gaps > 0])], 0, None))
    duals = taus + (accept * (prices - taus[:, None, None])).max(axis=2).clip(0).sum(axis=1)
    return accept * (prices - taus[np.argmax(duals <= duals.min() + 1e-12)])


@pytest.mark.parametrize(
    ("scenario", "oracle", "options"),
    [
        ("synthetic", greedy, {}),
        ("synthetic", lp, {}),
        ("synthetic", greedy, {"spread": True}),
        ("ipinyou", greedy, {}),
        ("multi-slot", greedy, {}),
        ("multi-slot", greedy, {"joint": True}),
    ],
)
def test_each_waterfall_is_the_one_that_the_papers_algorithm_chooses(scenario, oracle, options):
    pairs = list(transcribed_ucb(wf.load_scenario(scenario).replace(requests=3000), oracle, **options))
    assert len(pairs) == 3000
    assert [pair for pair in pairs if pair[0] != pair[1]] == []


@pytest.mark.parametrize(
    ("scenario", "learner", "reward", "tolerance"),
    [
        ("synthetic", "ucb-greedy", 0.507, 0.002),
        ("synthetic", "ucb-lp", 0.453, 0.002),
        ("synthetic", "ucb-greedy:spread=true", 0.467, 0.003),
        ("synthetic", "exp2-greedy", 0.492, 0.015),
        ("ipinyou", "ucb-greedy", 0.523, 0.002),
        ("multi-slot", "ucb-greedy", 0.515, 0.003),
        ("multi-slot", "joint-ucb-greedy", 0.546, 0.003),
    ],
)
def test_long_runs_earn_their_known_mean_rewards(scenario, learner, reward, tolerance):
    """The first is the paper's figure. The others guard long runs of the choices that are checked above."""
    rewards = [wf.run(scenario, learner, seed=seed, engine="compiled").mean_reward for seed in range(12)]
    assert np.mean(rewards) == pytest.approx(reward, abs=tolerance)


@pytest.mark.parametrize(
    ("oracle", "reward"), [("greedy", 0.504778), ("lp", 0.498194), ("glop", 0.498194), ("exact", 0.517939)]
)
def test_offline_learners_play_the_oracles_waterfall(oracle, reward):
    result = wf.run("synthetic", f"offline-{oracle}", requests=10)
    assert result.optimal_reward - result.regret / 10 == pytest.approx(reward, abs=1e-6)


def test_joint_offline_serves_the_mixture_of_slots():
    slots = {"rich": {"networks": {"a": network(0.8)}}, "poor": {"weight": 2}}
    result = wf.run(market({"a": network(0.4)}, slots=slots), "joint-offline-greedy", requests=50)
    assert result.mean_reward == pytest.approx(0.4)


@pytest.mark.parametrize("family", ["ucb-{}", "exp2-{}:n0=100"])
def test_glop_and_lp_learn_alike(family):
    glop, lp = (wf.run("synthetic", family.format(oracle), requests=500) for oracle in ("glop", "lp"))
    assert (glop.revenue, glop.slots) == (lp.revenue, lp.slots)


def test_exp2_explores_for_n0_requests_and_then_never_changes():
    events = wf.stream("synthetic", "exp2-greedy:n0=50", requests=100)
    waterfalls = [event.waterfall for event in events if isinstance(event, wf.Request)]
    assert (len(set(waterfalls[:50])), len(set(waterfalls[50:]))) == (50, 1)


@pytest.mark.parametrize("learner", ["ucb-greedy", "ucb-lp", "exp2-greedy", "thompson"])
def test_results_do_not_depend_on_the_price_unit(learner):
    scenario = wf.load_scenario("synthetic").replace(requests=5000)
    networks = {
        name: {"valuation": each["valuation"] | {"scale": 330}}
        for name, each in scenario.to_dict()["networks"].items()
    }
    scaled = scenario.replace(networks=networks, prices={"max": 330})
    assert math.isclose(wf.run(scaled, learner).revenue, 330 * wf.run(scenario, learner).revenue)


def with_and_without_cache(scenario):
    cached, plain = learner_for(scenario, "ucb-greedy"), learner_for(scenario, "ucb-greedy")
    assert cached.state.cached
    plain.state = plain.state._replace(cached=False)
    return Simulation(scenario, cached), Simulation(scenario, plain)


@settings(max_examples=25)
@given(scenarios(requests=1500))
def test_greedys_cache_changes_no_choice(scenario):
    cached, plain = with_and_without_cache(scenario.replace(publisher={"max_lines": None}))
    assert list(cached.events()) == list(plain.events())


@pytest.mark.parametrize("name", ["synthetic", "ipinyou"])
def test_greedys_cache_changes_no_long_run(name):
    cached, plain = with_and_without_cache(wf.load_scenario(name).replace(requests=300_000))
    assert cached.run("compiled") == plain.run("compiled")
