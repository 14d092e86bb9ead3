"""Local search under all the rules: relocate, open, close and change mode, each with a new allocation."""

import math
from typing import NamedTuple

import numpy as np

from locmip.problem.arrays import Floats, Ints
from locmip.search.allocation import allocate, service_cost, set_limits
from locmip.search.jit import below, inner, kernel, new_dice, uniform
from locmip.search.layout import Layout
from locmip.search.problem import Problem, Spots
from locmip.search.slots import (
    Scratch,
    Setting,
    Slots,
    copy_slots,
    new_scratch,
    new_slots,
    setting_of,
    too_close,
)
from locmip.search.transport import with_best_flows

_PENALTY, _COST, _VIOLATION, _BEST, _BASE_PENALTY = range(5)
_REPAIR_ROUNDS = 5


class _Walk(NamedTuple):
    current: Slots
    trial: Slots
    best: Slots
    figures: Floats
    sample: Ints
    dice: Ints


@inner
def _close(slots: Slots, scratch: Scratch, s: int) -> None:
    last = slots.used[0] - 1
    for j in range(slots.serving.shape[1]):
        if slots.serving[0, j] == s:
            slots.serving[0, j] = slots.serving[1, j] = -1
        for role in range(2):
            held = slots.serving[role, j]
            slots.serving[role, j] = -1 if held == s else s if held == last else held
    slots.spot[s], slots.mode[s], scratch.changed[s] = slots.spot[last], slots.mode[last], 0
    slots.used[0] = last


@inner
def _spot_for(setting: Setting, walk: _Walk, s: int) -> int:
    """The best of a few random spots for a sample of the slot's customers, or for one customer."""
    serving, dice, size = walk.trial.serving, walk.dice, 0
    customers = len(setting.demand)
    first = below(dice, customers)
    for step in range(customers):
        j = (first + step * 7919) % customers
        if size < len(walk.sample) and serving[0, j] == s:
            walk.sample[size] = j
            size += 1
    if size == 0 or s < 0:
        walk.sample[0], size = walk.sample[0] if size else first, 1
    best, least = 0, np.inf
    for _ in range(1 + int(min(len(setting.fixed), 300) ** uniform(dice))):
        spot, total = below(dice, len(setting.fixed)), 0.0
        for k in range(size):
            total += min(setting.lengths[walk.sample[k], spot], 1e100)
        for t in range(walk.trial.used[0] if total < least else 0):
            total += 1e200 if walk.trial.spot[t] == spot else 0.0
        if total < least:
            best, least = spot, total
    return best


@inner
def _move(setting: Setting, walk: _Walk, scratch: Scratch) -> bool:
    """Makes one random change to the trial. False if that breaks a rule about the facilities themselves."""
    slots, dice, modes = walk.trial, walk.dice, len(setting.modes.fixed)
    count, draw = slots.used[0], uniform(dice)
    s = below(dice, count) if count else -1
    if draw < 0.2 and count > 1:
        for _ in range(2 + below(dice, 4)):
            j, target = below(dice, len(setting.demand)), below(dice, count)
            for _ in range(count // 2):
                t = below(dice, count)
                nearer = setting.lengths[j, slots.spot[t]] < setting.lengths[j, slots.spot[target]]
                target = (
                    t if target == slots.serving[0, j] or (nearer and t != slots.serving[0, j]) else target
                )
            scratch.changed[slots.serving[0, j]] = scratch.changed[target] = 0
            slots.serving[0, j], slots.serving[1, j] = target, -1
        return True
    if draw < 0.45 and modes > 1 and count:
        slots.mode[s], scratch.changed[s] = below(dice, modes), 0
        return True
    if draw > 0.85 and count > setting.least and not setting.required[slots.spot[s]]:
        _close(slots, scratch, s)
        return True
    if (0.7 < draw <= 0.85 or count < setting.least or count == 0) and count < setting.most:
        spot, mode = _spot_for(setting, walk, -1), below(dice, modes)
        s, slots.used[0], slots.mode[count] = count, count + 1, mode
    elif count and not setting.required[slots.spot[s]]:
        spot = _spot_for(setting, walk, s if uniform(dice) < 0.8 else -1)
    else:
        return False
    slots.spot[s], scratch.changed[s] = spot, 0
    for t in range(slots.used[0] - 1, -1, -1):
        if t != s and too_close(setting, slots.spot[t], spot):
            if setting.required[slots.spot[t]] or slots.spot[t] == spot:
                return False
            s = t if s == slots.used[0] - 1 else s
            _close(slots, scratch, t)
    return slots.used[0] >= min(count, setting.least)


@inner
def _floor(setting: Setting, slots: Slots, scratch: Scratch, penalty: float) -> float:
    """About the least that any allocation to these facilities can cost, penalties included."""
    set_limits(setting, slots, scratch)
    cost, room = 0.0, 0.0
    for s in range(slots.used[0]):
        cost += setting.fixed[slots.spot[s]] + setting.modes.fixed[slots.mode[s]]
        room += scratch.high[s]
    for j in range(len(setting.demand)):
        least = setting.unserved[j]
        for s in range(slots.used[0]):
            least = min(least, service_cost(setting, slots, scratch, 0, j, s))
        cost += least if least < np.inf else penalty * (setting.unit + setting.demand[j])
        if setting.unserved[j] == np.inf and least < np.inf:
            room -= setting.demand[j] * (1 + setting.backup_share)
    scratch.work[0] += len(setting.demand) * (slots.used[0] + 4)
    return cost + penalty * max(0.0, -room)


@inner
def _keep_if_best(walk: _Walk, cost: float, violation: float) -> None:
    if violation == 0 and cost < walk.figures[_BEST]:
        walk.figures[_BEST] = cost
        copy_slots(walk.trial, walk.best)


@kernel
def _anneal(
    setting: Setting, walk: _Walk, scratch: Scratch, kicks: int, work: int, temperature: float
) -> int:
    """Walks through valid and invalid layouts; the penalty swings so that it stays near their border."""
    figures, tiered = walk.figures, False
    for low in setting.modes.low:
        tiered |= low > 0
    scratch.work[0] = 0
    for done in range(kicks):
        if scratch.work[0] >= work:
            return done
        penalty = figures[_PENALTY]
        copy_slots(walk.current, walk.trial)
        scratch.work[0] += 50 + 4 * len(setting.demand)
        valid = True
        for _ in range(1 + int(3.5 * uniform(walk.dice) * uniform(walk.dice))):
            valid = valid and _move(setting, walk, scratch)
        allowed = (
            figures[_COST] + penalty * figures[_VIOLATION] - temperature * math.log(1 - uniform(walk.dice))
        )
        allowed *= 1 + 1e-12
        if valid and _floor(setting, walk.trial, scratch, penalty) <= allowed:
            # A missed tier is no violation, so the swinging penalty says nothing about the pull that it takes.
            pull = figures[_BASE_PENALTY] * 30 ** (uniform(walk.dice) - 0.5) if tiered else 0.0
            cost, violation = allocate(setting, walk.trial, scratch, max(penalty, pull), 1)
            _keep_if_best(walk, cost, violation)
            fresh = cost != figures[_COST] or violation != figures[_VIOLATION]
            if cost + penalty * violation <= allowed:
                figures[_COST], figures[_VIOLATION] = cost, violation
                copy_slots(walk.trial, walk.current)
            if fresh and violation > 0 and cost + penalty * violation < figures[_BEST] < np.inf:
                cost, violation = allocate(setting, walk.trial, scratch, 3 * penalty, _REPAIR_ROUNDS)
                _keep_if_best(walk, cost, violation)
        penalty *= 1.004 if figures[_VIOLATION] > 0 else 0.997
        figures[_PENALTY] = min(max(penalty, 1e-3 * figures[_BASE_PENALTY]), 1e6 * figures[_BASE_PENALTY])
    return kicks


@kernel
def _place(setting: Setting, slots: Slots, wanted: Ints, count: int) -> None:
    """Opens, in order, those of the first `count` spots that fit, and later ones while too few are open."""
    opened = 0
    for k, spot in enumerate(wanted):
        if opened >= (setting.most if k < count else setting.least):
            break
        fits = True
        for s in range(opened):
            fits = fits and not too_close(setting, slots.spot[s], spot)
        if fits:
            slots.spot[opened], slots.mode[opened] = spot, -1
            opened += 1
    slots.used[0] = opened


class RuleSearch:
    """Holds one layout on a fixed set of spots and improves it."""

    def __init__(self, problem: Problem, spots: Spots, rng: np.random.Generator) -> None:
        self.problem, self.spots, self._rng = problem, spots, rng
        self.setting = setting = setting_of(problem, spots)
        self.scratch = new_scratch(setting)
        current, trial, best = (new_slots(setting) for _ in range(3))
        self._walk = _Walk(current, trial, best, np.zeros(5), np.zeros(8, np.int64), new_dice(rng))
        self.penalty = self._walk.figures[_BASE_PENALTY] = _fair_penalty(setting)

    @property
    def opened(self) -> Ints:
        """Of the best valid layout since the start, or else of the current one."""
        slots = self._walk.best if self.cost < np.inf else self._walk.current
        return slots.spot[: slots.used[0]].copy()

    @property
    def cost(self) -> float:
        return float(self._walk.figures[_BEST])

    @property
    def strain(self) -> tuple[float, float]:
        """The cost and the violation of the current layout."""
        return float(self._walk.figures[_COST]), float(self._walk.figures[_VIOLATION])

    def start(self, wanted: Ints, mode: Ints | None = None, serving: Ints | None = None) -> None:
        """Opens the required spots and the wanted ones that fit, and allocates.

        `mode` and `serving` go with `wanted`, and are where the allocation starts from.
        """
        walk, slots = self._walk, self._walk.current
        first = np.concatenate([np.flatnonzero(self.spots.required), wanted]).astype(np.int64)
        _place(
            self.setting, slots, np.concatenate([first, self._rng.permutation(len(self.spots))]), len(first)
        )
        slot = np.full(len(self.spots), -1)
        slot[slots.spot[: slots.used[0]]] = np.arange(slots.used[0])
        slot = np.append(slot[wanted], -1)
        if mode is not None:
            slots.mode[slot[slot >= 0]] = mode[slot[:-1] >= 0]
        slots.serving[:] = -1 if serving is None else slot[serving]
        slots.serving[1, (slots.serving[0] < 0) | (slots.serving[0] == slots.serving[1])] = -1
        self.scratch.changed[:] = 0
        # A given allocation is kept valid; a new one first ignores the limits a little.
        penalty = self.penalty * (30 if serving is not None else 0.2 if mode is None else 3)
        cost, violation = allocate(self.setting, slots, self.scratch, penalty, _REPAIR_ROUNDS)
        walk.figures[:_BASE_PENALTY] = self.penalty, cost, violation, np.inf if violation else cost
        for source, target in zip(slots, walk.best, strict=True):
            target[:] = source

    def improve(self, kicks: int, work: int, temperature: float = 0.0) -> int:
        """Returns the kicks done. A unit of work is about one service priced."""
        return _anneal(self.setting, self._walk, self.scratch, int(kicks), int(work), float(temperature))

    def layout(self) -> Layout | None:
        """The best valid layout since the start."""
        return layout_in(self.problem, self.spots, self._walk.best, self.cost) if self.cost < np.inf else None

    def current_layout(self) -> Layout:
        """The layout as it stands, at an infinite cost if it is not valid."""
        cost, violation = self.strain
        return layout_in(self.problem, self.spots, self._walk.current, np.inf if violation else cost)


def layout_in(problem: Problem, spots: Spots, slots: Slots, cost: float) -> Layout:
    count = slots.used[0]
    layout = Layout(spots[slots.spot[:count]], slots.mode[:count].copy(), slots.serving.copy(), cost)
    return with_best_flows(problem, layout) if problem.split and cost < np.inf else layout


def _fair_penalty(setting: Setting) -> float:
    """About what it costs to serve one unit of demand."""
    if not len(setting.fixed):
        return 1.0
    lengths = setting.lengths[:, :: max(1, len(setting.fixed) // 50)]
    known = np.isfinite(lengths)
    transport = setting.weight.sum() * lengths[known].mean() if known.any() else 0.0
    demand = setting.demand.sum() or 1.0
    size = min(demand, np.median(setting.capacity), np.median(setting.modes.high)) or demand
    fixed = (setting.fixed.mean() + setting.modes.fixed.mean()) / size
    unserved = setting.unserved[np.isfinite(setting.unserved)].sum() / demand
    return float(0.3 * transport / demand + fixed + setting.modes.handling.max() + unserved) or 1.0
