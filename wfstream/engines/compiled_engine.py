"""The compiled engine: runs the Numba loop over a scenario's requests, in short slices."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints, Records
from wfstream.engines.compiled_market import lay_out, requests_overlap
from wfstream.engines.ending_order import EndingOrder
from wfstream.kernels.jit import bind
from wfstream.kernels.lines import named_lines
from wfstream.kernels.protocol import BID, CALLED
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.registry import ReadyLearner
from wfstream.market.clock import NEVER
from wfstream.market.compiled import CALLS, Market, Rows, serve_block
from wfstream.market.draws import Arm, Block, draw_blocks
from wfstream.market.line_counts import LINE_COUNTS
from wfstream.market.open_requests import OpenRequests, no_open_requests, teach_until, with_room
from wfstream.market.traffic import too_many_open
from wfstream.progress import slice_sizes
from wfstream.scenario.keys import KeySupport, keys_of
from wfstream.scenario.model import Scenario
from wfstream.scores.outcomes import Answer, FirstAnswers, Outcomes, Watcher
from wfstream.scores.regret import scorer_of
from wfstream.scores.scorer import Played, Scorer
from wfstream.waterfall import Waterfall

_LARGEST_SLICE = 1 << 16
_LARGEST_OVERLAPPING_SLICE = 1 << 13  # the queue needs a free place for each arrival
_LONGEST_RUN = 1e9  # seconds; far beyond, a float no longer holds every tick

COMPILED_KEYS = KeySupport(
    supported={
        *keys_of("Scenario", "name seed requests learner prices price_unit waterfall"),
        *keys_of("Scenario", "traffic publisher networks aggregators slots changes features"),
        *keys_of("Scenario", "trace"),
        *keys_of("Trace", "path sha256 length order"),
        *keys_of("PriceRange", "min max count"),
        *keys_of("Line", "buyer price"),
        *keys_of("Traffic", "rate patience correlation cycle"),
        *keys_of("Cycle", "requests amplitude"),
        *keys_of("Feature", "values weights scales effect networks"),
        *keys_of("Publisher", "max_lines max_lines_per_buyer offer_timeout bidder_floors"),
        *keys_of("NetworkTable", "valuation bid_rate latency role fee show_rate timeout bid_share"),
        *keys_of("Aggregator", "members latency fee timeout"),
        *keys_of("Slot", "weight waterfall networks"),
        *keys_of("Override", "valuation bid_rate latency show_rate bid_share"),
        *keys_of("Change", "at_request network valuation bid_rate slot bid_share"),
    },
    refused={
        "NetworkTable.budget": "a network has a budget, and so a memory",
        "NetworkTable.plugin": "a network is Python code",
    },
)


def why_not_compiled(scenario: Scenario, learner: ReadyLearner) -> str | None:
    """Give the reason why this engine cannot serve a learner in a market, or None if it can."""
    if reason := COMPILED_KEYS.why_not(scenario):
        return reason
    if scenario.traffic.rate and scenario.requests / scenario.traffic.rate > _LONGEST_RUN:
        return "at this traffic.rate the run lasts more than 30 simulated years"
    if not isinstance(learner, BuiltinLearner):
        return f"the learner {learner.name} is Python code"
    if learner.solver is not None:
        return "the oracle glop calls OR-Tools (lp gives the same waterfalls, and compiles)"
    return None


def run_compiled(
    scenario: Scenario,
    learner: BuiltinLearner,
    watchers: Sequence[Watcher],
    stop: Callable[[], bool],
    after_slice: Callable[[], None],
    arm: Arm | None = None,
    answers: FirstAnswers | None = None,
) -> Records:
    """Run a learner to the end, or until `stop` says so, and hand its outcomes to `watchers`.

    It returns LINE_COUNTS by slot, buyer and level.
    After each slice of requests, `after_slice` is called. First answers are counted into `answers`, if given.
    """
    period = -1
    rows = None
    by_line = np.zeros((len(scenario.slot_names), len(scenario.buyers), len(learner.prices)), LINE_COUNTS)
    scorer = scorer_of(scenario)
    named = functools.partial(named_lines, buyers=learner.buyers_and_bidders, prices=learner.prices)
    overlap = _Overlap(learner, named) if requests_overlap(scenario) else None
    queue = overlap.queue if overlap else None
    sizes = slice_sizes(_LARGEST_OVERLAPPING_SLICE if overlap else _LARGEST_SLICE)

    def hand_over(outcomes: Outcomes) -> None:
        if len(outcomes.requests):
            for watcher in watchers:
                watcher.add(outcomes)

    for block in draw_blocks(scenario, arm):
        if block.period != period:
            period = block.period
            market, extras, aggregators = lay_out(scenario, learner, block.period)
        if rows is None or len(rows.lengths) < len(block.requests):
            rows = _rows(market, len(block.requests), learner, by_line, answers is not None)
            serve = bind(serve_block, learner.state, market, extras, aggregators, queue, block, rows, 0, 0)
        done = 0
        while done < len(block.requests) and not stop():
            part = slice(done, min(done + next(sizes), len(block.requests)))
            queue = overlap.make_room(part.stop - part.start) if overlap else None
            entries = serve(
                learner.state, market, extras, aggregators, queue, block, rows, part.start, part.stop
            )
            played = _played(learner, block, rows, part, entries)
            outcomes = _outcomes(scorer, named, block, rows, part, played)
            hand_over(overlap.ended(outcomes, played, block.arrivals[part]) if overlap else outcomes)
            after_slice()
            done = part.stop
        if answers is not None:
            _move_answers(rows.answers, scenario, learner.prices, period, answers)
        if done < len(block.requests):
            break
    if overlap:
        hand_over(overlap.finish())
    return by_line


class _Overlap:
    """Makes the learner and the watchers wait for each request's end, in a market where requests overlap."""

    def __init__(self, learner: BuiltinLearner, named: Callable[[Ints], Waterfall]) -> None:
        self.queue = no_open_requests(
            _features_read(learner),
            learner.capacity,
            len(learner.setting.bidders),
            call_by_call=learner.reads_calls,
        )
        self._state = learner.state
        self._order = EndingOrder(named, learner.capacity)

    def make_room(self, arrivals: int) -> OpenRequests:
        """Return the queue, with places for so many more requests."""
        self.queue = with_room(self.queue, arrivals)
        return self.queue

    def ended(self, outcomes: Outcomes, played: Played, arrivals: Floats) -> Outcomes:
        """Take the outcomes of a slice of arrivals, and return those of the requests that have ended."""
        if self.queue.sizes[0]["most"] > caps.OPEN_REQUESTS:
            raise too_many_open()
        return self._order.add(outcomes, played, arrivals.astype(np.int64))

    def finish(self) -> Outcomes:
        """Let the open requests end, and return their outcomes."""
        bind(teach_until, self._state, self.queue, NEVER)(self._state, self.queue, NEVER)
        return self._order.rest()


def _features_read(learner: BuiltinLearner) -> int:
    return len(learner.setting.features) if learner.reads_endings else 0


def _rows(market: Market, size: int, learner: BuiltinLearner, by_line: Records, with_answers: bool) -> Rows:
    capacity = learner.capacity

    def integers(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    return Rows(
        played=integers(size),
        lines=integers(size, capacity, 2),
        lengths=integers(size),
        slots=integers(size),
        latest=integers(len(market.models)),
        winners=integers(size),
        rewards=np.zeros(size),
        waits=integers(size),
        answers=integers(len(market.models) if with_answers else 0, market.buyers, len(market.prices), 2),
        by_line=by_line,
        features=np.zeros(_features_read(learner)),
        bids=np.zeros(len(learner.setting.bidders), BID),
        called=np.zeros(capacity, CALLED),
        calls=np.array([(-1, 0, 0)] * market.buyers, CALLS),
    )


def _played(learner: BuiltinLearner, block: Block, rows: Rows, part: slice, entries: int) -> Played:
    return Played(
        period=block.period,
        requests=block.requests[part],
        entries=rows.played[part],
        slots=rows.slots[:entries],
        lines=rows.lines[:entries],
        lengths=rows.lengths[:entries],
        prices=learner.prices,
    )


def _outcomes(
    scorer: Scorer, named: Callable[[Ints], Waterfall], block: Block, rows: Rows, part: slice, played: Played
) -> Outcomes:
    def waterfall(row: int) -> Waterfall:
        entry = played.entries[row]
        return named(played.lines[entry, : played.lengths[entry]])

    return Outcomes(
        requests=block.requests[part],
        slots=block.slots[part],
        winners=rows.winners[part],
        rewards=rows.rewards[part],
        waits=rows.waits[part],
        regrets=scorer.table_regrets(played),
        waterfall=waterfall,
    )


def _move_answers(
    counts: Ints, scenario: Scenario, prices: Sequence[float], period: int, answers: FirstAnswers
) -> None:
    """Add the loop's counts of first answers to `answers`, and clear them."""
    for slot, buyer, level, accepted in np.argwhere(counts).tolist():
        answer = Answer(
            period, scenario.slot_names[slot], scenario.buyers[buyer], prices[level], bool(accepted)
        )
        answers[answer] += int(counts[slot, buyer, level, accepted])
    counts.fill(0)
