"""Features of requests, and the cycle of demand."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import wfstream as wf
from tests.markets import market, network

COUNTRY = {"values": ["US", "DE", "IN"], "weights": [5, 3, 2], "scales": [2, 1, 0.25]}
WHOLE = network(1.0, bid_share=1)  # its reward is its valuation


def requests_and_rewards(scenario):
    events = list(wf.stream(scenario))
    requests = [event for event in events if isinstance(event, wf.Request)]
    return requests, [event.reward for event in events if isinstance(event, wf.Sold)]


@pytest.mark.parametrize(("name", "effect", "scales"), [("a", 0.5, [2, 1, 0.25]), ("b", -0.2, [3, 0.5, 1])])
def test_the_scales_of_features_and_the_cycle_multiply(name, effect, scales):
    features = {
        "country": COUNTRY | {"networks": {"b": [3, 0.5, 1]}},
        "history": {"effect": 0.5, "networks": {"b": -0.2}},
    }
    traffic = {"cycle": {"requests": 40, "amplitude": 0.3}}
    scenario = market({"a": WHOLE, "b": WHOLE}, [(name, 0)], requests=100, features=features, traffic=traffic)
    requests, rewards = requests_and_rewards(scenario)
    expected = [
        scales[COUNTRY["values"].index(each.features["country"])]
        * math.exp(effect * each.features["history"])
        * math.exp(0.3 * math.sin(2 * math.pi * each.request / 40))
        for each in requests
    ]
    assert rewards == pytest.approx(expected, rel=1e-10)


def test_features_have_their_distributions_and_are_independent():
    features = {"country": COUNTRY, "twin": COUNTRY, "x": {}}
    scenario = market({"a": WHOLE}, requests=10_000, features=features, slots={"top": {}, "side": {}})
    requests, _ = requests_and_rewards(scenario)
    counts = Counter((each.features["country"], each.features["twin"], each.slot) for each in requests)
    share = dict(zip(COUNTRY["values"], [0.5, 0.3, 0.2], strict=True))
    expected = [10_000 * share[country] * share[twin] / 2 for country, twin, _ in counts]
    assert stats.chisquare(list(counts.values()), expected).pvalue > 0.01
    assert stats.kstest([each.features["x"] for each in requests], "norm").pvalue > 0.01


def test_a_number_makes_a_lognormal_valuation_wider():
    lognormal = {"valuation": {"kind": "lognormal", "median": 1, "sigma": 0.3}}
    scenario = market({"a": lognormal}, [("a", 1.5)], requests=200_000, features={"x": {"effect": 0.4}})
    assert wf.run(scenario, engine="compiled").fill_rate == pytest.approx(
        stats.norm.sf(np.log(1.5) / 0.5), abs=0.003
    )


def test_a_learner_is_told_the_features_but_not_their_scales_or_the_cycle():
    seen = []

    class Curious(wf.Learner):
        def propose(self, request):
            seen.append((self.setting.features, dict(request.features)))
            request.features.clear()
            return []

    scenario = market({"a": WHOLE}, features={"country": COUNTRY, "x": {"effect": 1}})
    [request] = [event for event in wf.stream(scenario, Curious) if isinstance(event, wf.Request)]
    assert seen == [({"country": ("US", "DE", "IN"), "x": None}, request.features)]
    assert set(request.features) == {"country", "x"}
    assert request in {request}


@pytest.mark.parametrize(
    ("feature", "place", "cause"),
    [
        ({"values": []}, "values", "no values"),
        ({"values": ["a", "a"]}, "values", "listed twice"),
        ({"values": ["a", "b"], "scales": [1]}, "scales", "not a list of 2"),
        ({"values": ["a"], "weights": [0]}, "weights", "every weight"),
        ({"values": ["a"], "effect": 1}, "effect", "no effect"),
        ({"values": ["a"], "networks": {"a": 2}}, "networks.a", "not a list of 1"),
        ({"scales": [1]}, "scales", "takes no list"),
        ({"networks": {"b": 1}}, "networks.b", "unknown network"),
        ({"effect": -11}, "effect", "outside the limits"),
    ],
)
def test_a_bad_feature_is_refused_at_its_key(feature, place, cause):
    with pytest.raises(wf.InputError, match=cause) as error:
        market({"a": WHOLE}, features={"f": feature})
    assert error.value.place == f"features.f.{place}"


def test_what_a_reader_writes_into_one_request_reaches_no_other():
    class Scribbler(wf.Learner):
        def propose(self, request):
            return ()

        def observe(self, event):
            scribble(event)

    def scribble(event):
        if isinstance(event, wf.Request):
            assert event.features == {}
            event.features["seen"] = 1.0
        return isinstance(event, wf.Request)

    assert sum(map(scribble, wf.stream("synthetic", Scribbler, requests=5))) == 5
