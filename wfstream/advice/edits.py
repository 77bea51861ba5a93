"""The difference between two waterfalls, as edits of one line each that can be made or left out singly."""

import heapq
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression, linear_sum_assignment

from wfstream.advice.constraints import Bounds
from wfstream.advice.posterior import Belief, Cell
from wfstream.advice.rewards import subset_rewards
from wfstream.arrays import Floats, Mask


class Edit(NamedTuple):
    """The line that goes and the line that comes, as places in `Edits.lines`."""

    old: int | None
    new: int | None


class Edits(NamedTuple):
    lines: list[Cell]  # those of both waterfalls, each in its own order
    today: Mask  # which of them are called today
    edits: list[Edit]

    def used(self) -> Mask:
        """Which lines are called once the edits are made."""
        return np.asarray(self.today ^ self.switches().any(axis=0))

    def waterfall(self) -> list[Cell]:
        return [self.lines[at] for at in np.flatnonzero(self.used())]

    def switches(self) -> Mask:
        """[edit, line] the lines that each edit turns on or off."""
        switches = np.zeros((len(self.edits), len(self.lines)), dtype=bool)
        for row, edit in zip(switches, self.edits, strict=True):
            row[[at for at in edit if at is not None]] = True
        return switches

    def without(self, at: int) -> "Edits":
        return self._replace(edits=self.edits[:at] + self.edits[at + 1 :])


def edits_between(belief: Belief, today: Sequence[Cell], chosen: Mask, pinned: Mask) -> Edits:
    """The fewest edits that turn today's waterfall into the chosen lines in order of worth."""

    def falling_worth(cell: Cell) -> float:
        return float(-belief.show[0, cell[0]] * belief.prices[cell[1]])

    added = [(buyer, level) for buyer, level in np.argwhere(chosen).tolist() if (buyer, level) not in today]
    target = sorted([*(cell for cell in today if chosen[cell]), *added], key=falling_worth)
    stay = _staying(today, target, pinned)
    # Each entry is a line, and whether it is today's. Lines that stay are listed once, as today's.
    entries: list[tuple[Cell, bool]] = []
    places = [
        (-1, -1),
        *((today.index(cell), target.index(cell)) for cell in stay),
        (len(today), len(target)),
    ]
    for (old_start, new_start), (old_end, new_end) in pairwise(places):
        going = [(cell, True) for cell in today[old_start + 1 : old_end]]
        coming = [(cell, False) for cell in target[new_start + 1 : new_end]]
        entries += heapq.merge(going, coming, key=lambda entry: falling_worth(entry[0]))
        entries += [(cell, True) for cell in today[old_end : old_end + 1]]
    old = {cell: at for at, (cell, current) in enumerate(entries) if current and cell not in stay}
    new = {cell: at for at, (cell, current) in enumerate(entries) if not current}
    edits = [Edit(old.pop(cell), new.pop(cell)) for cell in today if cell in old and cell in new]
    for buyer in range(len(chosen)):
        olds, news = ([level for owner, level in side if owner == buyer] for side in (old, new))
        for one, other in zip(*linear_sum_assignment(np.subtract.outer(olds, news) ** 2), strict=True):
            edits.append(Edit(old.pop((buyer, olds[one])), new.pop((buyer, news[other]))))
    edits += [Edit(at, None) for at in old.values()] + [Edit(None, at) for at in new.values()]
    return Edits([cell for cell, _ in entries], np.array([current for _, current in entries]), edits)


def worth_making(belief: Belief, plan: Edits, bounds: Bounds, change_cost: float) -> Edits:
    """Without the edits that earn less than they cost, and the least useful beyond the cap."""
    owners = np.array([buyer for buyer, _ in plan.lines])[:, None] == np.arange(len(belief.buyers))
    while plan.edits:
        counts = (plan.used() ^ plan.switches()).astype(int) @ owners
        allowed = (counts.sum(axis=1) <= bounds.max_lines) & (counts <= bounds.max_per_buyer).all(axis=1)
        losses = np.where(allowed, _losses(belief, plan), np.inf)
        if not allowed.any() or (losses.min() >= change_cost and len(plan.edits) <= bounds.max_changes):
            break
        plan = plan.without(int(losses.argmin()))
    return plan


def ranked(belief: Belief, plan: Edits) -> list[tuple[Edit, float]]:
    """Each edit with what it adds to those before it, most first. Edits that pay only together share that."""
    order, gains = [], []
    while plan.edits:
        losses = _losses(belief, plan)
        least = int(losses.argmin())
        order.append(plan.edits[least])
        gains.append(losses[least])
        plan = plan.without(least)
    return list(zip(order, isotonic_regression(gains).x.tolist(), strict=True))[::-1] if order else []


def _losses(belief: Belief, plan: Edits) -> Floats:
    """What is lost by leaving out each edit alone."""
    rewards = subset_rewards(belief, plan.lines, np.vstack([plan.used(), plan.used() ^ plan.switches()]))
    return np.asarray(rewards[0] - rewards[1:])


def _staying(today: Sequence[Cell], target: Sequence[Cell], pinned: Mask) -> list[Cell]:
    """The most lines, pinned ones before all, that both waterfalls call in the same order."""
    places = {cell: at for at, cell in enumerate(target)}

    def weight(chain: list[Cell]) -> tuple[int, int]:
        return sum(bool(pinned[cell]) for cell in chain), len(chain)

    chains: list[list[Cell]] = []
    for cell in (cell for cell in today if cell in places):
        earlier = [chain for chain in chains if places[chain[-1]] < places[cell]]
        chains.append([*max(earlier, key=weight, default=[]), cell])
    return max(chains, key=weight, default=[])
