import random
from typing import ClassVar

import pytest

import wfstream as wf


class Flat(wf.Learner):
    def propose(self, request):
        return [wf.Line(buyer, self.setting.prices[1]) for buyer in self.setting.buyers][:2]


@pytest.mark.parametrize(
    "learner",
    ["ucb-greedy", "joint-ucb-lp", "klucb-greedy", "exp2-greedy:n0=700", "offline-best", "thompson", Flat],
)
@pytest.mark.filterwarnings("error")
def test_sound_learners_pass_the_contract(learner):
    assert wf.check_learner(learner) is None


class GlobalRandom(Flat):
    def propose(self, request):
        return [wf.Line(self.setting.buyers[0], random.random())]


class OwnNames(Flat):
    def propose(self, request):
        return [wf.Line("high", 0.5)]


class OneAtATime(Flat):
    def observe(self, event):
        if isinstance(event, wf.Request):
            self.current = {event.request: 0}
        self.current[event.request] += 1


class OnlyCategories(Flat):
    def propose(self, request):
        self.segment = "/".join(request.features.values())
        return super().propose(request)


class FloorsAsLines(Flat):
    def propose(self, request):
        return [wf.Line(bidder, price) for bidder in self.setting.floor_bidders for price in (0.6, 0.3)]


class Forgetful(Flat):
    met = 0

    def propose(self, request):
        self.met += 1
        return [wf.Line(self.setting.buyers[0], 1 / self.met)]

    def get_state(self):
        return {}

    def set_state(self, state):
        pass


class SharedState(Flat):
    seen: ClassVar = []

    def propose(self, request):
        self.seen.append(request)
        return [wf.Line(self.setting.buyers[0], 1 / len(self.seen))]


@pytest.mark.parametrize(
    ("learner", "fix"),
    [
        (GlobalRandom, "from the rng"),
        (SharedState, "no state on the class"),
        (OwnNames, "Take buyers and prices from setting"),
        (OneAtATime, "keep notes by event.request"),
        (OnlyCategories, "text or a number"),
        (FloorsAsLines, "one line for each of setting.bidders"),
        (Forgetful, "have get_state return all"),
        (wf.Learner, "return a list of Line"),
    ],
)
def test_the_checker_names_the_likely_fix(learner, fix):
    with pytest.raises(wf.LearnerError, match=f"Likely fix: .*{fix}"):
        wf.check_learner(learner)
