"""The relaxation of any problem, by column generation.

A round finds good multipliers on the node's pool of candidates, and asks the pricer what they prove. The best
candidates join the pool, and the cuts that the fractional solution breaks join the node. Once more rounds would
not close the node, it is branched on.

"The gap" is the absolute gap that rounds aim at, which `PooledRelaxation._absolute_gap` defines.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from locmip.bounds.ascent import STAGES, Ascent, Pool, ascend, scales_of
from locmip.bounds.branching import Branching, by_count, by_doubtful_site, by_incumbent_count, by_supplier
from locmip.bounds.counting import cheapest_opening, counting_bound
from locmip.bounds.cuts import rows_round_existing, unseen, violated_cuts, without_slack_cuts
from locmip.bounds.detours import by_detour, mean_lengths, reach_at
from locmip.bounds.node import FractionalSolution, Node, Relaxation
from locmip.bounds.pools import LEAST_SUPPORT, first_pool, next_pool, pool_of
from locmip.bounds.pricer import Accuracy, Pricer, Prices
from locmip.bounds.proof import price_pool, proven_bound
from locmip.bounds.region import RegionPricer
from locmip.bounds.ridges import leap_from
from locmip.bounds.roads import RoadPricer
from locmip.bounds.selection import CLOSED, HUGE, Selection, fix_by_regret
from locmip.bounds.sites import SitePricer
from locmip.core.problem_data import Candidates
from locmip.core.routes import Route
from locmip.core.run import Run
from locmip.core.solution import Solution, empty_solution, penalties_of
from locmip.problem.arrays import Floats

FIRST_SMOOTHING = 0.1
"""The first and greatest smoothing, as a share of the multipliers' scale. More climbs faster, to a lower bound."""
_LEAST_SMOOTHING = 1e-8
_POOL_GROWTH = 2.0
"""A pool that keeps missing good candidates grows by this factor, which makes each round slower."""
_LARGEST_POOL = 8.0
"""A pool grows to at most this many times its usual size."""
_WIDEST_GAP = 0.05
"""Rounds aim at the gap that is left, or at this share of the bound if the incumbent is farther off."""
_SMOOTHING_ERROR = 0.3
"""Smoothing may cost the bound this share of the gap. A smaller share needs longer climbs."""
_PRICING_ERROR = 0.1
"""The pricer's tolerance may cost the bound this share of the gap. A smaller share needs longer pricing."""
_EXHAUSTED = 0.55
"""Branch once further rounds could close no more than this share of the gap. A larger share branches sooner."""
_IDLE_GAIN = 0.03
"""A round is idle if it closes less than this share of the gap."""
_MOST_IDLE = 6
"""Branch after this many consecutive idle rounds, whatever further rounds promise."""
_INTEGRAL_PAYS = 0.2
"""A node's children keep customers whole if doing so closed this share of the gap at the node."""
_INTEGRAL_IDLE_GAIN = 0.1
"""A round with whole customers is slow, so it is idle unless it closes this share of the gap."""
_INTEGRAL_SMOOTHING_ERROR = 0.15
"""With whole customers, the smoothing error is taken to be at least this share of the smoothing times the scale."""
_FLAT_GAIN = 0.05
"""A branching is flat if it closes less than this share of the gap."""
_MOST_FLAT = 2
"""Keep customers whole, in place of branching again, after this many consecutive flat branchings."""
_DECISIVE = 0.2
"""A supplier is branched on first if its fixed cost is in doubt by this share of the gap to the incumbent."""
_LUMPY = 0.01
"""Customers are never kept whole unless some customer's demand is this share of a facility's load."""
_TRIALS = 3
"""Strong branching tries this many branchings on counts. More give a smaller tree, with slower nodes."""
_TRIAL_STAGES = 2
"""Strong branching judges a child by a climb of this many stages."""
_TRIAL_SMOOTHING = 2.0
"""Strong branching multiplies the smoothing by this factor, so that its short climbs get far."""
_LEAP_GAIN = 0.3
"""A leap costs a second climb, so it is tried only if it promises to close this share of the gap."""
_FINITE = HUGE / 1e10
"""A bound of a smaller size than this has no infinite cost among its terms."""


@dataclass(frozen=True)
class Progress:
    """What one round on a node hands on to the next round, or to the node's children."""

    pool: Candidates
    support: FractionalSolution | None = None
    """The last fractional solution, with only the candidates that are open to some degree."""
    travelled: Floats | None = None
    """Where customers must use a nearest facility, how far each travels in that solution."""
    smoothing: float = FIRST_SMOOTHING
    idle: int = 0
    """How many consecutive rounds have been idle."""
    pool_factor: float = 1.0
    """A factor on the pool's size. It grows while the pricer keeps finding candidates that the pool dropped."""
    integral: bool = False
    """Whether customers are kept whole in the knapsacks."""
    fractional_estimate: float = -np.inf
    """The last estimate of the bound with fractional customers, at this node or at an ancestor."""
    flat: int = 0
    """How many consecutive branchings have been flat."""


class _Round(NamedTuple):
    """What a round proved, and what held its bound down."""

    bound: float
    on_pool: float
    """What the bound would be if no candidate outside the pool were better than those in it."""
    estimate: float
    """About the best bound that the pool allows without smoothing."""
    unfinished: float
    """About how much more a longer or a wider climb would have gained."""


def _pricer_for(run: Run, facilities: int) -> Pricer:
    if run.problem.free:
        return RegionPricer(run, facilities)
    return RoadPricer(run, facilities) if run.problem.roads else SitePricer(run)


def _prices_in(pool: Pool, costs: Floats, sites: int) -> Prices:
    """The prices if the pool, whose candidates have these reduced costs, held every place for a facility."""
    is_site = pool.listed >= 0
    listed = np.full(sites, np.inf)
    listed[pool.listed[is_site]] = costs[is_site]
    return Prices(listed, costs[~is_site].min(initial=np.inf), pool.candidates[:0])


class PooledRelaxation(Relaxation):
    """A relaxation that tunes its multipliers on a pool of candidates, and has a pricer prove the bound."""

    batch = 2

    def __init__(self, run: Run, opened: Candidates, start: Node | None = None) -> None:
        """`opened` are the facilities of a fair solution, valid or not. `start` is a root to go on from."""
        super().__init__(run, opened)
        Route.POOL.log()
        problem = run.problem
        self._pricer = _pricer_for(run, self._facilities)
        self._root.progress = Progress(opened + first_pool(problem, self._facilities, run.rng))
        self.last_root = start or self._root.with_rows(rows_round_existing(problem))
        """The root as its latest round left it."""
        limited = problem.has_choices or problem.coupled or problem.most_unserved < np.inf
        largest = problem.demand.max() * self._facilities
        self._lumpy = limited and not problem.split and largest > _LUMPY * problem.full_load
        """Whether keeping customers whole can raise the bound by enough to matter."""

    def root(self) -> Node:
        """The root, with the bound that the fixed costs alone give."""
        problem = self.run.problem
        cheapest = problem.modes.fixed.min()
        free = problem.free_fixed + cheapest if problem.free else np.inf
        bound, _ = cheapest_opening(problem, self.last_root, problem.sites.fixed + cheapest, free)
        return replace(self.last_root, bound=bound)

    def tighten(self, node: Node, rng: np.random.Generator) -> list[Node]:
        """Settles the node by counting if it can, and otherwise gives it one round."""
        before = node.bound
        node = replace(node, status=node.status.copy(), most=self._most_facilities(node))
        if solution := self._only_solution(node):
            return [replace(node, bound=max(before, solution.cost), solution=solution)]
        node.bound = max(before, counting_bound(self.run.problem, node))
        if node.bound < self.run.closing_bound:
            return self._round(node, before, rng)
        if before < self.run.closing_bound:
            Route.COUNTING.log()
        return [node]

    def _round(self, node: Node, before: float, rng: np.random.Generator) -> list[Node]:
        """Climbs, certifies, cuts, and branches if that is due. `before` is the bound that the node came with."""
        run = self.run
        scale = self._scale_at(node)
        ascent = self._ascend(node, scale, rng, node.progress.smoothing, node.progress.integral)
        if ascent.smoothed < run.closing_bound and not run.halted:
            ascent = self._after_leap(node, ascent, scale)
        node.multipliers = ascent.multipliers
        if run.halted:
            return [node]
        outcome, fractional = self._certify(node, ascent, rng)
        node.fractional = fractional
        if node.depth == 0:
            self.root_fractional = fractional
            self.last_root = node
        if node.bound >= run.closing_bound or run.halted:
            return [node]

        support = fractional.where(fractional.totals > LEAST_SUPPORT)
        node.progress = replace(node.progress, support=support._replace(unserved=np.zeros(0)))
        if run.problem.is_held_to_nearest:
            node.progress = replace(node.progress, travelled=mean_lengths(run.problem, ascent))
        node = without_slack_cuts(node, ascent)
        cuts = unseen(violated_cuts(run.problem, support, scale, rng), node)
        return self._next(node.with_rows(cuts), outcome, node.bound - before, bool(cuts), rng)

    def _after_leap(self, node: Node, ascent: Ascent, scale: Floats) -> Ascent:
        """The better of this climb and one from far along the ridge of the assignment rows, if that is worth a try."""
        far = leap_from(self.run.problem, node, ascent, _LEAP_GAIN * self._absolute_gap(ascent.smoothed))
        if far is None:
            return ascent
        scales = scales_of(self.run.problem, node.rows, scale, self._facilities)
        start = replace(node, multipliers=far)
        second = ascend(self.run, start, ascent.pool, scales, node.progress.smoothing, node.progress.integral)
        return second if second.smoothed > ascent.smoothed else ascent

    def _ascend(
        self,
        node: Node,
        scale: Floats,
        rng: np.random.Generator,
        smoothing: float,
        integral: bool = False,
        stages: int = STAGES,
    ) -> Ascent:
        """Chooses multipliers on the node's pool, which the incumbent's facilities join."""
        run = self.run
        if run.problem.is_held_to_nearest:
            node.reach = reach_at(run.problem, node)
        candidates = node.progress.pool + run.best.facilities if run.best else node.progress.pool
        pool = pool_of(run.problem, node, candidates, self._facilities, rng)
        scales = scales_of(run.problem, node.rows, scale, self._facilities)
        return ascend(run, node, pool, scales, smoothing, integral, stages)

    def _certify(
        self, node: Node, ascent: Ascent, rng: np.random.Generator
    ) -> tuple[_Round, FractionalSolution]:
        """Raises the node's bound to what its multipliers prove, fixes its sites and renews its pool."""
        problem = self.run.problem
        count = max(1.0, ascent.opening.sum())
        gap = max(self._absolute_gap(ascent.estimate), self._absolute_gap(node.bound) / 3, ascent.unfinished)
        tolerance = _PRICING_ERROR * gap / count
        integral = node.progress.integral or ascent.by_variant.shape[2] > 1

        base, costs = price_pool(problem, node, ascent, integral, tolerance / 10)
        known = _prices_in(ascent.pool, costs, len(node.status))
        on_pool = base + min(cheapest_opening(problem, node, known.listed, known.free)[0], HUGE)
        if not problem.free and np.isfinite(known.listed[node.status != CLOSED]).all():
            prices = known
        else:
            accuracy = Accuracy(integral, *self._level_and_tolerance(node, on_pool, known.free, tolerance))
            prices = self._pricer.price(node, accuracy, ascent.pool, ascent, rng)

        bound, selection = proven_bound(problem, node, base, prices)
        node.bound = max(node.bound, bound)
        if not problem.free and abs(bound) < _FINITE:
            self._fix_sites(node, bound, selection)
        pool = next_pool(problem, node, ascent, costs, prices, count * node.progress.pool_factor, rng)
        node.progress = replace(node.progress, pool=pool)
        outcome = _Round(bound, on_pool, max(on_pool, ascent.estimate), ascent.unfinished)
        return outcome, ascent.fractional(costs, node.priced(problem).duals)

    def _level_and_tolerance(
        self, node: Node, on_pool: float, level: float, tolerance: float
    ) -> tuple[float, float]:
        """The pricer's level and tolerance, from the least reduced cost of a free candidate in the pool."""
        run = self.run
        if not run.problem.free:
            return level, tolerance / 10
        if not run.closing_bound < on_pool < _FINITE:
            return level, tolerance
        # The node is as good as closed, so a candidate is of interest only if it would keep it open.
        spare = (on_pool - run.closing_bound) / max(1, node.vacancies)
        return level - 0.5 * spare, max(tolerance, 0.4 * spare)

    def _fix_sites(self, node: Node, bound: float, selection: Selection) -> None:
        """Fixes sites by their reduced costs. At the root, the best bound so far becomes the certificate."""
        fix_by_regret(selection, self.run.to_beat - bound)
        node.status = selection.status
        if node.depth == 0 and (self.certificate is None or bound > self.certificate.bound):
            regret = np.where(selection.chosen, -selection.regret, selection.regret)
            self.certificate = node.certificate(self.run.problem, bound, regret)

    def _next(
        self, node: Node, outcome: _Round, gain: float, was_cut: bool, rng: np.random.Generator
    ) -> list[Node]:
        """The node, set for another round, or else its children. `gain` is how much the round raised its bound."""
        gap = self._absolute_gap(node.bound)
        node.progress = progress = self._for_next_round(node.progress, outcome, gain, gap)
        is_exhausted = (
            outcome.estimate + outcome.unfinished - node.bound < _EXHAUSTED * gap
            and not (was_cut and gain > _IDLE_GAIN * gap)
            and (progress.idle > 0 or not progress.integral)
        )
        if is_exhausted or progress.idle >= _MOST_IDLE:
            return self._branch(node, self._for_children(progress, outcome, gap), gap, rng)
        return [node]

    def _for_next_round(self, progress: Progress, outcome: _Round, gain: float, gap: float) -> Progress:
        """Counts the idle rounds, and sets the smoothing and the pool's size by what held the bound down."""
        least_gain = _INTEGRAL_IDLE_GAIN if progress.integral else _IDLE_GAIN
        idle = progress.idle + 1 if gain < least_gain * gap else 0
        factor = progress.pool_factor
        if idle >= 2 and outcome.on_pool - outcome.bound > gap:
            factor = min(_POOL_GROWTH * factor, _LARGEST_POOL)
        smoothing = self._smoothing(progress, outcome, idle)
        return replace(progress, smoothing=smoothing, idle=idle, pool_factor=factor)

    def _smoothing(self, progress: Progress, outcome: _Round, idle: int) -> float:
        """The next smoothing: less once it holds the bound down, and more while the climb cannot finish."""
        smoothing = progress.smoothing
        gap = max(self._absolute_gap(outcome.on_pool), self._absolute_gap(outcome.bound) / 10)
        error = outcome.estimate - outcome.on_pool
        if progress.integral:
            error = max(error, _INTEGRAL_SMOOTHING_ERROR * smoothing * self._scale.sum())
        other_errors = outcome.on_pool - outcome.bound + outcome.unfinished
        if error > _SMOOTHING_ERROR * gap and (other_errors < error or idle >= 2):
            return max(smoothing / 2, _LEAST_SMOOTHING)
        if error < _SMOOTHING_ERROR / 4 * gap and outcome.unfinished > error:
            return min(1.5 * smoothing, FIRST_SMOOTHING)
        return smoothing

    def _for_children(self, progress: Progress, outcome: _Round, gap: float) -> Progress:
        """Judges a node whose rounds are over: whether whole customers paid, or else whether it was flat."""
        previous = progress.fractional_estimate
        if progress.integral:
            has_paid = outcome.on_pool - previous > _INTEGRAL_PAYS * self._absolute_gap(previous)
            return replace(progress, idle=0, integral=has_paid, flat=0)
        estimate = (outcome.estimate + outcome.on_pool) / 2
        noise = (outcome.estimate - outcome.on_pool) / 3
        flat = progress.flat + 1 if estimate - previous < max(_FLAT_GAIN * gap, noise) else 0
        return replace(progress, idle=0, fractional_estimate=estimate, flat=flat)

    def _branch(self, node: Node, inherited: Progress, gap: float, rng: np.random.Generator) -> list[Node]:
        """The node's children, each with the `inherited` progress.

        The node itself comes back if it should first keep its customers whole, or if nothing can be branched on.
        """
        run = self.run
        support = node.progress.support
        on_supplier = partial(by_supplier, run.problem, node, support, run.best)
        branchings = on_supplier(_DECISIVE * (run.closing_bound - node.bound))
        if not branchings and self._is_held_by_rows(node):
            pair = by_incumbent_count(node, support.totals.sum(), run.best)
            branchings = [pair] if pair else []
        if not branchings:
            branchings = on_supplier(_FLAT_GAIN * gap) + by_count(run.problem, node, support, rng, _TRIALS)
            if node.progress.travelled is not None:
                branchings += by_detour(run.problem, node, support, node.progress.travelled)
            is_flat = node.depth == 0 or inherited.flat >= _MOST_FLAT or not branchings
            if self._lumpy and not node.progress.integral and is_flat:
                Route.WHOLE_CUSTOMERS.log()
                return [replace(node, progress=replace(inherited, integral=True))]
        branchings = branchings or by_doubtful_site(run.problem, node, support, LEAST_SUPPORT)
        branchings = branchings or on_supplier(0.0)
        if not branchings:
            return [replace(node, stalled=node.progress.idle >= 3 * _MOST_IDLE)]
        inherited = replace(inherited, pool_factor=inherited.pool_factor**0.5)
        branchings = [[replace(child, progress=inherited) for child in pair] for pair in branchings]
        return self._strongest(node, branchings, gap, rng) if len(branchings) > 1 else branchings[0]

    def _is_held_by_rows(self, node: Node) -> bool:
        """Whether a hard assignment row has a price at the node."""
        rows = self.run.problem.assignment_rows
        return any(
            price > 0 and not row.is_soft for price, row in zip(node.row_multipliers, rows, strict=False)
        )

    def _strongest(
        self, node: Node, branchings: list[Branching], gap: float, rng: np.random.Generator
    ) -> Branching:
        """Strong branching: the pair of children that a short climb on the pool raises most, both of them."""
        before, *after = self.trial_bounds([replace(node), *chain(*branchings)], rng)
        gains = np.clip(np.reshape(after, (-1, 2)) - before, 0.01 * gap, gap)
        return branchings[np.argmax(gains.min(axis=1) * gains.prod(axis=1))]

    def trial_bounds(self, trials: list[Node], rng: np.random.Generator) -> list[float]:
        """Estimates, which prove nothing, for a node and then some children. Each keeps the multipliers it reaches."""
        node = trials[0]
        scale = self._scale_at(node)
        smoothing = min(FIRST_SMOOTHING, _TRIAL_SMOOTHING * node.progress.smoothing)

        def climbed(task: tuple[Node, np.random.Generator]) -> float:
            trial, rng = task
            if solution := self._only_solution(trial):
                return min(solution.cost, HUGE)
            if counting_bound(self.run.problem, trial) >= self.run.closing_bound:
                return HUGE
            ascent = self._ascend(trial, scale, rng, smoothing, stages=_TRIAL_STAGES)
            if not trial.progress.integral:
                trial.multipliers = ascent.multipliers
            return min(ascent.smoothed, HUGE)

        return list(self.run.map(climbed, zip(trials, rng.spawn(len(trials)), strict=True)))

    def _only_solution(self, node: Node) -> Solution | None:
        """The empty solution if nothing can open at the node, else None. Its cost is infinite if it is invalid."""
        problem = self.run.problem
        if node.least <= node.most and (problem.free or np.any(node.status != CLOSED)):
            return None
        solution = empty_solution(problem)
        return solution if node.least == 0 <= node.most else replace(solution, cost=np.inf)

    def _absolute_gap(self, bound: float) -> float:
        """The gap that rounds aim at: what this bound lacks to close a node, within limits set by its size."""
        size = max(abs(bound), 0.1 * self._scale.sum())
        return max(min(self.run.closing_bound - bound, _WIDEST_GAP * size), 1e-10 * size)

    def _scale_at(self, node: Node) -> Floats:
        """The scale of the customers' multipliers at the node.

        It grows with the bound where that has to prove that there is no plan, or that a penalty must be paid.
        """
        best = self.run.best
        height = min(node.bound, penalties_of(self.run.problem, best) if best else np.inf)
        return self._scale * max(1.0, height / self._scale.sum())

    def _most_facilities(self, node: Node) -> int:
        """The node's greatest count, lowered to where the fixed costs alone would pass the incumbent's cost."""
        problem = self.run.problem
        cheapest = problem.free_fixed + problem.modes.fixed.min()
        if not problem.free or cheapest == 0:
            return node.most
        return int(min(node.most, len(problem.sites) + self.run.upper_bound / cheapest * (1 + 1e-9)))
