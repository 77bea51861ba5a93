import random
from pathlib import Path

import pytest
import simpy

import wfstream as wf


class Sound(wf.Network):
    def answer(self, request, price, valuation):
        return max(price, valuation / 2) if price <= valuation and self.rng.random() < 0.9 else None


class Queueing(Sound):
    def __init__(self, name, rng):
        self.server = simpy.Resource(self.env)

    def answer(self, request, price, valuation):
        with self.server.request() as turn:
            yield turn
            yield self.wait(0.01)
        return super().answer(request, price, valuation)


def answering(rule):
    return type("Mine", (wf.Network,), {"answer": lambda self, *offer: rule(*offer)})


class OnceForEachRequest(Sound):
    last = None

    def answer(self, request, price, valuation):
        assert request.request != self.last
        self.last = request.request
        return super().answer(request, price, valuation)


class OneAtATime(Sound):
    def answer(self, request, price, valuation):
        self.offered = {request.request: price}
        return super().answer(request, price, valuation)

    def won(self, request, paid):
        del self.offered[request.request]


class NoArguments(Sound):
    def __init__(self):
        pass


@pytest.mark.parametrize("network", [Sound, Queueing])
@pytest.mark.filterwarnings("error")
def test_sound_networks_pass(network):
    assert wf.check_network(network) is None


@pytest.mark.parametrize(
    ("network", "fix"),
    [
        (wf.Network, "From answer"),
        (NoArguments, r"Accept \(name, rng\)"),
        (answering(lambda request, price, valuation: price <= valuation), "a number that is at least"),
        (answering(lambda request, price, valuation: valuation), "at least the price"),
        (answering(lambda request, price, valuation: price + random.random()), "from the rng"),
        (answering(lambda request, price, valuation: 1.0), "scale of prices"),
        (answering(lambda request, price, valuation: price + price / valuation), "valuation is 0"),
        (answering(lambda request, price, valuation: price + valuation / price), "at the price 0"),
        (answering(lambda request, price, valuation: price + {"default": 0}[request.slot]), "any name"),
        (OnceForEachRequest, "called twice"),
        (OneAtATime, "keep notes by request.request"),
    ],
)
def test_the_checker_names_the_likely_fix(network, fix):
    with pytest.raises(wf.NetworkError, match=f"Likely fix: .*{fix}"):
        wf.check_network(network)


def test_a_named_network_keeps_its_class_state_between_the_runs_that_are_compared():
    Path("mine.py").write_text(
        "class Mine:\n"
        "    calls = 0\n"
        "    def __init__(self, name, rng): pass\n"
        "    def answer(self, request, price, valuation):\n"
        "        Mine.calls += 1\n"
        "        return price + Mine.calls\n"
    )
    with pytest.raises(wf.NetworkError, match="no state on the class"):
        wf.check_network("mine.py:Mine")


def test_an_object_is_refused_and_never_buying_is_a_warning():
    with pytest.raises(wf.NetworkError, match="Pass the class"):
        wf.check_network(Sound("a", None))
    with pytest.warns(UserWarning, match="never accepted or bid"):
        wf.check_network(answering(lambda *offer: None))
