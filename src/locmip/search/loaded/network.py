"""The transportation problem, in which facilities with limits on their loads share the demand of customers.

Each facility has a toll, and demand stands where cost plus toll is least. Loads outside their limits flow
along shortest paths between facilities, which changes the tolls (successive shortest paths). No step has
a tolerance, so a penalty of any size leaves the small costs their say.
"""

from typing import NamedTuple

import numpy as np

from locmip.core.question import LOAD_SLACK
from locmip.jit import inner, kernel
from locmip.problem.arrays import Bools, Floats, Ints

_SOLVED, _UNFINISHED, _STUCK = range(3)
_NOBODY = 2**40
_PATHS_PER_CALL = 200
_LEAST_ROOM = 1e-14
"""Room under this share of a limit is rounding."""
_OUT, _IN = 1, -1
"""The two directions of a search: to pass an excess on, or to draw what is lacking."""
_ROUNDING_ROOM = 1e-11
"""Limits give by this share if they hold the demand only but for rounding. The evaluator allows more."""


class Network(NamedTuple):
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
def _renew(network: Network, source: int) -> None:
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
def _consider(network: Network, source: int, target: int, j: int) -> None:
    change = network.cost[target, j] - network.cost[source, j]
    if change < network.arc_cost[source, target]:
        network.arc_cost[source, target], network.arc_customer[source, target] = change, j


@inner
def _limit(network: Network, s: int, direction: int) -> float:
    """The most load (`_OUT`) or the least (`_IN`) that goes with the facility's toll."""
    if network.toll[s] == 0:
        return network.high[s] if direction == _OUT else network.low[s]
    return network.high[s] if network.toll[s] > 0 else network.low[s]


@inner
def _room(network: Network, s: int, direction: int) -> float:
    """How much the facility can take (`_OUT`) or give (`_IN`). It is negative if it must do the opposite."""
    return direction * (_limit(network, s, direction) - network.load[s])


@inner
def _nearest_room(network: Network, source: int, direction: int) -> int:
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
def _move(network: Network, giver: int, taker: int, j: int, amount: float) -> None:
    network.amount[giver, j] -= amount
    network.amount[taker, j] += amount
    for target in range(len(network.load)):
        _consider(network, taker, target, j)
        if network.amount[giver, j] <= 0 and network.arc_customer[giver, target] == j:
            network.arc_customer[giver, target] = -1


@inner
def _augment(network: Network, source: int, end: int, direction: int) -> None:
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
def _balance(network: Network, paths: int) -> int:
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


def new_network(cost: Floats, demand: Floats, low: Floats, high: Floats, tolls: Floats) -> Network:
    """Each customer starts where it is cheapest at these tolls. Those of a like problem save most of the work."""
    count, customers = cost.shape
    network = Network(
        cost=np.ascontiguousarray(cost),
        amount=np.zeros(cost.shape),
        low=low,
        high=high,
        load=np.zeros(count),
        toll=np.where(high < np.inf, tolls, np.minimum(tolls, 0)),
        arc_cost=np.zeros((count, count)),
        arc_customer=np.full((count, count), -1),
        members=np.zeros(customers, np.int64),
        distance=np.zeros(count),
        previous=np.zeros(count, np.int64),
        mover=np.zeros(count, np.int64),
        settled=np.zeros(count, bool),
    )
    network.amount[(cost + network.toll[:, None]).argmin(axis=0), np.arange(customers)] = demand
    return network


def balanced(network: Network, may_give: bool) -> bool:
    """Solves the problem, if it can be. With `may_give`, limits that hold only but for rounding are eased."""
    while (state := _balance(network, _PATHS_PER_CALL * len(network.load))) != _SOLVED:
        if state == _STUCK and not may_give:
            return False
        if state == _STUCK:
            network.high[:], network.low[:] = (
                network.high * (1 + _ROUNDING_ROOM),
                network.low * (1 - _ROUNDING_ROOM),
            )
            may_give = False
    return True
