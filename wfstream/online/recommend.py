"""Chooses the waterfall to play next in each slot and segment: the learner's proposal, or a cautious one.

A learner corrects its mistakes by seeing its proposals played. Where they are not, nothing corrects them.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.registry import DEFAULT_LEARNER
from wfstream.online.caution import Appraisal, obstacle_to_estimate
from wfstream.online.counts import Counts, total_of
from wfstream.online.driver import LearnerDriver
from wfstream.online.logged import logged_waterfalls
from wfstream.online.results import LearnResult, NextWaterfall, Segment
from wfstream.online.segments import SegmentedCounts
from wfstream.waterfall import Waterfall, find_fault

_VALUED_PROPOSALS = 20  # of the busiest slots and segments, as each takes a part of a second
_STALE_GROWTH = 0.05  # in the requests, after which a followed log's estimate is made again

_NO_OFFERS = "No line has been offered, so this is only the learner's guess."
_FLOORS_ELSEWHERE = "`advise` chooses floors for bidders with caution, and estimates their lift."
_NOT_SURE = "No change is sure enough to gain. Try some new prices on a share of the requests."
_NOT_VALUED = "A learner's own proposal gets a lift only in the busiest slots, once the log has ended."


class _Group(NamedTuple):
    """A `_Group` is all of a slot's requests, or with `values` a segment of them."""

    slot: str
    values: dict[str, str] | None
    counts: Counts


class _Choice(NamedTuple):
    recommended: NextWaterfall
    requests: float  # on which it rests
    logged_reward: float = 0.0  # of a request, if that was estimated


class Recommender:
    """A `Recommender` turns what a driver has seen so far into a `LearnResult`, as often as it is asked."""

    def __init__(self, driver: LearnerDriver) -> None:
        self.driver = driver
        self._setting = driver.learner.setting
        self._estimates: dict[tuple[str, str], _Choice] = {}  # the latest, by slot and segment

    def result(self, *, is_final: bool) -> LearnResult:
        """Recommend for every slot. Unless this `is_final`, estimates that are nearly up to date will do."""
        groups = self._groups()
        # A user's learner may need every feature, so it is asked about a request that it has seen.
        is_ours = isinstance(self.driver.learner, BuiltinLearner)
        proposals = self.driver.proposals(
            [(group.slot, (group.values or {}) if is_ours else group.counts.features) for group in groups]
        )
        valued = heapq.nlargest(
            _VALUED_PROPOSALS if is_final else 0, range(len(groups)), lambda at: groups[at].counts.requests
        )
        if is_final:
            self._estimates.clear()

        wholes: dict[str, _Choice] = {}
        segments: dict[str, list[Segment]] = {slot: [] for slot in self._setting.slots}
        for at, (group, proposal) in enumerate(zip(groups, proposals, strict=True)):
            choice = self._choose(group, proposal, is_valued=at in valued)
            if group.values is None:
                wholes[group.slot] = choice
            else:
                fields = {
                    key: value for key, value in asdict(choice.recommended).items() if key != "segments"
                }
                share = group.counts.requests / wholes[group.slot].requests
                segments[group.slot].append(Segment(features=group.values, share=share, **fields))

        lift, lift_ci = _overall_lift(list(wholes.values()))
        return LearnResult(
            learner=self.driver.learner.name,
            requests=self.driver.counts.requests,
            answers=self.driver.counts.answers,
            off_grid=self.driver.counts.off_grid,
            cut_short=False,
            interrupted=False,
            slots={
                slot: replace(whole.recommended, segments=tuple(segments[slot]))
                for slot, whole in wholes.items()
            },
            lift=lift,
            lift_ci=lift_ci,
            _floor_bidders=self._setting.floor_bidders,
        )

    def _groups(self) -> list[_Group]:
        """List each slot, followed by its segments."""
        groups = []
        for slot in self._setting.slots:
            slot_counts = self.driver.tally.slots.get(slot, SegmentedCounts())
            groups.append(_Group(slot, None, total_of(slot_counts.cells.values())))
            groups += [_Group(slot, values, counts) for values, counts in slot_counts.segments()]
        return groups

    def _is_cautious(self) -> bool:
        """Say whether to overrule the learner. Whoever names another wants to see its own proposal."""
        name = self.driver.learner.name.removeprefix("joint-").partition(":")[0]
        return name == DEFAULT_LEARNER and not self.driver.tally.proposals_are_played

    def _choose(self, group: _Group, proposal: Waterfall, *, is_valued: bool) -> _Choice:
        counts = group.counts
        logged = logged_waterfalls(counts.beginnings)
        if not any(logged):
            has_bids = bool(counts.best_bids.bins)
            reason = f"{_NO_OFFERS} {_FLOORS_ELSEWHERE}" if has_bids else _NO_OFFERS
            return _Choice(self._described(group, proposal, reason=reason), counts.requests)
        commonest = self._with_floors(group, next(iter(logged)))
        obstacle = obstacle_to_estimate(counts)
        if self._is_cautious() and not obstacle:
            choice = self._recent_estimate(group, logged)
        elif self._is_cautious() and not find_fault(commonest, self._setting):
            choice = _Choice(
                self._described(group, commonest, source="log", reason=obstacle), counts.requests
            )
        elif obstacle or not is_valued:
            choice = _Choice(
                self._described(group, proposal, reason=obstacle or _NOT_VALUED), counts.requests
            )
        else:
            choice = self._valued_proposal(group, logged, proposal)
        return choice._replace(
            recommended=replace(choice.recommended, logged=commonest), requests=counts.requests
        )

    def _recent_estimate(self, group: _Group, logged: dict[Waterfall, float]) -> _Choice:
        key = (group.slot, str(group.values))
        earlier = self._estimates.get(key)
        if earlier is None or abs(group.counts.requests / earlier.requests - 1) > _STALE_GROWTH:
            self._estimates[key] = self._cautious_choice(group, logged)
        return self._estimates[key]

    def _cautious_choice(self, group: _Group, logged: dict[Waterfall, float]) -> _Choice:
        appraisal = Appraisal(group.counts, logged, self._setting, ())
        lines = appraisal.safe_choice()
        if lines is None:
            lines = next(each for each in logged if not find_fault(each, self._setting))
            chosen = self._described(group, self._with_floors(group, lines), source="log", reason=_NOT_SURE)
        else:
            chosen = self._described(group, self._with_floors(group, lines), source="estimate")
        return _with_lift(chosen, lines, appraisal, group)

    def _valued_proposal(self, group: _Group, logged: dict[Waterfall, float], proposal: Waterfall) -> _Choice:
        lines = tuple(line for line in proposal if line.buyer not in self._setting.bidders)
        appraisal = Appraisal(group.counts, logged, self._setting, lines)
        return _with_lift(self._described(group, proposal), lines, appraisal, group)

    def _with_floors(self, group: _Group, lines: Waterfall) -> Waterfall:
        """Keep the logged floors, since the bids are known only under those."""
        return self.driver.tally.slots[group.slot].floors + lines

    def _described(self, group: _Group, waterfall: Waterfall, **fields: Any) -> NextWaterfall:
        lines = [line for line in waterfall if line.buyer not in self._setting.bidders]
        untried = tuple(line for line in lines if not self.driver.has_tried(group.slot, line))
        return NextWaterfall(waterfall, untried, **fields)


def _with_lift(chosen: NextWaterfall, lines: Waterfall, appraisal: Appraisal, group: _Group) -> _Choice:
    lift = appraisal.lift(lines)
    chosen = replace(chosen, lift=lift.mean, lift_ci=(lift.low, lift.high))
    return _Choice(chosen, group.counts.requests, appraisal.logged_reward)


def _overall_lift(slots: list[_Choice]) -> tuple[float | None, tuple[float, float] | None]:
    """Average the slots' lifts, and the ends of their intervals, weighted by their revenue.

    The slots share their buyers, and so their errors, which therefore add up and do not average out.
    """
    figures = []
    revenues = []
    for recommended, requests, logged_reward in slots:
        if recommended.lift_ci:
            figures.append([recommended.lift, *recommended.lift_ci])
            revenues.append(requests * logged_reward)
    if not figures:
        return None, None
    lift, low, high = np.average(np.array(figures), axis=0, weights=revenues).tolist()
    return lift, (low, high)
