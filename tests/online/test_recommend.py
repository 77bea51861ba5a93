import shutil
from pathlib import Path

import numpy as np
import pytest

import wfstream as wf
from tests.online.test_learn import write
from wfstream.online.counts import CallCounts
from wfstream.online.estimate import pooled_counts

PRICES = [1, 2, 3, 4, 5, 6, 8]
OUTLINE = {"prices": PRICES, "networks": {"a": {}}, "publisher": {"max_lines_per_buyer": 2}}
CASE = Path(__file__).parents[3] / "shared" / "cases" / "events"


def played(prices, count=3000, high=10, share=0, first=0, **fields):
    """Offer these prices in turn to a buyer whose valuations are uniform up to `high`."""
    events = []
    for request, valuation in enumerate(np.random.default_rng(first).uniform(0, high, count).tolist(), first):
        for price in prices:
            call = {"request": request, "buyer": "a", "price": price, **fields}
            events.append({"event": "offer", **call})
            if valuation >= price:
                events.append({"event": "accept", "reward": max(price, share * valuation), **call})
                break
            events.append({"event": "reject", **call})
    return events


def true_reward(waterfall, high=10, share=0):
    valuations = (np.arange(10_000) + 0.5) * high / 10_000
    sells = [valuations >= line.price for line in waterfall]
    return np.select(sells, [np.maximum(line.price, share * valuations) for line in waterfall]).mean()


def lines(*prices):
    return tuple(wf.Line("a", price) for price in prices)


def advised(events, scenario=OUTLINE, **options):
    return wf.learn(write("log.jsonl", events), scenario=scenario, **options).slots["default"]


def test_a_cheap_waterfall_gains_from_untried_prices_within_the_interval():
    slot = advised(played([2, 1]))
    lift = true_reward(slot.waterfall) / true_reward(lines(2, 1)) - 1
    assert (slot.source, slot.logged) == ("estimate", lines(2, 1))
    assert slot.untried[0].price > 2
    assert lift > 0.3
    assert slot.lift_ci[0] < lift < slot.lift_ci[1]


@pytest.mark.parametrize(("prices", "high", "share"), [([4, 2], 6, 0), ([3, 1], 4.2, 0), ([2, 1], 10, 1)])
def test_a_waterfall_that_is_near_the_best_is_not_made_worse(prices, high, share):
    slot = advised(played(prices, high=high, share=share))
    assert true_reward(slot.waterfall, high, share) >= 0.99 * true_reward(lines(*prices), high, share)
    assert slot.lift < 0.05


@pytest.mark.skipif(not CASE.exists(), reason="needs the shared cases")
def test_the_log_on_which_the_learner_alone_loses():
    result = wf.learn(CASE / "fixed-waterfall.jsonl.gz", scenario=CASE / "fixed-waterfall.toml")
    video = {"valuation": {"kind": "lognormal", "median": 4.48, "sigma": 0.6}, "bid_rate": 0.6}
    agency = {"valuation": {"kind": "uniform", "low": 0, "high": 6}}
    truth = wf.load_scenario(CASE / "fixed-waterfall.toml").replace(
        networks={"video": video, "agency": agency}
    )
    for slot in result.slots.values():
        before, after = (
            wf.run(truth.replace(waterfall=waterfall), "fixed", engine="compiled").mean_reward
            for waterfall in (slot.logged, slot.waterfall)
        )
        assert after >= before


def test_too_short_a_log_keeps_its_waterfall():
    slot = advised(played([6, 1], count=30))
    assert (slot.waterfall, slot.source, slot.lift) == (lines(6, 1), "log", None)


def test_the_latest_waterfall_is_the_logged_one_and_earlier_ones_still_count():
    advised(played([6, 3]), state="state.json")
    slot = advised(played([2, 1], first=3000), state="state.json")
    lift = true_reward(slot.waterfall) / true_reward(lines(2, 1)) - 1
    assert slot.logged == lines(2, 1)
    assert lift > 0.7
    assert slot.lift == pytest.approx(lift, abs=0.1)
    assert advised([], scenario=None, state="state.json") == slot


def test_a_dropped_last_line_leaves_the_logged_waterfall():
    assert advised(played([6, 3], count=500) + played([6], first=500)).logged == lines(6)


def test_a_released_state_goes_on_with_caution():
    state = shutil.copy(Path(__file__).parents[1] / "fixtures" / "format-1" / "thompson.json", "state.json")
    log = write("log.jsonl", played([5, 2], high=7.5, first=100, buyer="video", slot="home"))
    slots = wf.learn(log, state=state).slots
    assert slots["home"].source != "learner"
    assert (slots["checkout"].source, slots["checkout"].lift) == ("learner", None)


def test_a_learner_whose_proposals_are_played_goes_on_proposing():
    wf.run("synthetic", "thompson", requests=300, log="run.jsonl")
    assert wf.learn("run.jsonl").slots["default"].source == "learner"


def test_another_learner_gives_its_own_proposal_with_its_lift():
    slot = advised(played([6, 3]), learner="fixed:lines=a@3")
    assert (slot.waterfall, slot.source) == (lines(3), "learner")
    assert slot.lift == pytest.approx(2.1 / 3.3 - 1, abs=0.02)


def test_lifts_allow_for_bids_fees_timeouts_and_payments():
    latency = {"kind": "exponential", "mean": 0.5}
    uniform = {"valuation": {"kind": "uniform", "low": 0, "high": 10}, "latency": latency}
    scenario = wf.load_scenario(
        {
            "prices": PRICES,
            "waterfall": [*lines(6, 3), wf.Line("b", 2)],
            "publisher": {"max_lines_per_buyer": 2, "offer_timeout": 0.8},
            "traffic": {"patience": {"kind": "exponential", "mean": 4}},
            "networks": {
                "a": uniform | {"fee": 0.2, "show_rate": 0.8},
                "b": uniform | {"bid_share": 0.6},
                "x": uniform | {"role": "bidder", "bid_rate": 0.4, "fee": 0.1},
            },
        }
    )
    wf.run(scenario, "fixed", requests=4000, log="run.jsonl")
    other = "fixed:lines=a@3"
    before, after = (wf.run(scenario, name, engine="compiled").mean_reward for name in ("fixed", other))
    assert wf.learn("run.jsonl", learner=other).lift == pytest.approx(after / before - 1, abs=0.02)


def test_answers_under_different_waterfalls_are_pooled():
    calls = {
        ("a", 6, np.inf): CallCounts(accepts=400, rejects=600),
        ("a", 3, 6): CallCounts(accepts=300, rejects=300),
        ("a", 3, np.inf): CallCounts(accepts=700, rejects=300),
    }
    assert np.allclose(pooled_counts(calls), [[6, 3], [1000, 1200], [400, 600]])


def two_countries():
    """Valuations reach 10 in one country and 3 in the other. The other features mean nothing."""
    events = played([5, 1], features={"country": "US"}) + played(
        [5, 1], high=3, first=3000, features={"country": "IN"}
    )
    events.sort(key=lambda event: (event["request"] % 3000, event["request"]))
    for event in events:
        event["features"] = event["features"] | {
            "os": f"os{event['request'] % 3}",
            "user": f"u{event['request'] % 997}",
        }
    return events


def test_each_main_segment_gets_its_own_waterfall(cli):
    wf.save_scenario(
        wf.load_scenario(OUTLINE | {"networks": {"a": {"valuation": {"kind": "fixed", "value": 1}}}}),
        "s.toml",
    )
    log = write("log.jsonl", two_countries())
    segments = cli("learn", log, "--scenario", "s.toml", "--json").json["slots"]["default"]["segments"]
    assert [(each["features"], each["share"]) for each in segments] == [
        ({"country": "US"}, 0.5),
        ({"country": "IN"}, 0.5),
    ]
    for segment, high in zip(segments, (10, 3), strict=True):
        waterfall = [wf.Line(**line) for line in segment["waterfall"]]
        assert true_reward(waterfall, high) >= true_reward(lines(5, 1), high)
    assert segments[0]["waterfall"] != segments[1]["waterfall"]
    assert "for country = IN (50% of them)" in cli("learn", log, "--scenario", "s.toml").out


@pytest.mark.parametrize("features", [{}, {"country": {"values": ["US", "IN"]}}])
def test_the_restored_default_learner_uses_the_listed_features_and_needs_none(features):
    events = two_countries()[:3000] + played([5, 1], count=50, first=6000)
    log = write("log.jsonl", events)
    result = wf.learn(log, scenario=OUTLINE | {"features": features}, state="state.json")
    learner = wf.load_learner("state.json")
    rich, poor, unseen, missing = (
        learner.propose(wf.Request(0, 0, "default", (), each))
        for each in ({"country": "US"}, {"country": "IN"}, {"country": "DE"}, {})
    )
    assert unseen
    assert missing
    assert (rich[0].price > poor[0].price) == bool(features)
    assert any("differs by 'country'" in each for each in result.assumptions) != bool(features)


def test_segments_resume_from_a_state():
    events = two_countries()
    advised(events[:9001], state="state.json")
    assert advised(events[9001:], state="state.json") == advised(events)


def test_a_scenario_needs_no_valuations_and_the_lift_is_printed(cli):
    Path("s.toml").write_text(f"prices = {PRICES}\n[publisher]\nmax_lines_per_buyer = 2\n[networks.a]\n")
    log = write("log.jsonl", played([2, 1]))
    result = cli("learn", log, "--scenario", "s.toml", "--json").json
    assert result["lift_ci"] == result["slots"]["default"]["lift_ci"]
    assert f"{result['lift']:+.1%} (95% interval" in " ".join(
        cli("learn", log, "--scenario", "s.toml").out.split()
    )
    assert "needs the true demand" in cli("learn", log, "--scenario", "s.toml", "-l", "offline-best").err


class ByCountry(wf.Learner):
    """Offers the price that was last accepted in the request's country."""

    def __init__(self, setting, rng):
        super().__init__(setting, rng)
        self.prices = {}

    def propose(self, request):
        self.country = request.features["country"]
        return lines(self.prices.get(self.country, 0))

    def observe(self, event):
        if isinstance(event, wf.Accept):
            self.prices[self.country] = event.price

    def get_state(self):
        return self.prices

    def set_state(self, state):
        self.prices = state


@pytest.mark.parametrize("scenario", [OUTLINE, None])
def test_a_restored_learner_answers_for_one_request(scenario):
    events = played([5], 9, features={"country": "US"}) + played([1], 9, first=9, features={"country": "IN"})
    advised(events, scenario, learner=ByCountry, state="state.json")
    saved = Path("state.json").read_bytes()
    learner = wf.load_learner("state.json", learner=ByCountry)
    answers = [learner.propose(wf.Request(0, 0, "default", (), {"country": name})) for name in ("US", "IN")]
    assert answers == [lines(5), lines(1)]
    assert Path("state.json").read_bytes() == saved
    with pytest.raises(wf.InputError, match="a file cannot name code"):
        wf.load_learner("state.json")


def test_a_missing_state_is_named():
    with pytest.raises(wf.InputError, match="no such file"):
        wf.load_learner("none.json")


def test_a_fill_that_another_line_beat_is_not_taken_for_an_ad_that_was_not_shown():
    """Both lines are called side by side, as Bidon may do, and the dearer one wins."""
    events = []
    for request, values in enumerate(np.random.default_rng(0).uniform(0, 10, (2000, 2)).tolist()):
        calls = [
            {"request": request, "buyer": buyer, "price": price} for buyer, price in (("a", 5), ("b", 2))
        ]
        fills = [call for call, value in zip(calls, values, strict=True) if value >= call["price"]]
        events += [{"event": "accept" if call in fills else "reject", **call} for call in calls]
        events.append({"event": "sold", **fills[0]} if fills else {"event": "unsold", "request": request})
    events.insert(0, {"event": "unsold", "request": -1})  # so that no accept passes for a sale
    slot = advised(events, {"prices": [2, 5], "networks": {"a": {}, "b": {}}}, learner="fixed:lines=a@5")
    assert slot.lift == pytest.approx(0.5 * 5 / (0.5 * 5 + 0.5 * 0.8 * 2) - 1, abs=0.02)


def test_a_stored_state_keeps_its_counts_segments_and_open_request():
    """It was saved after 220 requests from each country under `lines(4, 2)`, and one more refusal of 4."""
    state = shutil.copy(Path(__file__).parents[1] / "fixtures" / "learned-1" / "state.json", "state.json")
    result = wf.learn(
        write("log.jsonl", [{"event": "accept", "request": 5000, "buyer": "a", "price": 2}]), state=state
    )
    slot = result.slots["default"]
    assert (result.requests, slot.logged) == (441, lines(4, 2))
    shares = {segment.features.get("country"): 441 * segment.share for segment in slot.segments}
    assert shares == pytest.approx({"US": 220, "IN": 220, None: 1})
    assert slot.segments[-1].logged == lines(4, 2)


def test_without_a_scenario_a_winner_that_had_no_offer_is_a_bidder():
    sale = {"event": "sold", "request": 0, "buyer": "gavel", "price": 3}
    log = write("log.jsonl", [{"event": "reject", "request": 0, "buyer": "a", "price": 4}, sale])
    assert wf.learn(log, learner="ucb-greedy").slots["default"].waterfall == lines(4)
