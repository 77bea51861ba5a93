import subprocess
import sys
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import assume, given, settings

import wfstream as wf
from tests.markets import market, network
from tests.strategies import scenarios
from wfstream.gym import ENVIRONMENT_ID
from wfstream.waterfall import find_fault

LIFELIKE = wf.load_scenario("lifelike").replace(requests=40, traffic={"rate": None})


class EveryOther(wf.Network):
    def answer(self, request, price, valuation):
        yield self.wait(0.1)
        return price if request.request % 2 else None


def playing(waterfall):
    return type("Playing", (wf.Learner,), {"propose": lambda self, request: waterfall})


def rewards_of(events):
    return [
        getattr(each, "reward", 0.0)
        for each in events
        if isinstance(each, wf.Sold | wf.Unsold | wf.Abandoned)
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", ["synthetic", "multi-slot", "aggregated", LIFELIKE], ids=range(4))
def test_gymnasiums_checker_passes_without_a_warning(scenario):
    check_env(wf.make_env(wf.load_scenario(scenario).replace(traffic={"rate": None}), requests=50))


@settings(max_examples=40)
@given(scenarios(overlap=False, requests=30))
def test_any_action_is_valid_and_earns_what_a_run_does(scenario):
    assume(scenario.buyers)
    env = wf.make_env(scenario)
    env.action_space.seed(scenario.seed)
    action = env.action_space.sample()
    waterfall = env.waterfall_of(action)
    assert find_fault(waterfall, scenario) is None
    assert env.waterfall_of(env.action_of(waterfall)) == waterfall
    threads = threading.active_count()
    env.reset(seed=7)
    steps = [env.step(action) for _ in range(scenario.requests)]
    assert [step[1] for step in steps] == rewards_of(wf.stream(scenario, playing(waterfall), seed=7))
    assert [step[3] for step in steps] == [False] * (scenario.requests - 1) + [True]
    assert all(step[0] in env.observation_space for step in steps)
    assert threading.active_count() <= threads


def test_an_observation_has_the_last_requests_answers_and_bids():
    networks = {
        "slow": network(1, after=9),
        "low": network(0.2, after=1),
        "high": network(0.8),
        "bids": network(0.1, role="bidder"),
    }
    env = wf.make_env(market(networks, requests=2, publisher={"offer_timeout": 2}))
    assert not env.reset(seed=1)[0]["answers"].any()
    action = env.action_of([wf.Line("slow", 0.9), wf.Line("low", 0.5), wf.Line("high", 0.7)])
    observation, reward, _, _, info = env.step(action)
    answers = {
        (buyer, level): observation["answers"][buyer, level]
        for buyer, level in np.argwhere(observation["answers"])
    }
    assert answers == {(0, 9): 3, (1, 5): 1, (2, 7): 2}
    assert (observation["bids"].tolist(), reward, info["seconds"]) == ([0.1], 0.7, 3)


def test_an_observation_has_the_next_requests_slot_and_features():
    scenario = LIFELIKE.replace(slots={"top": {"weight": 1}, "side": {"weight": 1}})
    env = wf.make_env(scenario)
    observation, info = env.reset()
    for event in wf.stream(scenario, playing([]), seed=info["seed"]):
        if isinstance(event, wf.Request):
            assert scenario.slot_names[observation["slot"]] == event.slot
            for name, seen in observation["features"].items():
                values = scenario.features[name].values
                assert (values[seen] if values else seen[0]) == event.features[name]
            observation = env.step(env.action_of([]))[0]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_of([]))


def test_a_users_network_answers():
    env = wf.make_env("synthetic", requests=4, networks={"high": EveryOther})
    env.reset(seed=1)
    assert [env.step(env.action_of([wf.Line("high", 1)]))[1] for _ in range(4)] == [0, 1, 0, 1]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_each_of_a_vector_of_environments_meets_its_own_seed(mode):
    waterfall = [wf.Line(LIFELIKE.buyers[0], LIFELIKE.grid[5])]
    action = wf.make_env(LIFELIKE).action_of(waterfall)
    envs = gymnasium.make_vec(ENVIRONMENT_ID, 2, mode, scenario=LIFELIKE)
    envs.reset(seed=3)
    rewards = np.array([envs.step(np.stack([action, action]))[1] for _ in range(LIFELIKE.requests + 2)])
    envs.close()
    for column, seed in zip(rewards.T.tolist(), (3, 4), strict=True):
        assert column[:-2] == rewards_of(wf.stream(LIFELIKE, playing(waterfall), seed=seed))


@pytest.mark.parametrize(
    ("imports", "name"),
    [("gymnasium, wfstream", ENVIRONMENT_ID), ("gymnasium", f"wfstream.gym:{ENVIRONMENT_ID}")],
)
def test_gymnasium_makes_it_by_name(imports, name):
    code = f"import {imports}; print(gymnasium.make({name!r}, scenario='synthetic').action_space.shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(8,)\n"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda env: wf.make_env(LIFELIKE.replace(traffic={"rate": 5})), "requests overlap"),
        (lambda env: wf.make_env(market({"a": network(role="bidder")})), "nothing to choose"),
        (lambda env: env.action_of([wf.Line("high", 0.55)]), "not on the grid"),
        (lambda env: env.action_of([wf.Line("hihg", 0.5)]), "Did you mean 'high'"),
        (lambda env: env.action_of([("high", 0.5)]), "not a waterfall"),
        (lambda env: env.action_of(wf.Line("high", 0.5)), "not a waterfall"),
        (lambda env: env.action_of(iter([wf.Line("high", 0.5)])), "not a waterfall"),
        (lambda env: env.waterfall_of([9] * 8), "not in the action space"),
    ],
)
def test_a_mistake_gets_one_clear_error(mistake, message):
    with pytest.raises(wf.InputError, match=message):
        mistake(wf.make_env("synthetic"))


def test_without_gymnasium_it_says_what_to_install(monkeypatch):
    make_env = wf.make_env
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(wf.InputError, match='extra "gym"'):
        make_env("synthetic")
