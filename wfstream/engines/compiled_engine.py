"""The compiled engine: lays a scenario out as arrays, and runs the loop over it in short slices."""

from collections.abc import Callable, Sequence

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import evaluate, evaluation_space
from wfstream.demand.table import Demand
from wfstream.kernels.jit import bind, kernel
from wfstream.kernels.lines import named_lines
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.registry import ReadyLearner
from wfstream.market.clock import delay_of, ticks
from wfstream.market.compiled import Market, Rows, serve_block
from wfstream.market.draws import Arm, Block, draw_blocks
from wfstream.progress import slice_sizes
from wfstream.scenario.model import Scenario
from wfstream.scores.outcomes import Answer, FirstAnswers, Outcomes, Watcher
from wfstream.scores.regret import RegretScorer, scorer_of
from wfstream.streams import stream_key
from wfstream.waterfall import Waterfall

_LARGEST_SLICE = 1 << 16


def why_not_compiled(scenario: Scenario, learner: ReadyLearner) -> str | None:
    if scenario.traffic.rate:
        return "requests overlap, because the scenario sets traffic.rate"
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
    pause: Callable[[], None],
    share: Arm | None = None,
    answers: FirstAnswers | None = None,
) -> None:
    period, rows, sizes, scorer = -1, None, slice_sizes(_LARGEST_SLICE), scorer_of(scenario)
    for block in draw_blocks(scenario, share):
        if block.period != period:
            period, market = block.period, _market(scenario, learner, block.period)
        if rows is None or len(rows.lengths) < len(block.requests):
            rows = _rows(market, len(block.requests), learner.capacity, answers is not None)
            serve = bind(serve_block, learner.state, market, block, rows, 0, 0)
        done = 0
        while done < len(block.requests) and not stop():
            part = slice(done, min(done + next(sizes), len(block.requests)))
            entries = serve(learner.state, market, block, rows, part.start, part.stop)
            outcomes = _outcomes(scorer, learner, block, rows, part, entries)
            for watcher in watchers:
                watcher.add(outcomes)
            pause()
            done = part.stop
        if answers is not None:
            _move_answers(rows.answers, scenario, learner.prices, period, answers)
        if done < len(block.requests):
            return


def _market(scenario: Scenario, learner: BuiltinLearner, period: int) -> Market:
    under = [list(scenario.agents_under(buyer)) for buyer in scenario.buyers]
    agents = [*scenario.buyers, *scenario.bidders, *(member for group in under for member in group[:-1])]
    number = {name: at for at, name in enumerate(agents)}
    network = {name: at for at, name in enumerate(scenario.networks)}
    parents = {member: name for name, each in scenario.aggregators.items() for member in each.members}
    described, prices = scenario.networks | scenario.aggregators, np.array(learner.prices)
    shape = len(scenario.slot_names), len(agents)
    accept, payout, delay = np.zeros((*shape, len(prices))), np.zeros(shape), np.zeros((*shape, 3))
    for slot, slot_name in enumerate(scenario.slot_names):
        for agent, name in enumerate(agents):
            delay[slot, agent] = delay_of(scenario.latency_in(name, slot_name))
            if name in network:
                here = scenario.network_in(name, slot_name, period)
                accept[slot, agent], payout[slot, agent] = here.acceptance(prices), here.payout
    return Market(
        prices=prices,
        buyers=len(scenario.buyers),
        bidders=len(scenario.bidders),
        timeout=ticks(scenario.publisher.offer_timeout),
        slow=bool(delay.any()),
        calls_again=scenario.limits.max_lines_per_buyer > 1,
        network=np.array([network.get(name, -1) for name in agents]),
        keep=np.array([1.0 - described[name].fee for name in agents]),
        accept=accept,
        payout=payout,
        delay=delay,
        keys=np.array([stream_key(scenario.seed, "latency", name) for name in agents]),
        parent=np.array([number[parents.get(name, name)] for name in agents]),
        under=np.array([number[name] for group in under for name in group], dtype=np.int64),
        under_start=np.cumsum([0, *map(len, under)]),
        models=np.array([learner.models[slot] for slot in scenario.slot_names]),
    )


def _rows(market: Market, size: int, capacity: int, with_answers: bool) -> Rows:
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
        answers=integers(len(market.models) * with_answers, market.buyers, len(market.prices), 2),
        calls=integers(market.buyers, 3) - 1,
        replies=np.zeros((len(market.keep), 3)),
    )


def _outcomes(
    scorer: RegretScorer, learner: BuiltinLearner, block: Block, rows: Rows, part: slice, entries: int
) -> Outcomes:
    def waterfall(row: int) -> Waterfall:
        entry = rows.played[part.start + row]
        return named_lines(rows.lines[entry, : rows.lengths[entry]], scorer.scenario.buyers, learner.prices)

    return Outcomes(
        requests=block.requests[part],
        slots=block.slots[part],
        winners=rows.winners[part],
        rewards=rows.rewards[part],
        waits=rows.waits[part],
        regrets=_regrets(scorer, learner, block.period, rows, entries).take(rows.played[part]),
        waterfall=waterfall,
    )


def _regrets(scorer: RegretScorer, learner: BuiltinLearner, period: int, rows: Rows, entries: int) -> Floats:
    regrets = np.full(entries, np.nan)
    if scorer.inexact:
        return regrets
    groups = [np.arange(entries)]
    if len(learner.models) > 1:
        order = np.argsort(rows.slots[:entries].astype(np.int16), kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(rows.slots[order])) + 1)
    for group in groups:
        slot = int(rows.slots[group[0]])
        demand = scorer.demand(slot, period, learner.prices)
        optimum = scorer.optimum(slot, period).expected_reward
        fill_regrets(demand, optimum, rows, group, evaluation_space(demand, learner.capacity), regrets)
    return regrets


def _move_answers(
    counts: Ints, scenario: Scenario, prices: Sequence[float], period: int, answers: FirstAnswers
) -> None:
    for slot, buyer, level, accepted in np.argwhere(counts).tolist():
        answer = Answer(
            period, scenario.slot_names[slot], scenario.buyers[buyer], prices[level], bool(accepted)
        )
        answers[answer] += int(counts[slot, buyer, level, accepted])
    counts.fill(0)


@kernel
def fill_regrets(
    demand: Demand, optimum: float, rows: Rows, entries: Ints, space: Floats, regrets: Floats
) -> None:
    """The regret of some waterfalls in the table, all of one slot."""
    for entry in entries:
        regrets[entry] = optimum - evaluate(demand, rows.lines[entry], rows.lengths[entry], space)
