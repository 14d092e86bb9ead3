"""Iterated local search for simple problems: open, close and swap, on cached nearest facilities.

A spot's best move is priced in one pass over its links (Whitaker's fast swap). Only spots near a change
are priced again, so the cost of a move does not grow with the size of the instance.
"""

import math
from typing import NamedTuple

import numpy as np

from locmip.problem.arrays import Bools, Floats, Ints
from locmip.search.jit import below, inlined, inner, kernel, new_dice, signed, uniform, unsigned
from locmip.search.links import Links

_OPEN, _HEAD, _QUEUED, _LOGGED, _WORK, _CHEAPEST = range(6)
_LOG_SIZE = 4096


class _State(NamedTuple):
    """Spot number `len(links.fixed)` stands for no facility."""

    first: Ints
    first_cost: Floats
    second_cost: Floats
    loss: Floats
    """What closing each open spot would add to the cost."""
    extra: Floats
    touched: Ints
    opened: Ints
    position: Ints
    """Each spot's place in `opened`, or -1."""
    queue: Ints
    queued: Bools
    banned: Bools
    log: Ints
    """The spots toggled since the last accepted state."""
    counts: Ints
    cost: Floats
    dice: Ints


@inlined
def _wake(state: _State, spot: int) -> None:
    if not state.queued[spot]:
        state.queued[spot] = True
        place = state.counts[_HEAD] + state.counts[_QUEUED]
        state.queue[place if place < len(state.queue) else place - len(state.queue)] = spot
        state.counts[_QUEUED] += 1


@inner
def _reassign(links: Links, state: _State, j: int, wake: bool) -> None:
    """Finds the customer's two nearest facilities again."""
    lists, none = links.by_customer, len(links.fixed)
    first, first_cost, second_cost = none, links.miss[j], links.miss[j]
    e, end = lists.start[j], lists.start[j + 1]
    while e < end:
        if state.position[unsigned(lists.member[e])] >= 0:
            if first != none:
                second_cost = lists.value[e]
                break
            first, first_cost = signed(lists.member[e]), lists.value[e]
        e += 1
    if wake and first != state.first[j]:
        for k in range(lists.start[j], e):
            _wake(state, signed(lists.member[k]))
    state.counts[_WORK] += 10 + e - lists.start[j]
    state.loss[state.first[j]] -= state.second_cost[j] - state.first_cost[j]
    state.loss[first] += second_cost - first_cost
    state.cost[0] += first_cost - state.first_cost[j]
    state.first[j], state.first_cost[j], state.second_cost[j] = first, first_cost, second_cost


@inner
def _toggle(links: Links, state: _State, spot: int, forward: bool) -> None:
    """Opens or closes the spot. A forward move is logged and wakes the spots near it; an undo is not."""
    counts, lists, opening = state.counts, links.by_spot, state.position[spot] < 0
    if opening:
        state.opened[counts[_OPEN]], state.position[spot] = spot, counts[_OPEN]
        counts[_OPEN] += 1
        state.cost[0] += links.fixed[spot]
        state.loss[spot] = np.inf if links.required[spot] else -links.fixed[spot]
    else:
        counts[_OPEN] -= 1
        last = state.opened[counts[_OPEN]]
        state.opened[state.position[spot]], state.position[last] = last, state.position[spot]
        state.position[spot] = -1
        state.cost[0] -= links.fixed[spot]
    for e in range(lists.start[spot], lists.start[spot + 1]):
        j = signed(lists.member[e])
        if lists.value[e] <= state.second_cost[j]:
            _reassign(links, state, j, forward)
    counts[_CHEAPEST] = -1
    if forward:
        state.log[min(counts[_LOGGED], _LOG_SIZE - 1)] = spot
        counts[_LOGGED] += 1


@inner
def _cheapest_to_close(state: _State) -> int:
    if state.counts[_CHEAPEST] < 0:
        best, least = len(state.position), np.inf
        for k in range(state.counts[_OPEN]):
            if state.loss[state.opened[k]] < least:
                best, least = state.opened[k], state.loss[state.opened[k]]
        state.counts[_CHEAPEST] = best
        state.counts[_WORK] += state.counts[_OPEN]
    return state.counts[_CHEAPEST]


@inner
def _price(links: Links, state: _State, spot: int) -> tuple[float, int, float]:
    """What opening the spot saves, the facility best closed with it, and what closing that one adds."""
    lists, none, extra = links.by_spot, len(links.fixed), state.extra
    saving, count = -links.fixed[spot], 0
    for e in range(lists.start[spot], lists.start[spot + 1]):
        j, cost = unsigned(lists.member[e]), lists.value[e]
        if cost < state.second_cost[j]:
            first = unsigned(state.first[j])
            saving += max(0.0, state.first_cost[j] - cost)
            state.touched[count] = first
            count += extra[first] == 0
            extra[first] += state.second_cost[j] - max(cost, state.first_cost[j]) + 1e-300
    victim = _cheapest_to_close(state)
    loss = state.loss[victim] if victim != none else np.inf
    for k in range(count):
        facility = state.touched[k]
        if facility != none and state.loss[facility] - extra[facility] < loss:
            victim, loss = facility, state.loss[facility] - extra[facility]
        extra[facility] = 0.0
    state.counts[_WORK] += 10 + lists.start[spot + 1] - lists.start[spot]
    return saving, victim, loss


@inner
def _descend(links: Links, state: _State, work: int) -> None:
    """Takes improving moves until no woken spot has one, or the work is used up."""
    counts, none = state.counts, len(links.fixed)
    while counts[_WORK] < work:
        noise = 1e-12 * abs(state.cost[0]) + 1e-300
        idle = _cheapest_to_close(state)
        if counts[_OPEN] > links.least and idle != none and state.loss[idle] < -noise:
            _toggle(links, state, idle, True)
            continue
        if counts[_QUEUED] == 0:
            break
        spot = state.queue[counts[_HEAD]]
        counts[_HEAD] = counts[_HEAD] + 1 if counts[_HEAD] + 1 < none else 0
        counts[_QUEUED] -= 1
        state.queued[spot] = False
        if state.position[spot] >= 0 or state.banned[spot]:
            continue
        saving, victim, loss = _price(links, state, spot)
        if counts[_OPEN] < links.most and saving > noise and loss > 0:
            _toggle(links, state, spot, True)
        elif victim != none and saving - loss > noise + 1e-13 * abs(state.loss[victim]):
            _toggle(links, state, spot, True)
            _toggle(links, state, victim, True)


@inner
def _spot_near(links: Links, state: _State, spot: int) -> int:
    """A random spot that is about as near to one of this spot's customers as that customer's facilities."""
    mine, theirs = links.by_spot, links.by_customer
    size = mine.start[spot + 1] - mine.start[spot]
    if size == 0:
        return spot
    j, least = 0, np.inf
    for _ in range(3):
        e = mine.start[spot] + below(state.dice, size)
        if mine.value[e] - state.first_cost[mine.member[e]] < least:
            j, least = signed(mine.member[e]), mine.value[e] - state.first_cost[mine.member[e]]
    depth = uniform(state.dice)
    return signed(
        theirs.member[theirs.start[j] + int(depth * depth * (theirs.start[j + 1] - theirs.start[j]))]
    )


@inner
def _kick(links: Links, state: _State) -> None:
    """Forces a few moves in one neighbourhood, and bans the way back."""
    dice, counts, none = state.dice, state.counts, len(links.fixed)
    spot = below(dice, none)
    for _ in range(1 + int(4 * uniform(dice) * uniform(dice))):
        for _ in range(8):
            if state.position[spot] < 0 and not state.banned[spot]:
                break
            spot = _spot_near(links, state, spot)
        if state.position[spot] >= 0 or state.banned[spot]:
            return
        victim, draw = _price(links, state, spot)[1], uniform(dice)
        if draw < 0.25 and counts[_OPEN] > 0:
            # Take a facility from elsewhere, the more likely the less it is missed.
            victim = state.opened[below(dice, counts[_OPEN])]
            for _ in range(below(dice, 8)):
                rival = state.opened[below(dice, counts[_OPEN])]
                victim = rival if state.loss[rival] < state.loss[victim] else victim
        closable = victim != none and not links.required[victim]
        grow = counts[_OPEN] < links.most and (draw > 0.85 or not closable)
        shrink = counts[_OPEN] > links.least and closable and 0.7 < draw <= 0.85
        if not shrink and (grow or closable):
            _toggle(links, state, spot, True)
        if closable and not grow:
            _toggle(links, state, victim, True)
            state.banned[victim] = True
        spot = _spot_near(links, state, spot)


@kernel
def _start(links: Links, state: _State, spots: Ints) -> None:
    counts = state.counts
    for k in range(counts[_OPEN]):
        state.position[state.opened[k]] = -1
    state.cost[0], counts[_OPEN], counts[_CHEAPEST] = 0.0, len(spots), -1
    for k, spot in enumerate(spots):
        state.opened[k], state.position[spot] = spot, k
        state.loss[spot] = np.inf if links.required[spot] else -links.fixed[spot]
        state.cost[0] += links.fixed[spot]
    for j in range(len(links.miss)):
        state.first[j], state.first_cost[j], state.second_cost[j] = len(links.fixed), 0.0, 0.0
        _reassign(links, state, j, False)


@kernel
def _iterate(links: Links, state: _State, kicks: int, work: int, temperature: float) -> int:
    """Finishes the descent, then kicks and descends, undoing what the temperature does not accept."""
    counts = state.counts
    counts[_WORK] = 0
    _descend(links, state, work)
    for done in range(kicks):
        if counts[_WORK] >= work:
            return done
        before, counts[_LOGGED] = state.cost[0], 0
        counts[_WORK] += 50
        _kick(links, state)
        kicked = counts[_LOGGED]
        _descend(links, state, 4 * work)
        for k in range(kicked):
            state.banned[state.log[k]] = False
            _wake(state, state.log[k])
        allowed = before + 1e-12 * abs(before) - temperature * math.log(1 - uniform(state.dice))
        if state.cost[0] > allowed and counts[_LOGGED] < _LOG_SIZE:
            for k in range(counts[_LOGGED] - 1, -1, -1):
                _toggle(links, state, state.log[k], False)
        _descend(links, state, 4 * work)
    return kicks


class SwapSearch:
    """Holds one set of open spots and improves it."""

    def __init__(self, links: Links, rng: np.random.Generator) -> None:
        customers, spots = len(links.miss), len(links.fixed)
        self.links, self._rng, self._worked = links, rng, 0

        def whole(size: int) -> Ints:
            return np.zeros(size, np.int64)

        self._state = _State(
            first=whole(customers),
            first_cost=np.zeros(customers),
            second_cost=np.zeros(customers),
            loss=np.zeros(spots + 1),
            extra=np.zeros(spots + 1),
            touched=whole(spots + 2),
            opened=whole(spots),
            position=whole(spots) - 1,
            queue=whole(spots),
            queued=np.zeros(spots, bool),
            banned=np.zeros(spots, bool),
            log=whole(_LOG_SIZE),
            counts=whole(6),
            cost=np.zeros(1),
            dice=new_dice(rng),
        )

    @property
    def opened(self) -> Ints:
        return self._state.opened[: self._state.counts[_OPEN]].copy()

    @property
    def cost(self) -> float:
        """The cost on the links, which is never above the true cost."""
        return float(self._state.cost[0])

    @property
    def settled(self) -> bool:
        return not self._state.counts[_QUEUED]

    def start(self, wanted: Ints) -> None:
        """Opens the required spots, then the wanted ones in order, then others as the count demands."""
        links, state = self.links, self._state
        shuffled = self._rng.permutation(len(links.fixed))
        first = list(dict.fromkeys([*np.flatnonzero(links.required).tolist(), *wanted.tolist()]))[
            : links.most
        ]
        if len(first) < links.least:
            first += shuffled[~np.isin(shuffled, first)][: links.least - len(first)].tolist()
        _start(links, state, np.array(first, dtype=np.int64))
        state.queue[:], state.queued[:] = shuffled, True
        state.counts[_HEAD], state.counts[_QUEUED] = 0, len(shuffled)

    def improve(self, kicks: int, work: int, temperature: float = 0.0) -> int:
        """Returns the kicks done. A unit of work is about one link looked at."""
        done = _iterate(self.links, self._state, int(kicks), int(work), float(temperature))
        self._worked += int(self._state.counts[_WORK])
        if self._worked > 10 * len(self.links.by_spot.member):
            self._worked = 0
            _start(self.links, self._state, self.opened)  # Clears the rounding that the updates gathered.
        return done
