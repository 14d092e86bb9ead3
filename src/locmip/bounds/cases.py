"""The cases into which the bound for free siting divides all plans.

At first there is a case for each count of facilities, by mode where there are few enough. A case whose
bound stalls is split by how many of its facilities stand on either side of a line.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np

from locmip.bounds.columns import bound_modes
from locmip.core.run import Run
from locmip.problem.arrays import Floats, Ints

_MOST_COUNTS = 3000
FIRST_SMOOTHING = 0.1


@dataclass
class Group:
    """So many free facilities of one family of modes stand in this box."""

    family: int
    count: int
    box: Floats
    pool: Floats
    """Spots in the box that are worth a facility, the best first."""
    weights: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """How much of a facility the last prices put on each mode and spot."""


@dataclass(eq=False)
class Case:
    row: int
    groups: list[Group]
    prices: Floats
    bound: float = -np.inf
    hoped: float = -np.inf
    """What the bound would be if the pools held the best spots."""
    smoothing: float = FIRST_SMOOTHING
    whole: bool = False
    """Whether customers are kept whole in the knapsacks."""
    idle_rounds: int = 0
    depth: int = 0
    stalled: bool = False


class Cases:
    def __init__(self, run: Run) -> None:
        self.run, question = run, run.question
        self.families, self.counts = _counts(run)
        cheapest = [question.free_fixed + question.modes.fixed[modes].min() for modes in self.families]
        self.bounds = self.counts @ cheapest + question.sites.fixed.sum()
        """One for each row of `counts`."""
        self.first_smoothing = FIRST_SMOOTHING
        self._workable = np.ones(len(self.bounds), bool)
        self._begun: dict[int, list[Case]] = {}

    @property
    def waiting(self) -> Ints:
        """The rows that are neither proved nor given up."""
        return np.flatnonzero((self.bounds < self.run.cutoff) & self._workable)

    def next(self, home: Floats, box: Floats, pool: Floats, prices: Floats) -> Case:
        """The case to work on. `home` is the count in the best layout; the rest is to begin a new case with."""
        rows = self.waiting
        weakest, apart = rows[np.argmin(self.bounds[rows])], np.abs(self.counts[rows] - home).sum(axis=1)
        row = int(rows[np.argmin(apart)])
        if row in self._begun and self._begun[row][0].smoothing < FIRST_SMOOTHING / 5:
            # A certificate for one count also bounds the counts beyond it, so one family is worked outward.
            side = np.sign(self.counts[rows, 0] - home[0]) == np.sign(self.counts[weakest, 0] - home[0])
            row = int(weakest if len(self.families) > 1 else rows[side][np.argmin(apart[side])])
        if row not in self._begun:
            groups = [Group(family, int(n), box, pool) for family, n in enumerate(self.counts[row]) if n]
            self._begun[row] = [Case(row, groups, prices, smoothing=self.first_smoothing)]
        return min((case for case in self._begun[row] if not case.stalled), key=lambda case: case.bound)

    def raise_all(self, base: float, worth: Floats) -> None:
        """Takes a certificate: the least worth of each family, anywhere."""
        self.bounds = np.maximum(self.bounds, base + self.counts @ np.minimum(worth, 1e290))

    def settle(self, case: Case, parts: list[Case]) -> None:
        """Puts the parts in the case's place, and brings its row up to date."""
        cases = self._begun[case.row] = [
            other for other in self._begun[case.row] if other is not case
        ] + parts
        self.bounds[case.row] = max(self.bounds[case.row], min(other.bound for other in cases))
        self._workable[case.row] = any(other.bound < self.run.cutoff and not other.stalled for other in cases)


def split(case: Case) -> list[Case]:
    """Two cases that hold the same plans, cut where the relaxation puts part of a facility on each side.

    Of a group's n facilities, either at least k stand on the low side or at least n - k + 1 on the high.
    """
    best = (1e-9, 0, 0, 0.0, 0)
    for number, group in enumerate(case.groups):
        for axis in range(2):
            order = np.argsort(group.pool[: group.weights.shape[1], axis])
            along, mass = group.pool[order, axis], np.cumsum(group.weights.sum(axis=0)[order])[:-1]
            doubt = np.minimum(mass % 1, 1 - mass % 1) * np.diff(along)
            for k in range(1, group.count + 1):
                mine = np.cumsum(np.where(np.ceil(mass) == k, doubt, 0))
                if len(mine) and mine[-1] > best[0] * (1 + 1e-9):
                    cut = np.searchsorted(mine, mine[-1] / 2)
                    best = (mine[-1], number, axis, (along[cut] + along[cut + 1]) / 2, k)
    _, number, axis, line, k = best
    if not k:
        return [replace(case, stalled=True)]
    group, parts = case.groups[number], []
    for side, count in ((2, k), (0, group.count - k + 1)):
        box = group.box.copy()
        box[axis + side] = np.clip(line, box[axis], box[axis + 2])
        groups = [replace(other) for other in case.groups if other is not group]
        groups += [replace(group, box=box, count=count), replace(group, count=group.count - count)]
        smoothing = min(FIRST_SMOOTHING / 8, 8 * case.smoothing)
        kept = [other for other in groups if other.count]
        parts.append(
            replace(
                case, groups=kept, smoothing=smoothing, hoped=-np.inf, idle_rounds=0, depth=case.depth + 1
            )
        )
    return parts


def _counts(run: Run) -> tuple[list[Ints], Ints]:
    """Families of modes, and every count of free facilities per family whose loads can add up."""
    question, modes = run.question, bound_modes(run.question)
    existing, kinds = len(question.sites), len(modes.fixed)
    cheapest = question.free_fixed + modes.fixed.min()
    most = min(
        question.most - existing, int(run.target / cheapest * (1 + 1e-9)) if cheapest else question.most
    )
    totals = range(question.least - existing, most + 1)
    if kinds > 1 and math.comb(max(0, most) + kinds, kinds) <= _MOST_COUNTS:
        families = list(np.arange(kinds)[:, None])
        sets = (chosen for total in totals for chosen in combinations_with_replacement(range(kinds), total))
        counts = np.array([[chosen.count(mode) for mode in range(kinds)] for chosen in sets]).reshape(
            -1, kinds
        )
    else:
        families, counts = [np.arange(kinds)], np.array(totals, dtype=np.int64)[:, None]
    room = [min(modes.high[family].max(), question.free_capacity, question.full_load) for family in families]
    held = np.minimum(question.sites.capacity, modes.high.max()).sum()
    needed = max(
        question.demand[np.isinf(question.unserved)].sum(), question.full_load - question.unserved_limit
    )
    enough = counts @ room + held >= needed * (1 - 1e-9)
    reachable = counts @ [modes.low[family].min() for family in families] <= question.full_load * (1 + 1e-9)
    return families, counts[enough & reachable].astype(np.int64)
