"""The transportation problem, in which facilities with limits on their loads share the demand of customers.

Each facility has a potential, and demand stands where cost plus potential is least. Loads outside their limits flow
along shortest paths between facilities, which changes the potentials (successive shortest paths). No step has
a tolerance, so small costs still count beside a penalty of any size.
"""

from typing import NamedTuple

import numpy as np

from locmip.core.problem_data import LOAD_SLACK
from locmip.jit import inner, kernel, signed, unsigned
from locmip.problem.arrays import Bools, Floats, Ints

_SOLVED, _UNFINISHED, _STUCK = range(3)
"""The outcomes of a call of `_balance`."""
_NOBODY = 2**40
"""The customer of an arc along which no demand can move."""
_PATHS_PER_CALL = 200
"""The most paths for each facility in one call of the kernel. More would let Python see Ctrl-C less often."""
_LEAST_SLACK = 1e-14
"""A facility's slack is rounding if it is under this share of the load."""
_OUT = 1
"""The direction of a search that passes an excess of load on to other facilities."""
_IN = -1
"""The direction of a search that draws missing load from other facilities."""
_EASING = 1e-11
"""Limits that hold the demand but for rounding are eased by this share. The evaluator allows more."""


class Network(NamedTuple):
    """A transportation problem, with its current flows and the work arrays of the shortest-path search."""

    cost: Floats
    """The cost of a unit of demand, facilities by customers; infinite out of range."""
    amount: Floats
    """The flows, facilities by customers."""
    low: Floats
    """Each facility's least load."""
    high: Floats
    """Each facility's greatest load."""
    load: Floats
    potential: Floats
    """The dual of each facility's load. Once solved, it is positive only at `high` and negative only at `low`."""
    arc_cost: Floats
    """The least cost of moving a unit of demand from one facility to another, facilities by facilities."""
    arc_customer: Ints
    """The customer whose demand moves at each arc's cost; negative where the arc has to be found again."""
    members: Ints
    """For each facility, the customers with some demand there, in the first `member_count` entries."""
    member_count: Ints
    distance: Floats
    """The reduced length of the shortest known path from the search's source to each facility."""
    previous: Ints
    """The facility before each one on its shortest path."""
    mover: Ints
    """The customer who moves between each facility of a path and the previous one."""
    settled: Bools
    """Whether the search has fixed each facility's distance."""


@inner
def _list_members(network: Network, s: int) -> None:
    """Lists the customers who have some demand at facility s."""
    count = 0
    for j in range(network.amount.shape[1]):
        network.members[s, count] = j
        count += network.amount[s, j] > 0
    network.member_count[s] = count


@inner
def _renew(network: Network, source: int) -> None:
    """Adds up the facility's load, and finds those of its arcs that are missing."""
    count = network.member_count[source]
    load = 0.0
    for k in range(count):
        load += network.amount[source, unsigned(network.members[source, k])]
    network.load[source] = load
    for target in range(len(network.load)):
        if network.arc_customer[source, target] < 0:
            least, customer = np.inf, _NOBODY
            for k in range(count if target != source else 0):
                j = unsigned(network.members[source, k])
                change = network.cost[target, j] - network.cost[source, j]
                if change < least:
                    least, customer = change, signed(j)
            network.arc_cost[source, target], network.arc_customer[source, target] = least, customer


@inner
def _join(network: Network, s: int, j: int) -> None:
    """Makes customer j a member of facility s, and gives it the arcs on which it moves most cheaply."""
    network.members[s, network.member_count[s]] = j
    network.member_count[s] += 1
    for target in range(len(network.load)):
        change = network.cost[target, j] - network.cost[s, j]
        if change < network.arc_cost[s, target]:
            network.arc_cost[s, target], network.arc_customer[s, target] = change, j


@inner
def _leave(network: Network, s: int, j: int) -> None:
    """Removes customer j from the members of facility s, and marks its arcs as missing."""
    network.member_count[s] -= 1
    k = last = network.member_count[s]
    while network.members[s, k] != j:
        k -= 1
    network.members[s, k] = network.members[s, last]
    for target in range(len(network.load)):
        if network.arc_customer[s, target] == j:
            network.arc_customer[s, target] = -1


@inner
def _slack(network: Network, s: int, direction: int) -> float:
    """How much load facility s can take (`_OUT`) or give (`_IN`). It is negative if it must do the opposite.

    A facility whose potential is not 0 must be at the limit that goes with the potential's sign.
    """
    is_upper = direction == _OUT if network.potential[s] == 0 else network.potential[s] > 0
    limit = network.high[s] if is_upper else network.low[s]
    return direction * (limit - network.load[s])


@inner
def _nearest_slack(network: Network, source: int, direction: int) -> int:
    """The nearest facility with slack, by Dijkstra's search, or -1. Updates the potentials on the way to it.

    A facility whose potential comes back to 0 gains slack by that, so the search can end there too.
    """
    count = len(network.load)
    distance = network.distance
    potential = network.potential
    for s in range(count):
        distance[s] = np.inf
        network.settled[s] = False
    distance[source] = 0.0
    at = source
    end, end_distance = -1, np.inf
    while at >= 0 and distance[at] < end_distance:
        if _slack(network, at, direction) > _LEAST_SLACK * network.load[at]:
            end, end_distance = at, distance[at]
            break
        if direction * potential[at] < 0 and distance[at] + abs(potential[at]) < end_distance:
            end, end_distance = at, distance[at] + abs(potential[at])
        network.settled[at] = True
        following, least = -1, np.inf
        for s in range(count):
            if not network.settled[s]:
                cost = network.arc_cost[at, s] if direction == _OUT else network.arc_cost[s, at]
                length = distance[at] + max(0.0, cost + direction * (potential[s] - potential[at]))
                if length < distance[s]:
                    distance[s], network.previous[s] = length, at
                if distance[s] < least:
                    following, least = s, distance[s]
        at = following
    if end >= 0:
        for s in range(count):
            if network.settled[s]:
                moved = potential[s] + direction * max(0.0, end_distance - distance[s])
                potential[s] = 0.0 if s == end or moved * potential[s] < 0 else moved
    return end


@inner
def _move(network: Network, giver: int, taker: int, j: int, amount: float) -> None:
    """Moves an amount of customer j's demand from one facility to another."""
    if network.amount[taker, j] <= 0:
        _join(network, taker, j)
    network.amount[giver, j] -= amount
    network.amount[taker, j] += amount
    if network.amount[giver, j] <= 0:
        _leave(network, giver, j)


@inner
def _skip_detour(network: Network, source: int, at: int) -> None:
    """Shortens the path if the customer who moves at this facility also moves earlier on it, which costs the same.

    Otherwise a crumb of that customer's demand on the way would limit each flow, and be put back by it without end.
    """
    earlier = network.previous[at]
    while earlier != source:
        if network.mover[earlier] == network.mover[at]:
            network.previous[at] = network.previous[earlier]
        earlier = network.previous[earlier]


@inner
def _augment(network: Network, source: int, end: int, direction: int) -> None:
    """Moves as much demand as possible along the shortest path between `source` and `end`."""
    amount = min(-_slack(network, source, direction), _slack(network, end, direction))
    at = end
    while at != source:
        giver, taker = (network.previous[at], at) if direction == _OUT else (at, network.previous[at])
        network.mover[at] = network.arc_customer[giver, taker]
        at = network.previous[at]
    at = end
    while at != source:
        _skip_detour(network, source, at)
        giver = network.previous[at] if direction == _OUT else at
        amount = min(amount, network.amount[giver, network.mover[at]])
        at = network.previous[at]
    at = end
    while at != source and amount > 0:
        giver, taker = (network.previous[at], at) if direction == _OUT else (at, network.previous[at])
        _move(network, giver, taker, network.mover[at], amount)
        _renew(network, at)
        at = network.previous[at]
    _renew(network, source)


@kernel
def _balance(network: Network, paths: int) -> int:
    """Brings the loads within their limits along at most `paths` paths, and returns the outcome.

    Excesses go first. Drawing demand in afterwards overloads no facility, so one sweep of each kind is enough.
    """
    for s in range(len(network.load)):
        _list_members(network, s)
        _renew(network, s)
    for direction in (_OUT, _IN):
        for source in range(len(network.load)):
            while _slack(network, source, direction) < -LOAD_SLACK / 2 * network.load[source]:
                if paths == 0:
                    return _UNFINISHED
                end = _nearest_slack(network, source, direction)
                if end < 0:
                    return _STUCK
                _augment(network, source, end, direction)
                paths -= 1
    return _SOLVED


def new_network(cost: Floats, demand: Floats, low: Floats, high: Floats, potentials: Floats) -> Network:
    """A network in which each customer starts at the facility that is cheapest at these potentials.

    The potentials of a similar problem save most of the work of balancing it.
    """
    count, customers = cost.shape
    network = Network(
        cost=np.ascontiguousarray(cost),
        amount=np.zeros(cost.shape),
        low=low,
        high=high,
        load=np.zeros(count),
        potential=np.where(high < np.inf, potentials, np.minimum(potentials, 0)),
        arc_cost=np.zeros((count, count)),
        arc_customer=np.full((count, count), -1),
        members=np.empty(cost.shape, np.int32),
        member_count=np.zeros(count, np.int64),
        distance=np.zeros(count),
        previous=np.zeros(count, np.int64),
        mover=np.zeros(count, np.int64),
        settled=np.zeros(count, bool),
    )
    network.amount[(cost + network.potential[:, None]).argmin(axis=0), np.arange(customers)] = demand
    return network


def may_be_feasible(network: Network) -> bool:
    """Whether each customer can go somewhere and all the demand fits, which paths would take long to disprove."""
    usable = np.isfinite(network.cost)
    demand = network.amount.sum(axis=0)
    capacity = network.high[usable.any(axis=1)].sum()
    return bool(usable.any(axis=0).all() and demand.sum() <= capacity * (1 + 2 * _EASING))


def balanced(network: Network, may_ease: bool) -> bool:
    """Solves the problem in place, and returns whether it is feasible.

    With `may_ease`, the limits are eased once if the search gets stuck, in case they fail only by rounding.
    """
    while (outcome := _balance(network, _PATHS_PER_CALL * len(network.load))) != _SOLVED:
        if outcome == _STUCK:
            if not may_ease:
                return False
            network.high[:] *= 1 + _EASING
            network.low[:] *= 1 - _EASING
            may_ease = False
    return True
