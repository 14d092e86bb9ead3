"""Lagrangian branch and bound over sites, for simple questions."""

import heapq
import itertools
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locmip.bounds.selection import CLOSED, FREE, OPEN, Selection, fix_by_regret, new_selection, select
from locmip.bounds.volume import BEST, FACTOR, Volume, new_volume, volume_step
from locmip.core.links import Links, Lists
from locmip.core.run import Run
from locmip.jit import inner, kernel, signed, unsigned
from locmip.problem.arrays import Floats, Ints

_SLICE = 30_000_000
_MEMORY = 600_000_000
_BATCH = 8


class Ascent(NamedTuple):
    """The state of the price search at one node."""

    volume: Volume
    selection: Selection
    lists: Lists
    """The links to free sites that are cheaper than the customer's nearest open one."""
    slope: Floats
    openness: Floats
    """A running mean of how often each site is chosen: about its value in the LP."""
    regret: Floats
    """At the best prices; negative for the sites chosen there."""


@inner
def _narrow(links: Links, ascent: Ascent) -> None:
    source, lists, volume, status, size = (
        links.by_customer,
        ascent.lists,
        ascent.volume,
        ascent.selection.status,
        0,
    )
    for j in range(len(links.miss)):
        most = links.miss[j]
        for e in range(source.start[j], source.start[j + 1]):
            state = status[unsigned(source.member[e])]
            if state == OPEN or source.value[e] >= most:
                most = min(most, source.value[e])
                break
            lists.member[size], lists.value[size] = source.member[e], source.value[e]
            size += state == FREE
        lists.start[j + 1], volume.most[j] = size, most
        # Up to its cheapest link, raising a price only gains.
        least = lists.value[lists.start[j]] if size > lists.start[j] else most
        volume.prices[j] = max(least, min(most, volume.prices[j]))


@inner
def _relax(links: Links, ascent: Ascent) -> tuple[float, int]:
    """The bound at the current prices, and the work it took. Fills in the slope."""
    lists, prices, worth, total, work = ascent.lists, ascent.volume.prices, ascent.selection.worth, 0.0, 0
    for i in range(len(worth)):
        worth[i] = links.fixed[i]
    for j in range(len(prices)):
        price, e, end = prices[j], unsigned(lists.start[j]), unsigned(lists.start[j + 1])
        while e < end and lists.value[e] < price:
            worth[unsigned(lists.member[e])] += lists.value[e] - price
            e += unsigned(1)
        total, work, ascent.slope[j] = total + price, work + 8 + signed(e) - lists.start[j], 1.0
    value = total - 1e-13 * abs(total) + select(ascent.selection)
    served = links.by_spot
    for i in range(len(worth)):
        if ascent.selection.chosen[i]:
            for e in range(unsigned(served.start[i]), unsigned(served.start[i + 1])):
                j = unsigned(served.member[e])
                ascent.slope[j] -= served.value[e] < prices[j]
    return value, work + 8 * len(worth)


@kernel
def _ascend(links: Links, ascent: Ascent, steps: int, work: int, cutoff: float, target: float) -> int:
    """Raises the bound and fixes sites on the way. Returns the steps taken."""
    volume, selection = ascent.volume, ascent.selection
    fixed, free = len(links.fixed), 0
    for step in range(steps):
        if 5 * fixed > free:
            _narrow(links, ascent)
            fixed, free = 0, 0
            for state in selection.status:
                free += state == FREE
        value, spent = _relax(links, ascent)
        if value > volume.figures[BEST]:
            for i in range(len(ascent.regret)):
                ascent.regret[i] = -selection.regret[i] if selection.chosen[i] else selection.regret[i]
        if value >= cutoff:
            volume.figures[BEST] = value
            return step + 1
        fixed += fix_by_regret(selection, cutoff - value)
        blend = volume_step(volume, value, ascent.slope, min(target, value + max(abs(value), 1e-6 * target)))
        for i in range(len(ascent.openness)):
            ascent.openness[i] += blend * (selection.chosen[i] - ascent.openness[i])
        work -= spent
        if work <= 0 or volume.figures[FACTOR] < 1e-5:
            return step + 1
    return steps


def new_ascent(links: Links, status: Ints, volume: Volume, lists: Lists | None = None) -> Ascent:
    """`lists` is work space to use again."""
    size, spots = len(links.by_customer.member) + 1, len(links.fixed)
    lists = lists or Lists(np.zeros(len(links.miss) + 1, np.int64), np.empty(size, np.int32), np.empty(size))
    selection = new_selection(status, links.least, links.most)
    return Ascent(volume, selection, lists, np.zeros(len(links.miss)), np.zeros(spots), np.zeros(spots))


def ascend(run: Run, links: Links, ascent: Ascent, steps: int) -> float:
    """Takes steps within the run's time. Returns a bound on the layouts of this node that beat the best one."""
    figures = ascent.volume.figures
    while steps > 0 and figures[BEST] < run.cutoff and figures[FACTOR] >= 1e-5:
        steps -= _ascend(links, ascent, steps, _SLICE, run.to_beat, 1.0002 * run.target)
        if run.halted:
            break
    return float(figures[BEST])


@dataclass
class _Node:
    bound: float
    status: Ints
    prices: Floats


class Tree:
    """Best-first search, so that the bound rises from the start; depth-first once memory is short."""

    def __init__(
        self, run: Run, links: Links, status: Ints, prices: Floats, scale: Floats, bound: float
    ) -> None:
        self.run, self.links, self.scale = run, links, scale
        self._ticket = itertools.count()
        self._heap: list[tuple[float, int, _Node]] = []
        self._stack: list[_Node] = []
        self._closed = np.inf
        """No layout in the parts of the tree that were closed costs less."""
        self._desk = threading.local()
        self.hints: list[Ints] = []
        """Sets of sites that the relaxation liked, for the search to try."""
        self._push(_Node(bound, status, prices))

    @property
    def exhausted(self) -> bool:
        return not (self._heap or self._stack)

    @property
    def bound(self) -> float:
        waiting = [node.bound for node in self._stack] + [entry[0] for entry in self._heap[:1]]
        return min([self._closed, *waiting])

    def grow(self, batches: int) -> None:
        self.hints.clear()
        for _ in range(batches):
            if self.exhausted or self.run.done:
                break
            cutoff, nodes = self.run.cutoff, list[_Node]()
            while len(nodes) < _BATCH and not self.exhausted:
                nodes.append(self._stack.pop() if self._stack else heapq.heappop(self._heap)[2])
            self._closed = min(self._closed, self.run.to_beat)
            for node, ascent in zip(nodes, self.run.map(self._solve, nodes), strict=True):
                self._branch(node, ascent, cutoff)

    def _solve(self, node: _Node) -> Ascent:
        volume = new_volume(node.prices, self.scale, self.links.miss.copy(), 0.2, 0.5, 5)
        ascent = new_ascent(self.links, node.status.copy(), volume, getattr(self._desk, "lists", None))
        self._desk.lists, before = ascent.lists, node.bound
        for _ in range(6 if node.bound < self.run.cutoff else 0):
            after = ascend(self.run, self.links, ascent, 20)
            if after - before < 0.5 * (self.run.cutoff - after):
                break
            before = after
        return ascent

    def _branch(self, node: _Node, ascent: Ascent, cutoff: float) -> None:
        bound, status = max(node.bound, ascent.volume.figures[BEST]), ascent.selection.status
        if bound >= cutoff:
            self._closed = min(self._closed, bound)
            return
        free = np.flatnonzero(status == FREE)
        if not len(free) and np.array_equal(status, node.status):
            self._closed = min(self._closed, bound)
            self.hints.append(np.flatnonzero(status == OPEN))
            return
        if not len(free):
            self._push(_Node(bound, status, ascent.volume.centre))
            return
        if len(self.hints) < 2:
            self.hints.append(
                rounded_choice(
                    ascent.openness, round(ascent.openness.sum()), self.links.least, self.links.most
                )
            )
        site = free[np.argmin(np.abs(ascent.openness[free] - 0.6))]
        for state in (CLOSED, OPEN):
            child = status.copy()
            child[site] = state
            self._push(_Node(bound, child, ascent.volume.centre))

    def _push(self, node: _Node) -> None:
        if len(self._heap) * (node.status.nbytes + node.prices.nbytes + 500) < _MEMORY:
            heapq.heappush(self._heap, (node.bound, next(self._ticket), node))
        else:
            self._stack.append(node)


def rounded_choice(openness: Floats, count: int, least: int, most: int) -> Ints:
    """The most open sites."""
    return np.argsort(-openness, kind="stable")[: min(max(count, least), most)]
