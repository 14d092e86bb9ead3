"""The best split of demand among given facilities: a transportation problem.

Everybody starts at the cheapest facility. Each overload then flows to spare capacity along a shortest
path between facilities (successive shortest paths). No step has a tolerance, so a penalty of any size
leaves the small costs their say.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locmip.core.layout import Flows, Layout
from locmip.core.question import LOAD_SLACK, Question
from locmip.jit import inner, kernel
from locmip.problem.arrays import Bools, Floats, Ints

_SOLVED, _UNFINISHED, _STUCK = range(3)
_PATHS_PER_CALL = 200
_FULL = 1 - 1e-14
"""A facility whose load is this share of its limit has no room left."""
_ROUNDING_ROOM = 1e-11
"""Limits give by this share if they hold the demand only but for rounding. The evaluator allows more."""
_SERVED = 1 - 1e-9
"""From this share up, the evaluator counts a customer as served in full."""


class _Network(NamedTuple):
    """The last facility stands for "unserved"."""

    cost: Floats
    """Facilities by customers, for a unit of demand; infinite out of range."""
    amount: Floats
    limit: Floats
    load: Floats
    toll: Floats
    """The multiplier of each limit. Demand stands where cost plus toll is least."""
    arc_cost: Floats
    """Facilities by facilities: the least cost of moving a unit from one to the other."""
    arc_customer: Ints
    """Whose unit that is; negative where it has to be found again."""
    members: Ints
    distance: Floats
    previous: Ints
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
    for target in range(len(network.limit)):
        if network.arc_customer[source, target] < 0:
            network.arc_cost[source, target], network.arc_customer[source, target] = np.inf, 0
            for k in range(count):
                _consider(network, source, target, network.members[k])


@inner
def _consider(network: _Network, source: int, target: int, j: int) -> None:
    change = network.cost[target, j] - network.cost[source, j]
    if change < network.arc_cost[source, target]:
        network.arc_cost[source, target], network.arc_customer[source, target] = change, j


@inner
def _nearest_room(network: _Network, source: int) -> int:
    """Dijkstra's search for a facility with room; -1 if there is none. Raises the tolls on the way to it."""
    count, distance, toll = len(network.limit), network.distance, network.toll
    for s in range(count):
        distance[s], network.settled[s] = np.inf, False
    distance[source], at = 0.0, source
    while at >= 0 and network.load[at] >= network.limit[at] * _FULL:
        network.settled[at], following, least = True, -1, np.inf
        for s in range(count):
            if not network.settled[s]:
                length = distance[at] + max(0.0, network.arc_cost[at, s] + (toll[s] - toll[at]))
                if length < distance[s]:
                    distance[s], network.previous[s] = length, at
                if distance[s] < least:
                    following, least = s, distance[s]
        at = following
    if at >= 0:
        for s in range(count):
            if network.settled[s]:
                toll[s] += distance[at] - distance[s]
    return at


@inner
def _augment(network: _Network, source: int, sink: int) -> None:
    moved = min(network.load[source] - network.limit[source], network.limit[sink] - network.load[sink])
    at = sink
    while at != source:
        giver = network.previous[at]
        moved, at = min(moved, network.amount[giver, network.arc_customer[giver, at]]), giver
    at = sink
    while at != source:
        giver = network.previous[at]
        j = network.arc_customer[giver, at]
        network.amount[giver, j] -= moved
        network.amount[at, j] += moved
        _renew(network, at)
        for target in range(len(network.limit)):
            _consider(network, at, target, j)
            if network.amount[giver, j] <= 0 and network.arc_customer[giver, target] == j:
                network.arc_customer[giver, target] = -1
        at = giver
    _renew(network, source)


@kernel
def _relieve(network: _Network, paths: int) -> int:
    """Moves overloads along so many paths at most."""
    for s in range(len(network.limit)):
        _renew(network, s)
    for source in range(len(network.limit)):
        while network.load[source] > network.limit[source] * (1 + LOAD_SLACK / 2):
            if paths == 0:
                return _UNFINISHED
            sink = _nearest_room(network, source)
            if sink < 0:
                return _STUCK
            _augment(network, source, sink)
            paths -= 1
    return _SOLVED


def _best_shares(costs: Floats, demand: Floats, limits: Floats) -> Floats | None:
    """`costs` are facilities by customers, for the whole demand, and so are the shares."""
    (count, customers), cheapest = costs.shape, costs.argmin(axis=0)
    size = np.where(demand > 0, demand, 1.0)
    amount = np.zeros(costs.shape)
    amount[cheapest, np.arange(customers)] = demand
    network = _Network(
        cost=np.ascontiguousarray(costs / size),
        amount=amount,
        limit=limits,
        load=np.zeros(count),
        toll=np.zeros(count),
        arc_cost=np.zeros((count, count)),
        arc_customer=np.full((count, count), -1),
        members=np.zeros(customers, np.int64),
        distance=np.zeros(count),
        previous=np.zeros(count, np.int64),
        settled=np.zeros(count, bool),
    )
    loosened = False
    while (state := _relieve(network, _PATHS_PER_CALL * count)) != _SOLVED:
        if state == _STUCK and loosened:
            return None
        if state == _STUCK:
            limits *= 1 + _ROUNDING_ROOM
            loosened = True
    amount[cheapest[demand == 0], np.flatnonzero(demand == 0)] = 1.0
    return amount / amount.sum(axis=0)


def with_best_flows(question: Question, layout: Layout) -> Layout:
    """The layout with its cheapest flows; its cost is infinite if there are none."""
    modes, lengths = question.modes, question.distances(layout.spots).T
    usable = np.isfinite(lengths) & (lengths <= modes.reach[layout.mode, None])
    transport = np.where(usable, lengths, 0) * question.weight
    costs = np.vstack([np.where(usable, transport, np.inf), question.unserved])
    limits = np.append(np.minimum(layout.spots.capacity, modes.high[layout.mode]), question.unserved_limit)
    shares = _best_shares(costs, question.demand, limits) if np.isfinite(costs.min(axis=0)).all() else None
    if shares is None:
        return replace(layout, cost=np.inf)

    facility, customer = np.nonzero(shares[:-1])
    share, left = shares[facility, customer], shares[:-1].sum(axis=0) < _SERVED
    serving, rising = np.full((2, len(question)), -1), np.argsort(share, kind="stable")
    serving[0, customer[rising]] = facility[rising]
    cost = transport[facility, customer] @ share + question.unserved[left] @ shares[-1, left]
    cost += (layout.spots.fixed + modes.fixed[layout.mode]).sum()
    return Layout(layout.spots, layout.mode, serving, float(cost), Flows(customer, facility, share))
