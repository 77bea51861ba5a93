"""The difference between two waterfalls, as edits of one line each that can be made or left out singly."""

import heapq
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import isotonic_regression, linear_sum_assignment

from wfstream.advice.constraints import SlotConstraints
from wfstream.advice.gains import ranks_of
from wfstream.advice.results import LineChange
from wfstream.advice.rewards import subset_rewards, waterfall_reward
from wfstream.advice.tables import DemandTables, GridLine, marked_lines
from wfstream.arrays import Floats, Mask
from wfstream.data.reports.observed import ObservedSlot

_EDITS_ONE_BY_ONE = 12  # the most that are ranked exactly


class Edit(NamedTuple):
    """An `Edit` names the line that goes and the one that comes, by their places in `WaterfallDiff.lines`."""

    old: int | None
    new: int | None


class WaterfallDiff(NamedTuple):
    """A `WaterfallDiff` interleaves two waterfalls, so that any subset of its edits gives a waterfall."""

    lines: list[GridLine]  # those of both, each waterfall's in its own order. A line that moves is here twice
    today: Mask  # which of them are called today
    edits: list[Edit]

    def toggles(self) -> Mask:
        """Mark the lines that each edit turns on or off: [edit, line]."""
        toggles = np.zeros((len(self.edits), len(self.lines)), dtype=bool)
        for row, edit in zip(toggles, self.edits, strict=True):
            row[[place for place in (edit.old, edit.new) if place is not None]] = True
        return toggles

    def called(self) -> Mask:
        """Mark the lines that are called once all the edits are made."""
        return np.asarray(self.today ^ self.toggles().any(axis=0))

    def called_without_each(self) -> Mask:
        """Mark the lines that are called if one edit is left out: [edit, line]."""
        return self.called() ^ self.toggles()

    def waterfall(self) -> list[GridLine]:
        """List the lines that are called once all the edits are made, in order."""
        return [self.lines[place] for place in np.flatnonzero(self.called())]

    def without(self, edit: int) -> "WaterfallDiff":
        """Leave out the edit with this index."""
        return self._replace(edits=self.edits[:edit] + self.edits[edit + 1 :])


class _Entry(NamedTuple):
    line: GridLine
    is_todays: bool


def diff_waterfalls(
    estimate: DemandTables, today: Sequence[GridLine], chosen: Mask, pinned: Mask
) -> WaterfallDiff:
    """Find the fewest edits that turn today's waterfall into the chosen lines, by falling rank."""
    kept = [line for line in today if chosen[line]]
    added = [line for line in marked_lines(chosen) if line not in today]
    ranks = ranks_of(estimate, chosen)
    target = sorted(kept + added, key=lambda line: -ranks[line])  # ties keep today's order
    unmoved = _longest_common_order(today, target, pinned)
    todays_ranks = ranks_of(estimate, estimate.marking(today))
    entries = _interleave(todays_ranks | ranks, today, target, unmoved)

    going = {}
    coming = {}
    for place, (line, is_todays) in enumerate(entries):
        if not is_todays:
            coming[line] = place
        elif line not in unmoved:
            going[line] = place
    return WaterfallDiff(
        lines=[entry.line for entry in entries],
        today=np.array([entry.is_todays for entry in entries]),
        edits=_pair_up(going, coming),
    )


def prune_edits(
    estimate: DemandTables, diff: WaterfallDiff, allowed: SlotConstraints, change_cost: float
) -> WaterfallDiff:
    """Leave out the edits that earn less than they cost, and the least useful of those beyond the cap.

    An edit stays if the limits on lines need it.
    """
    buyers = np.array([line.buyer for line in diff.lines])
    belongs_to = buyers[:, None] == np.arange(len(estimate.buyers))  # [line, buyer]
    while diff.edits:
        line_counts = diff.called_without_each().astype(int) @ belongs_to  # [edit, buyer]
        optional = line_counts.sum(axis=1) <= allowed.max_lines
        optional &= (line_counts <= allowed.max_per_buyer).all(axis=1)
        if not optional.any():
            break
        losses = np.where(optional, _loss_without_each(estimate, diff), np.inf)
        if losses.min() >= change_cost and len(diff.edits) <= allowed.max_changes:
            break
        diff = diff.without(int(losses.argmin()))
    return diff


def describe_changes(
    slot: ObservedSlot, estimate: DemandTables, diff: WaterfallDiff, lift: float
) -> tuple[LineChange, ...]:
    """Turn edits into changes to named lines, most valuable first, and share the slot's `lift` among them."""
    ranked = _rank_edits(estimate, diff)
    todays_reward = waterfall_reward(estimate, estimate.on_grid(slot.waterfall)).item()
    # Buyers' curves are drawn together, so the mean curves earn not quite the mean reward. The parts are
    # scaled to add up.
    total = sum(gain for _, gain in ranked) / todays_reward
    scale = lift / total if lift * total > 0 else 1
    return tuple(
        _describe_edit(slot, estimate, diff, edit, scale * gain / todays_reward) for edit, gain in ranked
    )


def _longest_common_order(
    today: Sequence[GridLine], target: Sequence[GridLine], pinned: Mask
) -> list[GridLine]:
    """Find the most lines that both waterfalls call in the same order. Pinned ones count before the rest."""
    target_places = {line: place for place, line in enumerate(target)}

    def merit(chain: list[GridLine]) -> tuple[int, int]:
        return sum(bool(pinned[line]) for line in chain), len(chain)

    chains: list[list[GridLine]] = []  # the best one that ends at each line so far
    for line in today:
        if line in target_places:
            earlier = [chain for chain in chains if target_places[chain[-1]] < target_places[line]]
            chains.append([*max(earlier, key=merit, default=[]), line])
    return max(chains, key=merit, default=[])


def _interleave(
    ranks: Mapping[GridLine, float],
    today: Sequence[GridLine],
    target: Sequence[GridLine],
    unmoved: Sequence[GridLine],
) -> list[_Entry]:
    """Merge two waterfalls. The unmoved lines are listed once, and those between them by rank."""

    def merge(going: Sequence[GridLine], coming: Sequence[GridLine]) -> list[_Entry]:
        old = [_Entry(line, is_todays=True) for line in going]
        new = [_Entry(line, is_todays=False) for line in coming]
        return list(heapq.merge(old, new, key=lambda entry: -ranks[entry.line]))

    entries = []
    for line in unmoved:
        old_place = today.index(line)
        new_place = target.index(line)
        entries += merge(today[:old_place], target[:new_place])
        entries.append(_Entry(line, is_todays=True))
        today = today[old_place + 1 :]
        target = target[new_place + 1 :]
    return entries + merge(today, target)


def _pair_up(going: dict[GridLine, int], coming: dict[GridLine, int]) -> list[Edit]:
    """Pair lines that go with lines that come, each given with its place, and use both dictionaries up.

    The same line on both sides is a move. A buyer's other lines are paired so that prices change least.
    Those left over are drops and additions.
    """
    edits = [Edit(going.pop(line), coming.pop(line)) for line in list(going) if line in coming]
    for buyer in sorted({line.buyer for line in going}):
        old = [line for line in going if line.buyer == buyer]
        new = [line for line in coming if line.buyer == buyer]
        distances = np.subtract.outer([line.level for line in old], [line.level for line in new]) ** 2
        for old_index, new_index in zip(*linear_sum_assignment(distances), strict=True):
            edits.append(Edit(going.pop(old[old_index]), coming.pop(new[new_index])))
    edits += [Edit(old=place, new=None) for place in going.values()]
    edits += [Edit(old=None, new=place) for place in coming.values()]
    return edits


def _loss_without_each(estimate: DemandTables, diff: WaterfallDiff) -> Floats:
    """Return the reward that is lost by leaving out each edit alone."""
    rewards = subset_rewards(estimate, diff.lines, np.vstack([diff.called(), diff.called_without_each()]))
    return np.asarray(rewards[0] - rewards[1:])


def _rank_edits(estimate: DemandTables, diff: WaterfallDiff) -> list[tuple[Edit, float]]:
    """List each edit with what it adds to those before it, most first, by backward elimination.

    While there are many, several are eliminated at once, to save passes.
    """
    if not diff.edits:
        return []
    least_first = []
    called = [diff.called()]
    while diff.edits:
        by_loss = _loss_without_each(estimate, diff).argsort(kind="stable")
        for edit in [diff.edits[at] for at in by_loss[: math.ceil(len(by_loss) ** 2 / _EDITS_ONE_BY_ONE**2)]]:
            least_first.append(edit)
            diff = diff.without(diff.edits.index(edit))
            called.append(diff.called())
    gains = -np.diff(subset_rewards(estimate, diff.lines, np.array(called)))
    rising_gains = isotonic_regression(gains).x.tolist()  # edits that pay only together share their gain
    return list(zip(least_first, rising_gains, strict=True))[::-1]


def _describe_edit(
    slot: ObservedSlot, estimate: DemandTables, diff: WaterfallDiff, edit: Edit, lift: float
) -> LineChange:
    drop = None
    if edit.old is not None:
        old_position = _position(diff.today, edit.old)
        old = slot.lines[old_position - 1]
        drop = LineChange(
            kind="drop",
            buyer=old.buyer,
            name=old.name,
            old_price=old.price,
            price=None,
            old_position=old_position,
            position=None,
            lift=lift,
        )
    if edit.new is None:
        assert drop is not None
        return drop

    new = estimate.named(diff.lines[edit.new])
    position = _position(diff.called(), edit.new)
    if drop is not None:
        kind = "move" if new.price == drop.old_price else "reprice"
        return replace(drop, kind=kind, price=new.price, position=position)
    return LineChange(
        kind="add",
        buyer=new.buyer,
        name=None,
        old_price=None,
        price=new.price,
        old_position=None,
        position=position,
        lift=lift,
    )


def _position(called: Mask, place: int) -> int:
    """Turn a place among a diff's lines into a position, from 1, among those that are called."""
    return int(called[: place + 1].sum())
