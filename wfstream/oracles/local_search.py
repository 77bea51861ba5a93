"""Iterated local search for a waterfall, in any market that `Demand` can describe.

The file runs from the outer loop inwards:

1. `explore` climbs to a local optimum, perturbs it (a "kick"), climbs again, and keeps the best.
2. `take_turns` is the climb: each buyer in turn plays its best response to all other lines. The buyer whose
   turn it is, is the mover, and the other buyers' lines are its rivals.
3. `_fill_cells` finds that response, by dynamic programming down the prices. It has a worked example.
4. `_gather_rivals` reduces the rivals to two numbers at each place where a new line could stand.
5. Where `demand.payments` is given, a sale also earns what its band of valuations pays above the price.

The search keeps each buyer's lines dearest first. Sizes are those of `Demand`, and also n lines in all, L
lines for one buyer, and C candidate prices.

These kernels take much of `thompson`'s time to compile. Each is compiled on its own and again wherever it is
inlined, so the large ones stay whole, and are called from as few places as possible.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.demand.reward import excess_above
from wfstream.demand.table import Demand, Payments
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, copy_lines, empty_lines
from wfstream.oracles.base import NEGLIGIBLE, solve

UNKNOWN = -1.0  # stands for a reward that has not been worked out
_NOBODY = -1  # stands for a buyer
_DROP_LINES, _SWAP_BUYERS, _REPRICE, _HAND_OVER = range(4)  # the kinds of perturbation

# The best bid, seen from one net price. The fields are those of `Demand`.
_BIDS_BELOW = np.dtype([("called", float), ("displaced", float)])

# The place just before one rival line, or after the last.
_PLACE = np.dtype(
    [
        ("sale", float),  # the expected reward of that line, once it is reached
        ("onward", float),  # the chance of going on after it
        # Given a best bid in the open gap:
        ("gap_reach", float),  # the chance of reaching this place
        ("gap_sales", float),  # the expected reward of the rivals from here on
        ("gap_through", float),  # the chance of passing all rivals, so that the bid wins
        # Summed over the gaps below the open one, each weighted by its chance:
        ("reach", float),  # the chance of reaching this place
        ("tail", float),  # the reward still to come from here, from rivals and bids
    ]
)

# One rival buyer, after those of its lines that have been passed.
_RIVAL_BUYER = np.dtype(
    [
        ("alive", float),  # the chance that they all let the waterfall go on
        ("all_refused", float),  # the same, given that the buyer was unwilling at each
        ("timed_out", float),  # the chance that it was willing, and yet the waterfall went on
        ("accept", float),  # the acceptance of the last of them
    ]
)

# The mover's line that is being tried, at one node.
_NEW_LINE = np.dtype(
    [
        ("called", float),  # the chance of a best bid that is in the open gap and below this line
        ("displaced", float),  # the expected reward of those bids
        ("sale", float),  # the line's expected reward, if the rivals let the request reach it
        ("ended", float),  # the chance that it then ends the request
    ]
)

# The last line of a cell, and the way back to the lines before it.
_LINK = np.dtype(
    [
        ("place", np.int64),  # how many rivals are called before it
        ("previous", np.int64),  # the candidate at which the mover's previous line stands
        ("level", np.int64),
    ]
)


class _Rivals(NamedTuple):
    """`_Rivals` holds all lines but the mover's, reduced to what the mover's choice depends on."""

    correlated: tuple[bool, ...]  # empty for one node: the compiler sees that, and drops the loops over nodes
    lines: Ints  # [n, 2]
    net_prices: Floats  # [n]
    edges: Floats  # [n + 2] the same, rising, between -1 and infinity. Gap g lies between edges g and g + 1
    bids: Records  # [Z, n + 2] of _BIDS_BELOW, at each edge
    places: Records  # [Z, n + 1] of _PLACE
    buyers: Records  # [K] of _RIVAL_BUYER


class Responses(NamedTuple):
    """`Responses` is the working space in which best responses are found.

    Cell [k, c] stands for the mover's best k lines that end at candidate price c. Cell [0, 0] has no lines.
    """

    rivals: _Rivals
    stride: int  # levels between the candidates. It is above 1 only on a fine grid
    is_candidate: Ints  # [M] 1 or 0
    gain: Floats  # [L + 1, C] what the cell's lines add to the rivals' reward
    links: Records  # [L + 1, C] of _LINK
    offset: Floats  # [L + 1, Z, C] the part of the next line's chance of a sale that its price does not move
    alive: Floats  # [L + 1, Z, C] the chance that the cell's lines let the waterfall go on
    scores: Floats  # [C] how good each cell is as the predecessor of the new line
    new_line: Records  # [Z] of _NEW_LINE
    steps_left: Ints  # [1] steps bound a search, where a clock would make it unrepeatable


class Search(NamedTuple):
    """A `Search` holds the settings and working space of the local search, for demand of one shape."""

    responses: Responses
    current: Ints  # [n, 2] the waterfall that is climbing
    shortened: Ints  # [n, 2] the same, less the line that is missed least
    refilled: Ints  # [n, 2] that, with a line for another buyer
    trial: Ints  # [n, 2] the result of one buyer's turn
    kicks: int  # the perturbations that `solve` tries
    effort: int  # the most steps of one call. A step takes about a nanosecond


def search(demand: Demand, kicks: int = 16, effort: int = 10**9) -> Search:
    """Allocate a local search for demand of this shape, for use with `solve` or `explore`."""
    return Search(
        responses=_empty_responses(demand),
        current=empty_lines(demand.max_lines),
        shortened=empty_lines(demand.max_lines),
        refilled=empty_lines(demand.max_lines),
        trial=empty_lines(demand.max_lines),
        kicks=kicks,
        effort=effort,
    )


def _empty_responses(demand: Demand) -> Responses:
    nodes, _, levels = demand.accept.shape
    own_lines = min(demand.max_per_buyer, demand.max_lines)
    if own_lines > 1:
        sampled_prices = 48  # few, because a turn then takes time in proportion to their square
    elif nodes > 1:
        sampled_prices = 128
    else:
        sampled_prices = 512
    stride = (levels + sampled_prices - 1) // sampled_prices
    # The most that `_choose_candidates` can mark: two even samples, and the neighbours of each line.
    candidates = min(levels, 2 * (levels // stride + 2) + own_lines * (2 * stride.bit_length() + 1))
    alive = np.zeros((own_lines + 1, nodes, candidates))
    alive[0, :, 0] = 1.0
    return Responses(
        rivals=_empty_rivals(demand),
        stride=stride,
        is_candidate=np.ones(levels, dtype=np.int64),
        gain=np.zeros((own_lines + 1, candidates)),
        links=np.zeros((own_lines + 1, candidates), dtype=_LINK),
        offset=np.zeros_like(alive),
        alive=alive,
        scores=np.zeros(candidates),
        new_line=np.zeros(nodes, dtype=_NEW_LINE),
        steps_left=np.zeros(1, dtype=np.int64),
    )


def _empty_rivals(demand: Demand) -> _Rivals:
    nodes, buyers, _ = demand.accept.shape
    size = demand.max_lines
    return _Rivals(
        correlated=(True,) if nodes > 1 else (),
        lines=empty_lines(size),
        net_prices=np.zeros(size),
        edges=np.full(size + 2, -1.0),
        bids=np.zeros((nodes, size + 2), dtype=_BIDS_BELOW),
        places=np.zeros((nodes, size + 1), dtype=_PLACE),
        buyers=np.zeros(buyers, dtype=_RIVAL_BUYER),
    )


# 1. Climbing, exchanging lines between buyers, and perturbing


@solve.register(Search)
@inline_kernel
def _solve(oracle: Search, demand: Demand, lines: Ints) -> int:
    return explore(oracle, demand, lines, 0, oracle.kicks)


@kernel
def explore(search: Search, demand: Demand, lines: Ints, count: int, kicks: int) -> int:
    """Improve the valid waterfall in the first `count` rows of `lines`, in place, and return its new length.

    The first climb starts with each buyer's lines put dearest first, in the places that they have. Then,
    `kicks` times or until the steps run out, the best waterfall so far is perturbed and climbs again.
    """
    space = search.responses
    current = search.current
    _, buyers, levels = demand.accept.shape
    buyers_have_room = demand.max_lines < buyers * demand.max_per_buyer
    space.steps_left[0] = search.effort
    best_reward = UNKNOWN
    best_count = count
    random = 1
    for kick in range(kicks + 1):
        count = copy_lines(lines, best_count, current)
        first_mover = 0
        if kick > 0:
            if space.steps_left[0] <= 0 or count == 0:
                break
            for _ in range(1 + kick % 3):
                random = random * 48271 % 2147483647  # Park and Miller's generator
                if count > 0:
                    count, first_mover = _perturb(
                        current, count, random, buyers, levels, demand.max_per_buyer
                    )
        _put_dearest_first(current, count)
        count, reward = take_turns(space, demand, current, count, UNKNOWN, first_mover, search.effort, 1)

        # A full waterfall can still gain if the line that is missed least goes to another buyer.
        while count == demand.max_lines and buyers_have_room and space.steps_left[0] > 0:
            size, shortened_reward, giver = _best_single_turn(
                search, demand, current, count, reward, -1, _NOBODY, search.shortened
            )
            size, refilled_reward, _ = _best_single_turn(
                search, demand, search.shortened, size, shortened_reward, 1, giver, search.refilled
            )
            if refilled_reward <= reward * (1.0 + 4 * NEGLIGIBLE):
                break
            count = copy_lines(search.refilled, size, current)
            count, reward = take_turns(
                space, demand, current, count, refilled_reward, giver, search.effort, 1
            )

        if reward > best_reward * (1.0 + NEGLIGIBLE):
            best_reward = reward
            best_count = copy_lines(current, count, lines)
    return best_count


@inline_kernel
def _best_single_turn(
    search: Search,
    demand: Demand,
    lines: Ints,
    count: int,
    reward: float,
    extra_lines: int,
    barred: int,
    result: Ints,
) -> tuple[int, float, int]:
    """Try one turn by each buyer but `barred`, each from the same waterfall, and write the best to `result`.

    Returns that waterfall's length and reward, and the buyer whose turn it was.
    """
    trial = search.trial
    best_count = 0
    best_reward = UNKNOWN
    best_mover = 0
    for mover in range(len(demand.keep)):
        if mover != barred and (extra_lines > 0 or _has_line(lines, count, mover)):
            copy_lines(lines, count, trial)
            size, value = take_turns(search.responses, demand, trial, count, reward, mover, 1, extra_lines)
            if value > best_reward + NEGLIGIBLE * reward:
                best_count = copy_lines(trial, size, result)
                best_reward = value
                best_mover = mover
    return best_count, best_reward, best_mover


@inline_kernel
def _perturb(
    lines: Ints, count: int, random: int, buyers: int, levels: int, max_per_buyer: int
) -> tuple[int, int]:
    """Change the waterfall around one line, and return its new length and the buyer that is to move first.

    The digits of `random` choose the kind of change, the line, a second buyer, and a shift of its price.
    """
    random, kind = divmod(random, 4)
    random, chosen = divmod(random, count)
    random, other = divmod(random, buyers)
    random, shift = divmod(random, 3)
    owner = lines[chosen, BUYER]

    if kind == _DROP_LINES:  # the owner loses this line, and all of its own before it or all after it
        kept = 0
        for at in range(count):
            spared = at > chosen if shift > 0 else at < chosen
            if spared or lines[at, BUYER] != owner:
                lines[kept, BUYER] = lines[at, BUYER]
                lines[kept, LEVEL] = lines[at, LEVEL]
                kept += 1
        return kept, other

    if kind == _SWAP_BUYERS:
        for at in range(count):
            if lines[at, BUYER] == owner:
                lines[at, BUYER] = other
            elif lines[at, BUYER] == other:
                lines[at, BUYER] = owner
        return count, owner if shift > 0 else other

    # The line moves by up to one level, if its taker has room for it and no line at that price.
    taker = other if kind == _HAND_OVER else owner
    level = min(max(lines[chosen, LEVEL] + shift - 1, 0), levels - 1)
    room = max_per_buyer
    for at in range(count):
        if at != chosen and lines[at, BUYER] == taker:
            room = 0 if lines[at, LEVEL] == level else room - 1
    if room > 0:
        lines[chosen, BUYER] = taker
        lines[chosen, LEVEL] = level
    return count, (taker + 1) % buyers if random % 2 else other


@inline_kernel
def _put_dearest_first(lines: Ints, count: int) -> None:
    """Sort each buyer's prices among the places that its lines have."""
    for at in range(count):
        for later in range(at + 1, count):
            if lines[later, BUYER] == lines[at, BUYER] and lines[later, LEVEL] > lines[at, LEVEL]:
                lines[at, LEVEL], lines[later, LEVEL] = lines[later, LEVEL], lines[at, LEVEL]


@inline_kernel
def _has_line(lines: Ints, count: int, buyer: int) -> bool:
    found = False
    for at in range(count):
        found |= lines[at, BUYER] == buyer
    return found


# 2. Best-response dynamics


@kernel
def take_turns(
    space: Responses,
    demand: Demand,
    lines: Ints,
    count: int,
    reward: float,
    mover: int,
    turns: int,
    extra_lines: int,
) -> tuple[int, float]:
    """Let buyers play their best responses, from `mover` on, until none gains or the turns or steps run out.

    `reward` is that of the first `count` rows of `lines`, or UNKNOWN. In one turn a buyer may add up to
    `extra_lines`; at -1 it must give one up. Returns the new length and reward of the waterfall.
    """
    buyers = len(demand.keep)
    settled = 0  # buyers in a row that have nothing more to gain
    while reward < 0.0 or (turns > 0 and settled < buyers and space.steps_left[0] > 0):
        # An unknown reward is found first, as that of the rivals when nobody is left out.
        left_out = _NOBODY if reward < 0.0 else mover
        size, rivals_reward = _gather_rivals(space.rivals, demand, lines, count, left_out)
        if reward < 0.0:
            reward = max(rivals_reward, 0.0)
            continue

        own = count - size
        most = min(own + extra_lines, demand.max_per_buyer, demand.max_lines - size)
        if space.stride > 1:
            accept = demand.accept[len(demand.weight) // 2, mover]
            _choose_candidates(space.is_candidate, space.stride, accept, lines, count, mover)
        candidates = _fill_cells(space, demand, mover, size, most) if most > 0 else 0

        gaps = size if demand.bids[0] > 0.0 else 1
        cells = candidates * most
        steps_per_node = size * (3 * gaps + 15) + cells * 15 + (cells - candidates) * candidates // 2
        space.steps_left[0] -= 100 + len(space.new_line) * steps_per_node

        line_cost = NEGLIGIBLE * reward  # charged for each line, so that those which add nothing go
        net_gain, taken, last = _best_cell(space.gain, most, candidates, line_cost)
        settled += 1
        if most < own or rivals_reward + net_gain > reward - line_cost * (own - 0.5):
            _write_response(space.links, taken, last, mover, space.rivals.lines, size, lines)
            count = size + taken
            reward = rivals_reward + net_gain + line_cost * taken
            settled = 0 if taken > own else 1  # a buyer that grew may want to grow again
        mover = mover + 1 if mover + 1 < buyers else 0
        turns -= 1
    return count, reward


@inline_kernel
def _choose_candidates(
    is_candidate: Ints, stride: int, accept: Floats, lines: Ints, count: int, mover: int
) -> None:
    """Mark the levels that the mover will try, on a grid that is too fine to try them all.

    They lie at even steps in price, at even steps in acceptance, and at doubling distances from its lines.
    """
    levels = len(is_candidate)
    accept_step = accept[1] * stride / levels  # level 0 is often a price of 0, which everyone accepts
    last_accept = 0.0
    levels_since = stride
    for level in range(levels - 1, -1, -1):
        is_candidate[level] = 0
        if levels_since == stride or (last_accept + accept_step < accept[level] <= accept[1]):
            is_candidate[level] = 1
            last_accept = max(last_accept, accept[level])
            levels_since = 0
        levels_since += 1
    for at in range(count):
        distance = 0
        while lines[at, BUYER] == mover and distance < stride:
            is_candidate[max(lines[at, LEVEL] - distance, 0)] = 1
            is_candidate[min(lines[at, LEVEL] + distance, levels - 1)] = 1
            distance += max(distance, 1)


@inline_kernel
def _best_cell(gain: Floats, most: int, candidates: int, line_cost: float) -> tuple[float, int, int]:
    """Return the greatest gain net of the lines' cost, and its cell's number of lines and last candidate."""
    net_gain = 0.0
    taken = 0
    last = 0
    for k in range(1, most + 1):
        for candidate in range(as_index(k - 1), candidates):
            value = gain[k, candidate] - line_cost * k
            if value > net_gain + 0.5 * line_cost:
                net_gain = value
                taken = k
                last = candidate
    return net_gain, taken, last


@inline_kernel
def _write_response(
    links: Records, taken: int, last: int, mover: int, rival_lines: Ints, size: int, lines: Ints
) -> None:
    """Merge the lines of cell [taken, last] with the `size` rivals into `lines`, from the end backwards."""
    for at in range(size + taken - 1, -1, -1):
        link = links[taken, last]
        if taken > 0 and link["place"] == size:
            lines[at, BUYER] = mover
            lines[at, LEVEL] = link["level"]
            last = link["previous"]
            taken -= 1
        else:
            size -= 1
            lines[at, BUYER] = rival_lines[size, BUYER]
            lines[at, LEVEL] = rival_lines[size, LEVEL]


# 3. One best response, by dynamic programming


@inline_kernel
def _fill_cells(space: Responses, demand: Demand, mover: int, size: int, most: int) -> int:
    """Fill the cells for up to `most` lines among `size` rivals, and return the number of candidates.

    Candidates are taken dearest first. Cell [k, c] extends the best cell of row k - 1 by a line at c, which
    adds `sale * reach - ended * tail`: it earns its sale where it is reached, and where it ends the request
    it forfeits all that was still to come.

    A buyer keeps its valuation during a request. So after k lines, the last at acceptance u, a line at u'
    finds it willing with chance `timed_out + refused^k (u' - u)`. That is held as `offset + refused^k u'`.

    For example, the mover accepts the prices 4, 2 and 1 with chances 0.2, 0.7 and 0.9. One rival line sells
    at 2 with chance 0.5, so it earns 1. Before it, reach is 1 and tail is 1. After it, they are 0.5 and 0.

        k  price  previous  willing    place   gain
        1    4       -      0.2        before  0.2 * 4 * 1 - 0.2 * 1 = 0.6
        1    2       -      0.7        after   0.7 * 2 * 0.5         = 0.7
        1    1       -      0.9        after   0.9 * 1 * 0.5         = 0.45
        2    2       4      0.7 - 0.2  after   0.6 + 0.5 * 2 * 0.5   = 1.1
        2    1       4      0.9 - 0.2  after   0.6 + 0.7 * 1 * 0.5   = 0.95

    The last cell could also follow the price 2, but that gives only 0.7 + 0.2 * 1 * 0.5 = 0.8. The best cell
    gains 1.1, so the response is the mover at 4, the rival, and the mover at 2, which earns 2.1.
    """
    rivals = space.rivals
    places = rivals.places
    gain = space.gain
    offset = space.offset
    alive = space.alive
    scores = space.scores
    new_line = space.new_line
    nodes = len(new_line) if len(rivals.correlated) else 1
    refused = demand.refused[mover]
    missed = demand.missed[mover]

    candidate = 0
    gap = size
    first_place = 0  # of the last candidate as the mover's first line. The next one's is sought from there
    dearer_accept = 0.0
    for level in range(len(demand.prices) - 1, -1, -1):
        if not space.is_candidate[level]:
            continue

        # Open the gap that holds this net price. The line is called under all bids below that price.
        while rivals.edges[gap] >= demand.prices[level] * demand.keep[mover]:
            gap -= 1
            _open_gap(rivals, demand.weight, size, gap, -1.0)
        mean_accept = 0.0
        for node in range(nodes):
            weight = demand.weight[node]
            below_gap = rivals.bids[node, gap]
            line = new_line[node]
            line["called"] = weight * (demand.called[node, mover, level] - below_gap["called"])
            line["displaced"] = weight * (demand.displaced[node, mover, level] - below_gap["displaced"])
            mean_accept += weight * demand.accept[node, mover, level]
        if mean_accept == 0.0 or mean_accept < dearer_accept:  # an optimistic table may rise with the price
            continue
        dearer_accept = mean_accept

        pay = demand.won[mover] * demand.payout[mover] * demand.prices[level]  # if the mover is willing
        all_refused = 1.0  # refused^(k - 1)
        for k in range(1, min(most, candidate + 1) + 1):
            # Choose the previous line, as though this one stood where it would as the mover's first.
            # These are the hottest loops, and `as_index` lets the compiler vectorise them.
            previous = 0
            place = first_place
            earliest = 0
            if k > 1:
                for dearer in range(k - 2, candidate):
                    other = as_index(dearer)
                    scores[other] = gain[k - 1, other]
                for node in range(nodes):
                    reach, tail = _reach_and_tail(places, new_line, node, place)
                    gain_if_willing = pay * reach - (refused - missed) * tail
                    loss_if_called = (1.0 - refused) * tail
                    for dearer in range(k - 2, candidate):
                        other = as_index(dearer)
                        scores[other] += (
                            offset[k - 1, node, other] * gain_if_willing
                            - alive[k - 1, node, other] * loss_if_called
                        )
                _score_excess(demand.payments, space, demand, mover, level, k, candidate, place)
                best_score = -np.inf
                for dearer in range(k - 2, candidate):
                    other = as_index(dearer)
                    if scores[other] > best_score:
                        best_score = scores[other]
                        previous = other
                earliest = space.links[k - 1, previous]["place"]
                place = max(place, earliest)

            # Work out the line's own terms after that one, and what it leaves for the next.
            for node in range(nodes):
                accept = demand.accept[node, mover, level]
                was_alive = alive[k - 1, node, previous]
                willing = offset[k - 1, node, previous] + all_refused * accept
                ended = (1.0 - refused) * was_alive + (refused - missed) * willing
                line = new_line[node]
                line["sale"] = willing * pay
                line["ended"] = ended
                offset[k, node, candidate] = missed * willing - all_refused * refused * accept
                alive[k, node, candidate] = was_alive - ended
            _add_excess(demand.payments, space, demand, mover, level, k, previous)

            # Move it to its place among the rivals. Unless a refusal can lose the visitor, or the payment
            # depends on the band, that is the same whichever of the mover's lines it is.
            if k == 1 or refused < 1.0 or demand.payments is not None:
                while place > earliest and _belongs_before(places, new_line, nodes, place - 1):
                    place -= 1
                while place < size and not _belongs_before(places, new_line, nodes, place):
                    place += 1
            if k == 1:
                first_place = place

            added = 0.0
            for node in range(nodes):
                reach, tail = _reach_and_tail(places, new_line, node, place)
                line = new_line[node]
                added += line["sale"] * reach - line["ended"] * tail
            gain[k, candidate] = gain[k - 1, previous] + added
            link = space.links[k, candidate]
            link["place"] = place
            link["previous"] = previous
            link["level"] = level
            all_refused *= refused
        candidate += 1
    return candidate


@inline_kernel
def _reach_and_tail(places: Records, new_line: Records, node: int, at: int) -> tuple[float, float]:
    """Return `reach` and `tail` at a place, counting only the bids under which the new line is called."""
    place = places[node, at]
    line = new_line[node]
    reach_in_gap = line["called"] * place["gap_reach"]
    tail_in_gap = line["called"] * place["gap_sales"] + line["displaced"] * place["gap_through"]
    return place["reach"] + reach_in_gap, place["tail"] + tail_in_gap


@inline_kernel
def _belongs_before(places: Records, new_line: Records, nodes: int, at: int) -> bool:
    """Say whether the new line earns more than rival `at` per request that it ends, and so should lead it."""
    mine = 0.0
    theirs = 0.0
    for node in range(nodes):
        weight = 1.0
        if nodes > 1:
            reach, _ = _reach_and_tail(places, new_line, node, at)
            weight = reach + NEGLIGIBLE
        line = new_line[node]
        rival = places[node, at]
        mine += weight * line["sale"] * (1.0 - rival["onward"])
        theirs += weight * line["ended"] * rival["sale"]
    return mine > theirs * (1.0 + 1e-9)


# 4. The rivals, as the mover sees them


@inline_kernel
def _gather_rivals(rivals: _Rivals, demand: Demand, lines: Ints, count: int, mover: int) -> tuple[int, float]:
    """Take in all lines but the mover's, and return their number and their expected reward with the bids.

    With each buyer's lines dearest first, a line's sale and its chance of passing the request on follow from
    that buyer's earlier lines alone. So at each place only two numbers matter to the mover: the chance of
    reaching it (`reach`), and the reward still to come from there (`tail`). Both are sums over the gaps
    between net prices into which the best bid can fall. This leaves the top gap open.
    """
    rival_lines = rivals.lines
    net_prices = rivals.net_prices
    edges = rivals.edges
    bids = rivals.bids
    places = rivals.places
    nodes = len(places) if len(rivals.correlated) else 1

    size = 0
    for at in range(count):
        buyer = lines[at, BUYER]
        level = lines[at, LEVEL]
        if buyer != mover:
            rival_lines[size, BUYER] = buyer
            rival_lines[size, LEVEL] = level
            net_prices[size] = demand.prices[level] * demand.keep[buyer]
            size += 1

    reward = 0.0
    for node in range(nodes):
        # Sort the net prices by insertion, from the last line up, since they are then nearly in order.
        for at in range(size - 1, -1, -1):
            rank = size - at
            while edges[rank - 1] > net_prices[at]:
                edges[rank] = edges[rank - 1]
                # Field by field, since Numba copies a whole record byte by byte.
                bids[node, rank]["called"] = bids[node, rank - 1]["called"]
                bids[node, rank]["displaced"] = bids[node, rank - 1]["displaced"]
                rank -= 1
            buyer = rival_lines[at, BUYER]
            level = rival_lines[at, LEVEL]
            edges[rank] = net_prices[at]
            below = bids[node, rank]
            below["called"] = demand.called[node, buyer, level]
            below["displaced"] = demand.displaced[node, buyer, level]
            so_far = rivals.buyers[buyer]
            so_far["alive"] = 1.0
            so_far["all_refused"] = 1.0
            so_far["timed_out"] = 0.0
            so_far["accept"] = 0.0
        edges[size + 1] = np.inf

        # Find each line's terms, given that its buyer's earlier lines let the waterfall go on.
        for at in range(size):
            buyer = rival_lines[at, BUYER]
            level = rival_lines[at, LEVEL]
            so_far = rivals.buyers[buyer]
            accept = max(demand.accept[node, buyer, level], so_far["accept"])
            willing = so_far["timed_out"] + so_far["all_refused"] * (accept - so_far["accept"])
            chance = willing / so_far["alive"] if so_far["alive"] > willing else 1.0
            onward = chance * demand.missed[buyer] + (1.0 - chance) * demand.refused[buyer]
            place = places[node, at]
            place["sale"] = chance * demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
            if demand.payments is not None and so_far["alive"] > 0.0:
                excess = _rival_excess(demand.payments, demand, node, rival_lines, at)
                place["sale"] += excess / so_far["alive"] * demand.won[buyer] * demand.payout[buyer]
            place["onward"] = onward
            so_far["alive"] *= onward
            so_far["all_refused"] *= demand.refused[buyer]
            so_far["timed_out"] = willing * demand.missed[buyer]
            so_far["accept"] = accept

        for at in range(size + 1):
            place = places[node, at]
            place["reach"] = 0.0
            place["tail"] = 0.0
        reward += demand.weight[node] * demand.bids[node]

    for gap in range(size):
        reward += _open_gap(rivals, demand.weight, size, gap, 1.0)
    # Under a bid in the top gap, no rival is called.
    for node in range(nodes):
        for at in range(size + 1):
            place = places[node, at]
            place["gap_reach"] = 1.0
            place["gap_sales"] = 0.0
            place["gap_through"] = 1.0
    return size, reward


@inline_kernel
def _open_gap(rivals: _Rivals, weight: Floats, size: int, gap: int, sign: float) -> float:
    """Play the rivals against a best bid in one gap, and return what they add to the bids there.

    The gap becomes the open one. A `sign` of 1 adds it to each place's sums, and -1 takes it out again.
    """
    places = rivals.places
    net_prices = rivals.net_prices
    lowest_called = rivals.edges[gap + 1]
    nodes = len(places) if len(rivals.correlated) else 1
    added = 0.0
    for node in range(nodes):
        lower = rivals.bids[node, gap]
        upper = rivals.bids[node, gap + 1]
        called = weight[node] * (upper["called"] - lower["called"])
        if called > 0.0:
            displaced = weight[node] * (upper["displaced"] - lower["displaced"])
            through = 1.0
            for at in range(size + 1):
                place = places[node, at]
                place["gap_reach"] = through
                if at < size and net_prices[at] >= lowest_called:
                    through *= place["onward"]
            sales = 0.0
            for at in range(size, -1, -1):
                place = places[node, at]
                if at < size and net_prices[at] >= lowest_called:
                    sales += place["gap_reach"] * place["sale"]
                place["gap_sales"] = sales
                place["gap_through"] = through
                place["reach"] += sign * called * place["gap_reach"]
                place["tail"] += sign * (called * sales + displaced * through)
            added += called * sales - displaced * (1.0 - through)
    return added


# 5. Payment above the price
#
# A valuation in the band of a buyer's j-th line reaches its k-th after j - 1 refusals and k - j timeouts. So
# the k-th line's excess is `refused^(k - 1)` times that of an only line, less, for each earlier line j,
# `(refused - missed) refused^(j - 1) missed^(k - j - 1)` times the excess from the valuations above it.
# Each kernel here compiles to nothing when `payments` is None.


@inline_kernel
def _score_excess(
    payments: Payments | None,
    space: Responses,
    demand: Demand,
    mover: int,
    level: int,
    k: int,
    candidate: int,
    place: int,
) -> None:
    """Charge each possible previous line for the excess that it takes from the mover's k-th."""
    if payments is None:
        return
    refused = demand.refused[mover]
    taken = (refused - demand.missed[mover]) * refused ** (k - 2) * demand.won[mover] * demand.payout[mover]
    for node in range(len(space.new_line)):
        reach, _ = _reach_and_tail(space.rivals.places, space.new_line, node, place)
        for dearer in range(k - 2, candidate):
            bottom = space.links[k - 1, dearer]["level"]
            space.scores[dearer] -= taken * reach * excess_above(payments, demand, node, mover, level, bottom)


@inline_kernel
def _add_excess(
    payments: Payments | None, space: Responses, demand: Demand, mover: int, level: int, k: int, previous: int
) -> None:
    """Add its excess to the sale of the mover's k-th line, which follows the cell [k - 1, previous]."""
    if payments is None:
        return
    refused = demand.refused[mover]
    for node in range(len(space.new_line)):
        excess = payments.excess[node, mover, level]
        taken = refused - demand.missed[mover]
        cell = previous
        for earlier in range(k - 1, 0, -1):
            link = space.links[earlier, cell]
            above = excess_above(payments, demand, node, mover, level, link["level"])
            excess = refused * excess - taken * above
            taken *= demand.missed[mover]
            cell = link["previous"]
        space.new_line[node]["sale"] += excess * demand.won[mover] * demand.payout[mover]


@inline_kernel
def _rival_excess(payments: Payments | None, demand: Demand, node: int, lines: Ints, at: int) -> float:
    """Return the excess of line `at`, counting the chance of getting past its own buyer's earlier lines."""
    if payments is None:
        return 0.0
    buyer = lines[at, BUYER]
    level = lines[at, LEVEL]
    excess: float = payments.excess[node, buyer, level]
    taken = demand.refused[buyer] - demand.missed[buyer]
    for earlier in range(at - 1, -1, -1):
        if lines[earlier, BUYER] == buyer:
            above = excess_above(payments, demand, node, buyer, level, lines[earlier, LEVEL])
            excess = demand.refused[buyer] * excess - taken * above
            taken *= demand.missed[buyer]
    return excess
