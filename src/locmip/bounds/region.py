"""The certified bound for free siting.

Each possible count of facilities, by mode where there are few enough, is a case with a bound of its own.
A round takes the weakest case, finds good prices for it on a pool of spots, and certifies the least worth
over the whole region at those prices. That certificate bounds every case, and its best spots join the pool.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from locmip.bounds.certifier import Certifier
from locmip.bounds.columns import (
    Columns,
    bound_modes,
    columns_of,
    fill_smooth_worth,
    joined,
    unserved_column,
    worth_at,
)
from locmip.bounds.dual import Dual, smooth_ascent, whole_ascent
from locmip.bounds.prices import first_prices
from locmip.problem.arrays import Floats, Ints
from locmip.search.candidates import sample_points
from locmip.search.problem import Spots
from locmip.search.run import Run
from locmip.search.shore import ashore
from locmip.search.weiszfeld import move_to_medians

_MOST_CASES = 3000
P = dict(s0=0.1, mu=2.0, tau=0.5, steps=60, miss=0.3, trust=0.5, tiles=4, pool=12, tol=0.1, dbg=0, smin=0.3)


@dataclass
class _Progress:
    """How far the work on one case has come."""

    prices: Floats
    smoothing: float
    whole: bool = False
    idle_rounds: int = 0


class RegionBound:
    def __init__(self, run: Run, opened: Spots) -> None:
        """`opened` are the facilities of a fair layout, valid or not."""
        self.run, problem = run, run.problem
        self._prices, self._scale = first_prices(problem, opened)
        self._groups, self._counts = _cases(run)
        cheapest = [problem.free_fixed + problem.modes.fixed[group].min() for group in self._groups]
        self._bounds = self._counts @ cheapest + problem.sites.fixed.sum()
        self._stalled = np.zeros(len(self._bounds), bool)
        self._progress: dict[int, _Progress] = {}
        self._size = max(1, len(opened))
        self._certifier = Certifier(run, int(np.clip(P["tiles"] * self._size, 12, 2000)))
        self._limited = problem.capacitated or len(problem.modes.fixed) > 1 or problem.unserved_limit < np.inf
        self.pool = np.vstack([opened.points, sample_points(problem, 4 * self._size + 10, run.rng)])
        """Spots that the bound finds worth a facility, the best first."""
        self.hint: tuple[Floats, Ints] = (self.pool[:0], np.empty(0, np.int64))
        """The free facilities and modes that the last round favoured."""
        self.rounds = 0
        run.prove(self._bounds.min(initial=np.inf))

    @property
    def stalled(self) -> bool:
        """Whether more rounds would not raise the bound."""
        return not np.any((self._bounds < self.run.cutoff) & ~self._stalled)

    def round(self) -> None:
        run, case = self.run, self._next_case()
        if case not in self._progress:
            self._progress[case] = _Progress(self._prices, P["s0"])
        progress, counts, before = self._progress[case], self._counts[case], self._bounds[case]
        if run.best is None:
            self._scale *= max(1.0, before / self._scale.sum())
        else:
            self.pool = _distinct(np.vstack([run.best.spots.points, self.pool]))
        softness = P["mu"] * progress.smoothing * self._scale
        warmth = P["tau"] * progress.smoothing * self._scale.sum() / self._size * 0.1
        trust = self._scale * (P["trust"] if len(run.problem) * len(self.pool) > 100_000 else 3.0)
        modes = np.concatenate([np.empty(0, np.int64), *(g for g, n in zip(self._groups, counts, strict=True) if n)])
        dual = self._dual(counts, modes, progress.prices + trust + softness)
        if progress.whole:
            prices, weights = whole_ascent(run, dual, progress.prices, trust, self._scale, warmth, 400)
        else:
            prices, weights = smooth_ascent(run, dual, progress.prices, trust, softness, warmth, P["steps"])
        progress.prices = self._prices = prices

        free = len(modes) * len(self.pool)
        worth = worth_at(dual.columns, prices, progress.whole)[:free].reshape(len(modes), len(self.pool)).copy()
        weights = weights[:free].reshape(worth.shape)
        self._take_hint(counts, modes, weights)
        in_pool = np.array([worth[np.isin(modes, g)].min(initial=np.inf) for g in self._groups])
        base = self._base(prices, progress.whole)
        hoped = base + _total(counts, in_pool)
        found, fresh = self._certify(counts, prices, progress.whole, base, in_pool, hoped, softness)
        self._renew_pool(fresh, modes, worth, prices, softness)
        self.rounds += 1
        run.prove(self._bounds.min())

        missed = hoped - base - _total(counts, np.minimum(found, in_pool))
        if P["dbg"]:
            u = run.target
            print(f"{run.clock.seconds():6.2f} case {counts} s={progress.smoothing:.2e} w={progress.whole:d} pool={len(self.pool)} nnz={len(dual.columns.take)} hoped={1-hoped/u:.2e} miss={missed/u:.2e} gap={1-self._bounds[case]/u:.2e} all={1-run.bound/u:.2e} ub={u:.4f}")
        self._adapt(case, progress, missed, hoped, self._bounds[case] - before)

    def _next_case(self) -> int:
        candidates = np.flatnonzero((self._bounds < self.run.cutoff) & ~self._stalled)
        weakest = candidates[np.argmin(self._bounds[candidates])]
        best, home = self.run.best, np.zeros(len(self._groups))
        if best is not None:
            home = np.array([np.isin(best.mode[best.spots.site < 0], group).sum() for group in self._groups])
        else:
            home += (self._size - len(self.run.problem.sites)) / len(home)
        apart = np.abs(self._counts[candidates] - home).sum(axis=1)
        nearest = candidates[np.argmin(apart)]
        if nearest not in self._progress or self._progress[nearest].smoothing > P["s0"] / 5:
            return int(nearest)
        if len(self._groups) > 1:
            return int(weakest)
        # A certificate for one count also bounds all counts beyond it, so work outward from the best layout.
        side = np.sign(self._counts[candidates, 0] - home[0]) == np.sign(self._counts[weakest, 0] - home[0])
        return int(candidates[side][np.argmin(apart[side])])

    def _dual(self, counts: Ints, modes: Ints, most_prices: Floats) -> Dual:
        problem = self.run.problem
        parts = [columns_of(problem, problem.spots_at(self.pool), modes, most_prices)] if len(modes) else []
        sizes = [len(g) * len(self.pool) for g, count in zip(self._groups, counts, strict=True) if count]
        standing = self._standing(most_prices)
        sizes += [len(part.worth) for part in standing]
        weights = np.concatenate([counts[counts > 0], np.ones(len(standing))])
        return Dual(joined(parts + standing), np.cumsum([0, *sizes[:-1]]), weights)

    def _standing(self, most_prices: Floats) -> list[Columns]:
        """A group for each existing facility, and one for the unserved."""
        problem = self.run.problem
        modes, sites = np.arange(len(problem.modes.fixed)), np.arange(len(problem.sites))[:, None]
        return [*(columns_of(problem, problem.sites[s], modes, most_prices) for s in sites), unserved_column(problem)]

    def _base(self, prices: Floats, whole: bool) -> float:
        """The part of the bound that does not depend on the free facilities."""
        standing = sum(worth_at(part, prices, whole).min() for part in self._standing(prices))
        return float(prices.sum() - 1e-12 * np.abs(prices).sum() + standing)

    def _certify(
        self, counts: Ints, prices: Floats, whole: bool, base: float, in_pool: Floats, hoped: float, softness: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Raises every case's bound. Returns each group's best worth found, and new spots for the pool."""
        run = self.run
        reference = run.cost if run.best else self._scale.sum()
        wanted = max(0.3 * (reference - min(run.cutoff, reference)), 1e-10 * self._scale.sum())
        tolerance = max(wanted, P["tol"] * min(abs(reference - hoped), 0.1 * reference), 0.002 * softness.sum())
        proven, found, fresh = np.full(len(counts), np.inf), np.full(len(counts), np.inf), []
        for g, group in enumerate(self._groups):
            for mode in group:
                level, slack = min(in_pool[g], found[g]), tolerance / max(1, counts.sum()) * (1 if counts[g] else 10)
                certificate = self._certifier.certify(mode, prices, whole, level, slack)
                proven[g] = min(proven[g], certificate.bound)
                found[g] = min(found[g], certificate.worth.min(initial=np.inf))
                if counts[g]:
                    fresh.append(self._descended(certificate.points, mode, prices, softness))
                    fresh.append(ashore(run.problem.shore, certificate.points[: 1 + self._size // 4]))
        if np.all(proven > -np.inf):
            self._bounds = np.maximum(self._bounds, base + _total(self._counts, proven))
        return found, fresh

    def _descended(self, points: Floats, mode: int, prices: Floats, softness: Floats) -> Floats:
        """The points after Weiszfeld steps toward the customers that each would take."""
        problem = self.run.problem
        points = ashore(problem.shore, points)
        for _ in range(2 if problem.weight.any() and len(points) else 0):
            columns = columns_of(problem, problem.spots_at(points), np.array([mode]), prices + softness)
            stride = float(softness.sum() / (problem.full_load or 1.0))
            fill_smooth_worth(columns, prices, softness, stride, 0, len(points))
            groups = columns.costs._replace(value=columns.take * problem.weight[columns.costs.member])
            move_to_medians(problem.space, problem.shore, groups, points, 3, 1e-4)
        return points

    def _renew_pool(self, fresh: list[Floats], modes: Ints, worth: Floats, prices: Floats, softness: Floats) -> None:
        ranks = np.argsort(np.argsort(worth, axis=1, kind="stable"), axis=1).min(axis=0, initial=len(self.pool))
        ranked = self.pool[np.argsort(ranks, kind="stable")]
        self.pool = _distinct(np.vstack([ranked[: P["pool"] * self._size + 40], *fresh]))

    def _take_hint(self, counts: Ints, modes: Ints, weights: Floats) -> None:
        """Draws facilities by the weights, along the pool sorted by place so that they spread out."""
        points, chosen = [], []
        for group, count in zip(self._groups, counts, strict=True):
            rows = np.flatnonzero(np.isin(modes, group))
            if count:
                order = np.argsort(self.pool @ self.run.rng.normal(size=2))
                mass = np.cumsum(weights[rows][:, order].T)
                marks = (np.arange(count) + self.run.rng.random()) * mass[-1] / count
                spot, row = np.divmod(np.searchsorted(mass[:-1], marks), len(rows))
                points.append(self.pool[order[spot]])
                chosen.append(modes[rows[row]])
        self.hint = np.vstack([self.pool[:0], *points]), np.concatenate([np.empty(0, np.int64), *chosen])

    def _adapt(self, case: int, progress: _Progress, missed: float, hoped: float, gained: float) -> None:
        """Halves the smoothing once the pool misses little, turns to whole customers, and at last gives up."""
        run = self.run
        short = max(run.cutoff - self._bounds[case], 0) if run.best else self._scale.sum()
        if missed <= P["miss"] * max(0.0, min(run.target - hoped, progress.smoothing * self._scale.sum())) or progress.idle_rounds >= 2:
            progress.smoothing /= 2
        progress.idle_rounds = progress.idle_rounds + 1 if gained < 0.02 * short else 0
        fine = progress.smoothing * self._scale.sum() < P["smin"] * short
        if fine and progress.idle_rounds >= (6 if progress.whole else 2 if self._limited else 5):
            if self._limited and not progress.whole and not run.problem.split:
                progress.whole, progress.idle_rounds = True, 0
            else:
                self._stalled[case] = True
        if progress.idle_rounds >= 30:
            self._stalled[case] = True


def _total(counts: Ints, worth: Floats) -> Floats:
    """The worth of so many facilities of each group, where none of an impossible kind is worth 0."""
    return counts @ np.minimum(worth, 1e290)


def _distinct(points: Floats) -> Floats:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _cases(run: Run) -> tuple[list[Ints], Ints]:
    """Groups of modes, and every vector of free facilities per group whose loads can add up."""
    problem, modes = run.problem, bound_modes(run.problem)
    existing, kinds = len(problem.sites), len(modes.fixed)
    cheapest = problem.free_fixed + modes.fixed.min()
    most = min(problem.most - existing, int(run.target / cheapest) if cheapest else problem.most)
    totals = range(problem.least - existing, most + 1)
    if kinds > 1 and math.comb(max(0, most) + kinds, kinds) <= _MOST_CASES:
        groups = list(np.arange(kinds)[:, None])
        sets = (chosen for total in totals for chosen in combinations_with_replacement(range(kinds), total))
        counts = np.array([[chosen.count(mode) for mode in range(kinds)] for chosen in sets]).reshape(-1, kinds)
    else:
        groups, counts = [np.arange(kinds)], np.array(totals, dtype=np.int64)[:, None]
    room = [min(modes.high[group].max(), problem.free_capacity, problem.full_load) for group in groups]
    held = np.minimum(problem.sites.capacity, modes.high.max()).sum()
    needed = max(problem.demand[np.isinf(problem.unserved)].sum(), problem.full_load - problem.unserved_limit)
    enough = counts @ room + held >= needed * (1 - 1e-9)
    reachable = counts @ [modes.low[group].min() for group in groups] <= problem.full_load * (1 + 1e-9)
    return groups, counts[enough & reachable].astype(np.int64)
