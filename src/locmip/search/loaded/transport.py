"""The best split of demand among given facilities: a transportation problem.

Each facility has a toll, and demand stands where cost plus toll is least. Loads outside their limits flow
along shortest paths between facilities, which changes the tolls (successive shortest paths). No step has
a tolerance, so a penalty of any size leaves the small costs their say.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locmip.core.layout import Flows, Layout
from locmip.core.question import LOAD_SLACK, Question
from locmip.jit import inner, kernel
from locmip.problem.arrays import Bools, Floats, Ints

_SOLVED, _UNFINISHED, _STUCK = range(3)
_NOBODY = 2**40
_PATHS_PER_CALL = 200
_LEAST_ROOM = 1e-14
"""Room under this share of a limit is rounding."""
_OUT, _IN = 1, -1
"""The two directions of a search: to pass an excess on, or to draw what is lacking."""
_PINS_PER_FACILITY = 4
_ROUNDING_ROOM = 1e-11
"""Limits give by this share if they hold the demand only but for rounding. The evaluator allows more."""
_SERVED = 1 - 1e-9
"""From this share up, the evaluator counts a customer as served in full."""


class _Network(NamedTuple):
    """The last facility stands for "unserved"."""

    cost: Floats
    """Facilities by customers, for a unit of demand; infinite out of range."""
    amount: Floats
    low: Floats
    high: Floats
    load: Floats
    toll: Floats
    """Positive only at the upper limit, and negative only at the lower."""
    arc_cost: Floats
    """Facilities by facilities: the least cost of moving a unit from one to the other."""
    arc_customer: Ints
    """Whose unit that is; negative where it has to be found again."""
    members: Ints
    distance: Floats
    previous: Ints
    mover: Ints
    """The customer who moves between each facility of a path and the previous one."""
    settled: Bools


@inner
def _renew(network: _Network, source: int) -> None:
    """Adds up the facility's load, and finds those of its arcs that are missing."""
    count, load = 0, 0.0
    for j in range(network.amount.shape[1]):
        if network.amount[source, j] > 0:
            network.members[count] = j
            count, load = count + 1, load + network.amount[source, j]
    network.load[source] = load
    for target in range(len(network.load)):
        if network.arc_customer[source, target] < 0:
            network.arc_cost[source, target], network.arc_customer[source, target] = np.inf, _NOBODY
            for k in range(count):
                _consider(network, source, target, network.members[k])


@inner
def _consider(network: _Network, source: int, target: int, j: int) -> None:
    change = network.cost[target, j] - network.cost[source, j]
    if change < network.arc_cost[source, target]:
        network.arc_cost[source, target], network.arc_customer[source, target] = change, j


@inner
def _limit(network: _Network, s: int, direction: int) -> float:
    """The most load (`_OUT`) or the least (`_IN`) that goes with the facility's toll."""
    if network.toll[s] == 0:
        return network.high[s] if direction == _OUT else network.low[s]
    return network.high[s] if network.toll[s] > 0 else network.low[s]


@inner
def _room(network: _Network, s: int, direction: int) -> float:
    """How much the facility can take (`_OUT`) or give (`_IN`). It is negative if it must do the opposite."""
    return direction * (_limit(network, s, direction) - network.load[s])


@inner
def _nearest_room(network: _Network, source: int, direction: int) -> int:
    """Dijkstra's search for a facility with room; -1 if there is none. Moves the tolls on the way to it.

    A facility whose toll comes back to 0 gains room by that, so the search can end there too.
    """
    count, distance, toll = len(network.load), network.distance, network.toll
    for s in range(count):
        distance[s], network.settled[s] = np.inf, False
    distance[source], at, end, end_distance = 0.0, source, -1, np.inf
    while at >= 0 and distance[at] < end_distance:
        if _room(network, at, direction) > _LEAST_ROOM * network.load[at]:
            end, end_distance = at, distance[at]
            break
        if direction * toll[at] < 0 and distance[at] + abs(toll[at]) < end_distance:
            end, end_distance = at, distance[at] + abs(toll[at])
        network.settled[at], following, least = True, -1, np.inf
        for s in range(count):
            if not network.settled[s]:
                cost = network.arc_cost[at, s] if direction == _OUT else network.arc_cost[s, at]
                length = distance[at] + max(0.0, cost + direction * (toll[s] - toll[at]))
                if length < distance[s]:
                    distance[s], network.previous[s] = length, at
                if distance[s] < least:
                    following, least = s, distance[s]
        at = following
    if end >= 0:
        for s in range(count):
            if network.settled[s]:
                moved = toll[s] + direction * max(0.0, end_distance - distance[s])
                toll[s] = 0.0 if s == end or moved * toll[s] < 0 else moved
    return end


@inner
def _move(network: _Network, giver: int, taker: int, j: int, amount: float) -> None:
    network.amount[giver, j] -= amount
    network.amount[taker, j] += amount
    for target in range(len(network.load)):
        _consider(network, taker, target, j)
        if network.amount[giver, j] <= 0 and network.arc_customer[giver, target] == j:
            network.arc_customer[giver, target] = -1


@inner
def _augment(network: _Network, source: int, end: int, direction: int) -> None:
    amount, at = min(-_room(network, source, direction), _room(network, end, direction)), end
    while at != source:
        giver, taker = (network.previous[at], at) if direction == _OUT else (at, network.previous[at])
        network.mover[at] = network.arc_customer[giver, taker]
        amount, at = min(amount, network.amount[giver, network.mover[at]]), network.previous[at]
    at = end
    while at != source and amount > 0:
        giver, taker = (network.previous[at], at) if direction == _OUT else (at, network.previous[at])
        _move(network, giver, taker, network.mover[at], amount)
        _renew(network, at)
        at = network.previous[at]
    _renew(network, source)


@kernel
def _balance(network: _Network, paths: int) -> int:
    """Brings the loads within their limits, along so many paths at most. Drawing demand in overloads nobody."""
    for s in range(len(network.load)):
        _renew(network, s)
    for direction in (_OUT, _IN):
        for source in range(len(network.load)):
            while _room(network, source, direction) < -LOAD_SLACK / 2 * network.load[source]:
                if paths == 0:
                    return _UNFINISHED
                end = _nearest_room(network, source, direction)
                if end < 0:
                    return _STUCK
                _augment(network, source, end, direction)
                paths -= 1
    return _SOLVED


class Transport:
    """The cheapest flows to a layout's facilities in their modes. Backup is left out."""

    def __init__(self, question: Question, layout: Layout, tolls: Floats | None = None) -> None:
        """`tolls` are those of a like layout, which save most of the work."""
        self.question, self._layout, modes = question, layout, question.modes
        lengths, count = question.distances(layout.spots).T, len(layout.spots) + 1
        high = np.minimum(layout.spots.capacity, modes.high[layout.mode])
        usable = np.isfinite(lengths) & (lengths <= modes.reach[layout.mode, None])
        if not question.split:
            usable &= question.demand <= high[:, None] * (1 + LOAD_SLACK)
        self._costs = np.where(usable, lengths, 0) * question.weight + np.outer(
            modes.handling[layout.mode], question.demand
        )
        costs = np.vstack([np.where(usable, self._costs, np.inf), question.unserved])
        low, high = np.append(modes.low[layout.mode], 0.0), np.append(high, question.unserved_limit)
        self.tolls = (
            np.zeros(count) if tolls is None else np.where(high < np.inf, tolls, np.minimum(tolls, 0))
        )
        self._network = _Network(
            cost=np.ascontiguousarray(costs / np.where(question.demand > 0, question.demand, 1.0)),
            amount=np.zeros(costs.shape),
            low=low,
            high=high,
            load=np.zeros(count),
            toll=self.tolls,
            arc_cost=np.zeros((count, count)),
            arc_customer=np.full((count, count), -1),
            members=np.zeros(len(question), np.int64),
            distance=np.zeros(count),
            previous=np.zeros(count, np.int64),
            mover=np.zeros(count, np.int64),
            settled=np.zeros(count, bool),
        )
        self._cheapest = costs.argmin(axis=0)
        first = (self._network.cost + self.tolls[:, None]).argmin(axis=0)
        self._network.amount[first, np.arange(len(question))] = question.demand
        self.feasible = bool(np.isfinite(costs.min(axis=0)).all()) and self._solve()

    def _solve(self) -> bool:
        network, loosened = self._network, False
        while (state := _balance(network, _PATHS_PER_CALL * len(network.load))) != _SOLVED:
            if state == _STUCK and (loosened or not self.question.split):
                return False
            if state == _STUCK:
                network.high[:], loosened = network.high * (1 + _ROUNDING_ROOM), True
        return True

    def layout(self) -> Layout:
        """With its flows, whether or not the question allows shares. Its cost is infinite if there are none."""
        question, layout = self.question, self._layout
        if not self.feasible:
            return replace(layout, cost=np.inf)
        shares, idle = self._network.amount.copy(), np.flatnonzero(question.demand == 0)
        shares[self._cheapest[idle], idle] = 1.0
        shares /= shares.sum(axis=0)
        facility, customer = np.nonzero(shares[:-1])
        share, left = shares[facility, customer], shares[:-1].sum(axis=0) < _SERVED
        serving, main = np.full((2, len(question)), -1), shares.argmax(axis=0)
        serving[0] = np.where(main < len(layout.spots), main, -1)
        cost = self._costs[facility, customer] @ share + question.unserved[left] @ shares[-1, left]
        cost += (layout.spots.fixed + question.modes.fixed[layout.mode]).sum()
        return Layout(layout.spots, layout.mode, serving, float(cost), Flows(customer, facility, share))

    def offers(self) -> tuple[Ints, Floats, Floats]:
        """With the tolls: each customer's cheapest facility, what it pays there, and what at the next."""
        prices, customers = self._network.cost + self.tolls[:, None], np.arange(len(self.question))
        cheapest, size = prices.argmin(axis=0), np.where(self.question.demand > 0, self.question.demand, 1.0)
        first, prices[cheapest, customers] = prices[cheapest, customers] * size, np.inf
        return cheapest, first, np.minimum(prices.min(axis=0) * size, self.question.ceiling)

    def rounded(self) -> Ints:
        """Each customer's facility, or -1. Loads may be a little outside their limits.

        Few customers are split. The largest goes whole to one of its facilities, and the rest flow again,
        until those that are split are small.
        """
        network, demand = self._network, self.question.demand
        serving = self.layout().serving[0]
        for _ in range(_PINS_PER_FACILITY * len(network.load)):
            split = np.flatnonzero(np.count_nonzero(network.amount, axis=0) > 1)
            if not len(split):
                break
            j = split[demand[split].argmax()]
            if not any(self._pin(j, s) for s in np.argsort(-network.amount[:, j])[:2]):
                break
        main = network.amount.argmax(axis=0)
        return np.where(demand > 0, np.where(main < len(network.load) - 1, main, -1), serving)

    def _pin(self, j: int, facility: int) -> bool:
        network = self._network
        cost, network.cost[:, j], network.amount[:, j] = network.cost[:, j].copy(), np.inf, 0.0
        network.cost[facility, j], network.amount[facility, j] = cost[facility], self.question.demand[j]
        network.arc_customer[network.arc_customer == j] = -1
        if self._solve():
            return True
        network.cost[:, j] = cost
        return False


def with_best_flows(question: Question, layout: Layout) -> Layout:
    """The layout with its cheapest flows; its cost is infinite if there are none."""
    return Transport(question, layout).layout()
