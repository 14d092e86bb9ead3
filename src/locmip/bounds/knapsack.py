"""The cheapest set of customers whose load lies between two limits."""

from typing import NamedTuple

import numpy as np

from locmip.jit import inlined, inner
from locmip.problem.arrays import Floats, Ints

_NODES = 3000


class Sack(NamedTuple):
    """The caller fills `cost` and `size`, and reads each item's share from `take`."""

    cost: Floats
    size: Floats
    take: Floats
    ratio: Floats
    spent: Floats
    """The cost of the path up to each depth. Taking a huge cost off a sum again would leave rounding behind."""
    item: Ints
    path: Ints
    best: Ints


def new_sack(items: int) -> Sack:
    return Sack(*np.empty((5, items + 1)), *np.empty((3, items + 1), np.int64))


@inlined
def _sift(sack: Sack, top: int, hole: int, size: int) -> None:
    """Restores a heap of the least ratio. It is stored backwards from `top`, so it sorts in rising order."""
    ratio, item = sack.ratio[top - hole], sack.item[top - hole]
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and sack.ratio[top - child - 1] < sack.ratio[top - child]
        if sack.ratio[top - child] >= ratio:
            break
        sack.ratio[top - hole], sack.item[top - hole] = sack.ratio[top - child], sack.item[top - child]
        hole = child
    sack.ratio[top - hole], sack.item[top - hole] = ratio, item


@inner
def _whole_cover(sack: Sack, count: int, need: float) -> tuple[float, int]:
    """Branch and bound over the sorted items. Returns the cost and the size of `best`, or -1 if it gave up."""
    least, found, depth, first, spent = np.inf, 0, 0, 0, 0.0
    for _ in range(_NODES):
        k, missing, cost = first, need, spent
        while k < count and sack.size[sack.item[k]] < missing:
            missing -= sack.size[sack.item[k]]
            cost += abs(sack.cost[sack.item[k]])
            k += 1
        if k < count and cost + missing * sack.ratio[k] < least * (1 - 1e-12):
            for taken in range(first, k + 1):
                sack.path[depth + taken - first], sack.spent[depth + taken - first] = taken, spent
                spent += abs(sack.cost[sack.item[taken]])
            depth += k - first
            if cost + abs(sack.cost[sack.item[k]]) < least:
                least, found = cost + abs(sack.cost[sack.item[k]]), depth + 1
                for d in range(found):
                    sack.best[d] = sack.path[d]
            first, need, spent = k + 1, missing, cost
        elif depth == 0:
            return least * (1 - 1e-12), found
        else:
            depth -= 1
            first = sack.path[depth] + 1
            need += sack.size[sack.item[first - 1]]
            spent = sack.spent[depth]
    return 0.0, -1


@inner
def cheapest_set(sack: Sack, count: int, low: float, high: float, whole_below: float) -> float:
    """A lower bound on the least cost, infinite if the items cannot reach `low`.

    It takes every item that pays, then adds or removes those that cost least per unit to meet the limit
    that is broken; the other limit is dropped, which can only lower the value. Items may be divided.
    If that gives less than `whole_below`, they are kept whole, unless the search for that runs too long.
    """
    value = load = 0.0
    for k in range(count):
        sack.take[k] = 1.0 if sack.cost[k] < 0 else 0.0
        value += min(0.0, sack.cost[k])
        load += sack.take[k] * sack.size[k]
    adding = load < low
    need = (low - load if adding else load - high) - 1e-11 * max(load, low)
    if need <= 0:
        return value
    movable = 0
    for k in range(count):
        if sack.size[k] > 0 and (sack.cost[k] >= 0) == adding:
            sack.ratio[movable], sack.item[movable] = abs(sack.cost[k]) / sack.size[k], k
            movable += 1
    top = movable - 1
    for hole in range(movable // 2 - 1, -1, -1):
        _sift(sack, top, hole, movable)
    missing, divided, used = need, 0.0, 0
    for k in range(movable):
        if missing <= 0 and value + divided >= whole_below:
            break
        sack.ratio[k], sack.ratio[top] = sack.ratio[top], sack.ratio[k]
        sack.item[k], sack.item[top] = sack.item[top], sack.item[k]
        _sift(sack, top, 0, top - k)
        if missing > 0:
            amount = min(missing, sack.size[sack.item[k]])
            sack.take[sack.item[k]] += (1 if adding else -1) * amount / sack.size[sack.item[k]]
            missing, divided, used = missing - amount, divided + amount * sack.ratio[k], k + 1
    if missing > 0:
        return np.inf
    whole, found = _whole_cover(sack, movable, need) if value + divided < whole_below else (0.0, -1)
    if found <= 0:
        return value + divided
    for k in range(used):
        sack.take[sack.item[k]] = 0.0 if adding else 1.0
    for k in range(found):
        sack.take[sack.item[sack.best[k]]] = 1.0 if adding else 0.0
    return value + whole
