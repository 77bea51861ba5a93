"""Seeded simulations through `compare`. `python -m tests.benchcheckpoints.coverage` runs more, and longer."""

import numpy as np
import pytest
from scipy import stats

import wfstream as wf
from tests.markets import market, network

# A uniform valuation accepts p with chance 1 - p, so a line at p earns p (1 - p).
MARKET = market({name: network() for name in "abc"}, requests=200)
BASE = "fixed:lines=a@0.3"
BETTER = "fixed:lines=a@0.5"
LIFT = 0.25 / 0.21 - 1
EQUALS = [f"fixed:lines={name}@0.5" for name in "abc"]


def trials(count, learners, **options):
    return [wf.compare(MARKET, learners, seed=seed, jobs=1, **options) for seed in range(count)]


def holds(interval, value):
    return interval is None or interval[0] <= value <= interval[1]


def plausible(events, count, rate):
    return stats.binomtest(events, count, rate).pvalue > 0.01


def test_intervals_from_three_replicates_cover_the_truth_95_times_in_100():
    results = [each.learners[1] for each in trials(200, [BASE, BETTER], replicates=3, requests=1000)]
    assert all(each.lift_ci for each in results)
    assert plausible(sum(holds(each.lift_ci, LIFT) for each in results), 200, 0.95)
    assert plausible(sum(holds(each.mean_reward_ci, 0.25) for each in results), 200, 0.95)


def test_the_verdict_on_three_equal_learners_allows_for_all_their_pairs():
    results = trials(100, EQUALS, replicates=2)
    alarms = sum(each.winner is not None or "clearly behind" in each.verdict for each in results)
    assert alarms <= stats.binom.ppf(0.99, 100, 0.05)
    unadjusted = sum(not all(holds(one.lift_ci, 0) for one in each.learners) for each in results)
    assert alarms < unadjusted


def test_two_copies_of_a_learner_earn_the_same_when_paired():
    result = wf.compare("synthetic", ["ucb-greedy"] * 2, requests=500, replicates=3)
    assert (result.winner, result.learners[1].lift, result.learners[1].lift_ci) == (None, 0, (0, 0))
    assert [each.label for each in result.learners] == ["ucb-greedy #1", "ucb-greedy #2"]
    assert "exactly the same" in result.verdict


def test_two_copies_in_a_split_get_other_traffic_and_seldom_look_different_at_any_time():
    results = trials(100, [BETTER] * 2, split=[50, 50], requests=10_000)
    lifts = [each.learners[1].curves.lift for each in results]
    assert all(lift.mean[-1] != 0 for lift in lifts)
    assert np.mean([np.any((lift.low > 0) | (lift.high < 0)) for lift in lifts]) <= 0.05
    assert np.mean([each.winner is not None for each in results]) <= 0.05


def test_two_copies_that_settle_on_different_waterfalls_by_chance_are_not_declared_different():
    results = [
        wf.compare("synthetic", ["exp2-greedy"] * 2, split=[1, 1], requests=20_000, seed=seed, jobs=1)
        for seed in range(20)
    ]
    assert sum(abs(each.learners[1].lift) > 0.03 for each in results) >= 4  # far beyond the demand's noise
    assert sum(each.winner is not None for each in results) <= 1


def test_a_sequence_over_unequal_shares_holds_the_lift_at_all_times_and_still_finds_the_winner():
    results = trials(60, [BASE, BETTER, "fixed:lines=a@0.9"], split=[70, 20, 10], requests=30_000)
    lifts = [each.learners[1].curves.lift for each in results]
    assert np.mean([np.any((lift.low > LIFT) | (lift.high < LIFT)) for lift in lifts]) <= 0.05
    assert all(each.winner == BETTER and 1000 < each.clear_after <= 30_000 for each in results)


def test_a_small_arm_that_has_missed_the_rare_sales_is_not_declared_behind():
    rare = market({"a": network(1.0, bid_rate=0.002)}, [("a", 1.0)], requests=30_000)
    results = [wf.compare(rare, ["fixed"] * 2, split=[98, 2], seed=seed) for seed in range(30)]
    assert any(each.learners[1].mean_reward == 0 for each in results)
    assert not any(each.winner for each in results)


def test_the_lift_interval_ends_where_a_paired_t_test_starts_to_reject():
    base, better = wf.compare(MARKET, [BASE, BETTER], replicates=5).learners
    for end in better.lift_ci:
        test = stats.ttest_rel(better.replicate_rewards, (1 + end) * base.replicate_rewards)
        assert test.pvalue == pytest.approx(0.05)


def test_a_test_stopped_when_the_winner_became_clear_says_so_and_one_stopped_earlier_does_not():
    def split(requests):
        return wf.compare(MARKET, [BASE, BETTER], split=[1, 1], requests=requests)

    whole = split(20_000)
    checkpoints = whole.learners[0].curves.requests
    assert f"clear after {whole.clear_after:,} requests" in whole.verdict
    assert split(whole.clear_after).winner == BETTER
    assert split(int(checkpoints[checkpoints < whole.clear_after][-1])).winner is None


def test_several_streams_allow_for_a_learner_that_settles_by_chance():
    class SettlesAtRandom(wf.Learner):
        price = None

        def propose(self, request):
            if self.price is None:  # so the first request that it is given decides
                self.price = 0.1 + request.request % 5 / 5
            return [wf.Line("a", self.price)]

    sure = market({"a": network(1.0)}, requests=1500)
    results = [wf.compare(sure, [SettlesAtRandom] * 2, split=[1, 1], replicates=n, jobs=1) for n in (1, 8)]
    assert [each.winner is None for each in results] == [False, True]


def test_several_streams_are_pooled_and_timed_one_by_one():
    one, many = (
        wf.compare(MARKET, [BASE, BETTER], split=[1, 1], requests=9000, replicates=n) for n in (1, 9)
    )
    assert np.ptp(many.learners[1].lift_ci) < np.ptp(one.learners[1].lift_ci) / 2
    assert "9 of the 9 streams" in many.verdict
    assert many.clear_after <= 9000
