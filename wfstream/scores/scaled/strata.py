"""Divides a weighted sample into groups of similar points, by a k-d tree."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Floats, Ints
from wfstream.streams import uniform_draws

_ALIKE = 1e-9  # a standard deviation that rounding could account for


class _Node(NamedTuple):
    """A node of the tree. The higher child comes just after the lower, and a leaf is its own lower child."""

    axis: int
    middle: float  # the value on that axis at which it is split
    lower_child: int
    group: int


class Strata:
    """`Strata` holds groups of points, each with one representative that was drawn by weight.

    A group that is split keeps its number and its representative for one half. The other half is a new group.

    Attributes:
        members: The points of each group.
        representatives: One of them.
    """

    def __init__(self, points: Floats, weights: Floats, name: str) -> None:
        """Start with one group of all points, which are [dimensions, n]. `name` determines the draws."""
        self.members: list[Ints] = []
        self.representatives: list[int] = []
        self._points = points
        self._weights = weights
        # The first point of a race with exponential times is a draw by weight, in any subset of the points.
        self._times = -np.log(uniform_draws(np.arange(len(weights)), 0, "strata", name)) / weights
        self._nodes: list[_Node] = []
        self._depth = 0
        self._queue: list[tuple[float, int, int, int, float]] = []  # the splits to come, best first
        self._add_leaf(np.arange(len(weights)), group=0, depth=0)
        self._tree = self._columns()

    @property
    def is_complete(self) -> bool:
        """Whether the points of every group are alike."""
        return not self._queue

    def grow(self, groups: int) -> None:
        """Split the groups with the most weight and spread, until there are so many."""
        while self._queue and len(self.members) < groups:
            _, node, depth, axis, middle = heapq.heappop(self._queue)
            group = self._nodes[node].group
            members = self.members[group]
            is_high = self._points[axis, members] > middle
            stays_high = self._points[axis, self.representatives[group]] > middle
            new = len(self.members)
            self._nodes[node] = _Node(axis, middle, len(self._nodes), group)
            self._add_leaf(members[~is_high], new if stays_high else group, depth + 1)
            self._add_leaf(members[is_high], group if stays_high else new, depth + 1)
        self._tree = self._columns()

    def groups_of(self, points: Floats) -> Ints:
        """Return the group into which each of any points falls."""
        axes, middles, lower_children, groups = self._tree
        columns = np.arange(points.shape[1])
        nodes = np.zeros_like(columns)
        for _ in range(self._depth):
            nodes = lower_children[nodes] + (points[axes[nodes], columns] > middles[nodes])
        return np.asarray(groups[nodes])

    def _columns(self) -> list[NDArray[Any]]:
        return [np.array(column) for column in zip(*self._nodes, strict=True)]

    def _add_leaf(self, members: Ints, group: int, depth: int) -> None:
        node = len(self._nodes)
        self._nodes.append(_Node(0, np.inf, node, group))
        self._depth = max(self._depth, depth)
        self.members[group : group + 1] = [members]
        self.representatives[group : group + 1] = [int(members[np.argmin(self._times[members])])]
        weights = self._weights[members]
        points = self._points[:, members]
        means = points @ weights / weights.sum()
        variances = (points - means[:, None]) ** 2 @ weights / weights.sum()
        axis = int(np.argmax(variances))
        if variances[axis] > _ALIKE**2 and points[axis].min() <= means[axis] < points[axis].max():
            priority = weights.sum() * np.sqrt(variances.sum())
            heapq.heappush(self._queue, (-priority, node, depth, axis, means[axis]))
