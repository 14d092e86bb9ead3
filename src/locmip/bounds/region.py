"""The certified bound for free siting.

A round takes the weakest case, finds good prices for it on a pool of spots, and certifies the least worth
over the region at those prices. The best spots of that search join the pool.
"""

from typing import NamedTuple

import numpy as np

from locmip.bounds.cases import Case, Cases, Group, split
from locmip.bounds.certifier import Certifier
from locmip.bounds.columns import Columns, columns_of, fill_smooth_worth, joined, unserved_column, worth_at
from locmip.bounds.dual import Dual, smooth_ascent, whole_ascent
from locmip.bounds.prices import first_prices
from locmip.core.question import Spots
from locmip.core.run import Run
from locmip.geometry.shore import ashore, unwrapped
from locmip.problem.arrays import Floats, Ints
from locmip.search.candidates import sample_points
from locmip.search.moving.weiszfeld import move_to_medians

# Huber's curve for a customer is this wide, in units of the smoothing times the customer's scale. The soft
# minimum over spots is this warm, in units of the smoothing times the scale of one facility.
_SOFTNESS, _WARMTH = 2.0, 0.05


class _Effort(NamedTuple):
    """What one round can afford, up to so many customers."""

    customers: float
    trust: float
    """How far a price may move, as a share of itself."""
    steps: int
    pool: int
    """Spots kept for each facility."""


_EFFORTS = (_Effort(300, 2.0, 60, 12), _Effort(12_000, 0.5, 60, 12), _Effort(np.inf, 0.15, 30, 6))


class RegionBound:
    def __init__(self, run: Run, opened: Spots) -> None:
        """`opened` are the facilities of a fair layout, valid or not."""
        self.run, question = run, run.question
        self.prices, self._scale = first_prices(question, opened)
        self._cases, self._size = Cases(run), max(1, len(opened))
        self._certifier = Certifier(run, int(np.clip(4 * self._size, 12, 2000)))
        self._effort = next(effort for effort in _EFFORTS if len(question) <= effort.customers)
        limited = question.capacitated or len(question.modes.fixed) > 1 or question.unserved_limit < np.inf
        self._has_knapsacks = limited and not question.split
        self.pool = np.vstack([opened.points, sample_points(question, 4 * self._size + 10, run.rng)])
        """Spots that the bound finds worth a facility."""
        self.hint: tuple[Floats, Ints] = (self.pool[:0], np.empty(0, np.int64))
        """The free facilities and modes that the last round favoured."""
        self.rounds = 0
        run.prove(self._cases.bounds.min(initial=np.inf))

    def take_over(self, pool: Floats, prices: Floats) -> None:
        """Starts from the spots and prices that served a coarser question."""
        self.pool, self.prices = pool[: self._effort.pool * self._size + 30], prices
        self._cases.first_smoothing /= 4

    @property
    def stalled(self) -> bool:
        """Whether more rounds would not raise the bound."""
        return not len(self._cases.waiting)

    def round(self) -> None:
        run, cases = self.run, self._cases
        case = cases.next(self._home(), self._certifier.shore.box, self.pool, self.prices)
        before = case.bound = max(case.bound, cases.bounds[case.row])
        if run.best is None:
            self._scale *= max(1.0, before / self._scale.sum())
        for group in case.groups:
            self._fill_pool(group)
        softness = _SOFTNESS * case.smoothing * self._scale
        if all(len(group.pool) for group in case.groups):
            levels, smooth = self._choose_prices(case, softness)
        else:
            levels, smooth = np.full(len(case.groups), np.inf), False
        base = self._base(case.prices, case.whole)
        counts = np.array([group.count for group in case.groups])
        hoped = base + counts @ np.minimum(levels, 1e290)
        steady = abs(hoped - case.hoped) < 0.03 * (run.target - hoped)
        stalling = steady and smooth and case.smoothing * self._scale.sum() < 10 * (run.target - hoped)
        case.hoped = hoped
        missed = hoped - base - counts @ np.minimum(self._certify(case, base, levels, hoped, softness), 1e290)

        short = max(run.cutoff - case.bound, 0) if run.best else self._scale.sum()
        case.idle_rounds = case.idle_rounds + 1 if case.bound - before < 0.03 * short else 0
        accurate = missed <= 0.3 * max(0.0, min(run.target - hoped, case.smoothing * self._scale.sum()))
        if smooth and (accurate or case.idle_rounds >= 3):
            case.smoothing = max(case.smoothing / 2, 1e-7)
        parts = [case]
        if (stalling and missed < 0.1 * short) or case.idle_rounds >= 20:
            if self._has_knapsacks and not case.whole:
                case.whole, case.idle_rounds = True, 0
            elif short > 0:
                parts = split(case)
        cases.settle(case, parts)
        if case.groups:
            longest = max(len(group.pool) for group in case.groups)
            ranks = np.concatenate([np.linspace(0, longest, len(group.pool)) for group in case.groups])
            self.pool = np.vstack([group.pool for group in case.groups])[np.argsort(ranks, kind="stable")]
        self.rounds += 1
        run.prove(cases.bounds.min())

    def _home(self) -> Floats:
        best, families = self.run.best, self._cases.families
        if best is None:
            return np.full(len(families), (self._size - len(self.run.question.sites)) / len(families))
        return np.array(
            [np.isin(best.mode[best.spots.site < 0], modes).sum() for modes in families], dtype=float
        )

    def _fill_pool(self, group: Group) -> None:
        """Adds the best layout's spots, and keeps what lies in the group's box, once."""
        shore, best = self._certifier.shore, self.run.best
        points = unwrapped(
            np.vstack([best.spots.points[best.spots.site < 0], group.pool]) if best else group.pool, shore
        )
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        margin = 1e5 * shore.slack
        group.pool = points[
            np.all((points >= group.box[:2] - margin) & (points <= group.box[2:] + margin), axis=1)
        ]

    def _choose_prices(self, case: Case, softness: Floats) -> tuple[Floats, bool]:
        """Improves the case's prices. Returns each group's least worth in its pool, and if the trust sufficed."""
        run, question, families = self.run, self.run.question, self._cases.families
        trust = np.maximum(self._scale, np.abs(case.prices)) * self._effort.trust
        most = case.prices + trust + softness
        parts = [
            columns_of(question, question.spots_at(g.pool), families[g.family], most) for g in case.groups
        ]
        parts += self._standing(most)
        starts = np.cumsum([0, *(len(part.worth) for part in parts)])
        counts = np.ones(len(parts))
        counts[: len(case.groups)] = [group.count for group in case.groups]
        dual, warmth = (
            Dual(joined(parts), starts[:-1], counts),
            _WARMTH * case.smoothing * self._scale.sum() / self._size,
        )
        if case.whole:
            prices, weights = whole_ascent(run, dual, case.prices, trust, self._scale, warmth, 300)
        else:
            prices, weights = smooth_ascent(
                run, dual, case.prices, trust, softness, warmth, self._effort.steps
            )
        held = np.abs(prices - case.prices) >= trust
        case.prices = self.prices = prices

        worth, levels = worth_at(dual.columns, prices, case.whole), []
        for number, group in enumerate(case.groups):
            mine, shape = slice(starts[number], starts[number + 1]), (-1, len(group.pool))
            kept = np.argsort(worth[mine].reshape(shape).min(axis=0), kind="stable")[
                : self._effort.pool * group.count + 30
            ]
            group.pool, group.weights = group.pool[kept], weights[mine].reshape(shape)[:, kept]
            levels.append(worth[mine].min())
        self._take_hint(case)
        return np.array(levels), bool(trust[held].sum() <= softness.sum())

    def _standing(self, most_prices: Floats) -> list[Columns]:
        """The columns of each existing facility, and those for the unserved."""
        question = self.run.question
        modes, sites = np.arange(len(question.modes.fixed)), np.arange(len(question.sites))[:, None]
        return [
            *(columns_of(question, question.sites[s], modes, most_prices) for s in sites),
            unserved_column(question),
        ]

    def _base(self, prices: Floats, whole: bool) -> float:
        """The part of the bound that does not depend on the free facilities."""
        standing = sum(worth_at(part, prices, whole).min() for part in self._standing(prices))
        return float(prices.sum() - 1e-12 * np.abs(prices).sum() + standing)

    def _certify(self, case: Case, base: float, levels: Floats, hoped: float, softness: Floats) -> Floats:
        """Raises the bounds and renews the pools. Returns the best worth known in each group."""
        run, cases, question = self.run, self._cases, self.run.question
        reference = run.cost if run.best else self._scale.sum()
        wanted = max(0.3 * min(reference - run.cutoff, run.gap * reference), 1e-10 * self._scale.sum())
        tolerance = max(wanted, 0.1 * min(reference - hoped, 0.1 * reference), 0.002 * softness.sum())
        tolerance /= max(1, sum(group.count for group in case.groups))
        found, total, anywhere = levels.copy(), base, np.full(len(cases.families), np.nan)
        for number, group in enumerate(case.groups):
            least = np.inf
            for mode in cases.families[group.family]:
                proof = self._certifier.certify(
                    mode, case.prices, case.whole, group.box, found[number], tolerance
                )
                least, found[number] = min(least, proof.bound), proof.worth.min(initial=found[number])
                best = ashore(question.shore, proof.points[: 2 + group.count // 4])
                group.pool = np.vstack(
                    [group.pool, best, self._descended(proof.points, mode, case.prices, softness)]
                )
            total, anywhere[group.family] = total + group.count * min(least, 1e290), least
        case.bound = max(case.bound, total)
        if case.depth == 0 and total > -np.inf:
            for family in np.flatnonzero(np.isnan(anywhere)):
                arguments = (case.prices, False, self._certifier.shore.box, np.inf, 10 * tolerance)
                anywhere[family] = min(
                    self._certifier.certify(m, *arguments).bound for m in cases.families[family]
                )
            cases.raise_all(base, np.maximum(anywhere, -1e290))
        return found

    def _descended(self, points: Floats, mode: int, prices: Floats, softness: Floats) -> Floats:
        """The points after Weiszfeld steps toward the customers that each would take."""
        question = self.run.question
        points = ashore(question.shore, points)
        for _ in range(2 if question.weight.any() and len(points) and self.run.left > 0 else 0):
            columns = columns_of(question, question.spots_at(points), np.array([mode]), prices + softness)
            fill_smooth_worth(columns, prices, softness, 0, len(points))
            groups = columns.costs._replace(value=columns.take * question.weight[columns.costs.member])
            move_to_medians(question.space, question.shore, groups, points, 3, 1e-4)
        return points

    def _take_hint(self, case: Case) -> None:
        """Draws facilities by the weights, evenly along a random direction so that they spread out."""
        points, modes, rng = [self.pool[:0]], [self.hint[1][:0]], self.run.rng
        for group in case.groups:
            order = np.argsort(group.pool @ rng.normal(size=2))
            mass = np.cumsum(group.weights[:, order].T)
            marks = (np.arange(group.count) + rng.random()) * mass[-1] / group.count
            spot, mode = np.divmod(np.searchsorted(mass[:-1], marks), len(group.weights))
            points.append(ashore(self.run.question.shore, group.pool[order[spot]]))
            modes.append(self._cases.families[group.family][mode])
        self.hint = np.vstack(points), np.concatenate(modes)
