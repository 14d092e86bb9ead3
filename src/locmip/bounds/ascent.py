"""One round of choosing a node's multipliers, on its pool of candidates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locmip.bounds.columns import Columns, bound_modes, columns_of, heavy_customers
from locmip.bounds.counting import shortfall_of
from locmip.bounds.dual import Readings, SmoothedDual, climb
from locmip.bounds.lbfgs import new_lbfgs
from locmip.bounds.node import FractionalSolution, Node
from locmip.bounds.repricing import repricing_of
from locmip.bounds.selection import HUGE, OPEN
from locmip.bounds.volume import StepRule, new_volume
from locmip.core.lists import listed
from locmip.core.problem_data import Candidates, ProblemData
from locmip.core.rows import Row, fines_of, limits_of, sizes_of
from locmip.core.run import Run
from locmip.jit import new_record
from locmip.problem.arrays import Floats, Ints

_SOFTNESS = 1.0
"""The width of Huber's curve, in units of the smoothing times the customer's scale."""
_TEMPERATURE = 0.05
"""The temperature of the soft minimum, in units of the smoothing times one facility's scale."""
_ROW_STIFFNESS = 30.0
"""A row's multiplier moves about a whole facility when it changes by this many temperatures."""
_INTEGRAL_RULE = StepRule(factor=0.3, blend=0.1, patience=10)
"""The volume steps that are taken with whole customers."""
STAGES = 3
"""A smooth climb has this many stages, between which the clock is read. More stages mean rarer pricing."""
_INTEGRAL_STAGES = 10
"""A climb with whole customers has this many stages, because volume steps gain less than those of L-BFGS."""


class _Effort(NamedTuple):
    """What one round can afford."""

    trust: float
    """How far a multiplier may move, as a share of itself. The lists of customers grow with it."""
    steps: int
    """How many steps a stage takes."""
    decided: int
    """How many heavy customers each column takes whole or not at all."""


def _effort_for(problem: ProblemData) -> _Effort:
    sizes = problem.tuning.bound
    if len(problem) <= sizes.thorough_up_to:
        return _Effort(trust=1.0, steps=25, decided=2)
    if len(problem) < sizes.brisk_from:
        return _Effort(trust=0.4, steps=25, decided=1)
    return _Effort(trust=0.15, steps=15, decided=0)


class Pool(NamedTuple):
    """The candidates on which one round tunes the multipliers."""

    candidates: Candidates
    listed: Ints
    """Each candidate's position among the listed sites, or -1 for a free one."""
    coefficients: Floats
    """Rows by candidates by modes: the coefficients in the node's rows."""


class Ascent(NamedTuple):
    """The multipliers that a climb has found, and the fractional solution that goes with them."""

    pool: Pool
    multipliers: Floats
    by_variant: Floats
    """Candidates by modes by variants: the opening value of each column but the unserved one."""
    smoothed: float
    """The smoothed bound that the climb reached."""
    estimate: float
    """About the best bound that the pool allows."""
    unfinished: float
    """About how much more a longer or a wider climb would have gained."""
    columns: Columns
    share: Floats
    """For each entry of an open column, the share of the customer that the column serves."""
    drawn: Floats | None
    """What each coupled supplier ships."""
    slope: Floats
    """The smoothed bound's slope at the multipliers, or with whole customers its running mean."""

    @property
    def opening(self) -> Floats:
        """Candidates by modes: the opening values."""
        return self.by_variant.sum(axis=2)

    def fractional(self, costs: Floats, duals: Floats | None) -> FractionalSolution:
        """The fractional solution, with regrets from these reduced costs of the pool's candidates."""
        totals = self.opening.sum(axis=1)
        dearest_open = costs[totals >= min(0.5, totals.max())].max()
        regret = costs - min(dearest_open, HUGE)
        unserved = np.zeros(len(self.columns.demand))
        entries = slice(*self.columns.costs.start[-2:])
        unserved[self.columns.costs.member[entries]] = self.share[entries]
        return FractionalSolution(self.pool.candidates, self.opening, regret, unserved, duals, self.drawn)


class Scales(NamedTuple):
    """The size of a sensible change in each multiplier, and what such a change is worth."""

    customers: Floats
    """The size of a sensible change in each customer's multiplier."""
    facility: float
    """The sum of the customers' scales at one facility."""
    units: Floats
    """What one facility draws from each supplier, and what it adds to each row, in about a usual plan."""

    @property
    def sizes(self) -> Floats:
        """The size of a sensible change in each of a node's multipliers."""
        return np.append(self.customers, self.facility / self.units)

    @property
    def strides(self) -> Floats:
        """How far a volume step moves each multiplier for a unit of its slope."""
        return np.append(self.customers, self.facility / self.units**2)


def scales_of(problem: ProblemData, rows: tuple[Row, ...], customers: Floats, facilities: int) -> Scales:
    """The scales at a node with these rows, from the customers' scales and a usual count of facilities."""
    supplies = np.full(len(problem.supplier_duals), problem.full_load or 1.0)
    units = np.append(supplies, sizes_of(rows))
    units[: len(supplies) + len(problem.assignment_rows)] /= facilities
    return Scales(customers, customers.sum() / facilities, units)


def ascend(
    run: Run, node: Node, pool: Pool, scales: Scales, smoothing: float, integral: bool, stages: int = STAGES
) -> Ascent:
    """Climbs the smoothed bound on the pool, within a trust region round the node's multipliers."""
    problem = run.problem
    start = node.multipliers
    effort = _effort_for(problem)
    trust = effort.trust * np.maximum(scales.sizes, np.abs(start))
    least, most = start - 2 * trust, start + trust
    least[len(problem) :] = np.maximum(least[len(problem) :], 0.0)

    rows = slice(len(most) - len(node.rows), None)
    most[rows] = np.minimum(most[rows], fines_of(node.rows))
    cheapest = _at_cheapest_duals(problem, node, least, most)
    decided = 0 if integral else min(effort.decided, heavy_customers(problem))
    dual = _smoothed_dual(cheapest, node, pool, scales, smoothing, most, decided)
    columns = dual.columns
    repricing = None
    if problem.is_tied:
        repricing = repricing_of(cheapest, node.suppliers, pool.candidates, columns, float(scales.units[0]))

    metric = np.append(dual.softness, _ROW_STIFFNESS * dual.temperature / scales.units**2)
    lbfgs = new_lbfgs(start, metric, least, most)
    volume = new_volume(start, scales.strides, least, most, _INTEGRAL_RULE)
    stepper = volume if integral else lbfgs
    target = min(1.0005 * run.upper_bound, max(node.bound, 0) + scales.customers.sum())
    opening = np.zeros(len(columns.fixed))
    values = []
    for _ in range(_INTEGRAL_STAGES if integral else stages):
        climb(dual, repricing, lbfgs, volume, integral, effort.steps, target, opening)
        values.append(stepper.pace.best)
        if run.halted or values[-1] >= target:
            break

    best = stepper.centre
    unfinished = values[-1] - values[-2] if len(values) > 1 else 0.0
    if not integral:
        unfinished += np.where(best >= start + trust, dual.slope, 0.0).clip(0) @ trust
    if not repricing:
        _raise_to_least_costs(problem, columns, best[: len(problem)])
    estimate = _unsmoothed(dual, values[-1], opening[:-1]) if integral else dual.readings.estimate
    by_variant = opening[:-1].reshape(len(pool.candidates), len(problem.modes.fixed), -1)
    drawn = repricing and repricing.drawn
    slope = volume.direction if integral else dual.slope
    return Ascent(pool, best, by_variant, values[-1], estimate, unfinished, columns, dual.share, drawn, slope)


def _raise_to_least_costs(problem: ProblemData, columns: Columns, multipliers: Floats) -> None:
    """Raises each customer's multiplier to the least that it can cost, which only gains if no load has a floor."""
    if not (columns.low.any() or bound_modes(problem).low.any()):
        least_cost = np.minimum(problem.modes.handling.min() * problem.demand, problem.unserved)
        multipliers[:] = np.maximum(multipliers, least_cost)


def _unsmoothed(dual: SmoothedDual, value: float, opening: Floats) -> float:
    """About what a smoothed bound would be without the soft minimum, which deducts the opening values' entropy."""
    spread = opening[opening > 1e-9]
    return value - dual.temperature * spread @ np.log(spread / dual.copies.max())


def _at_cheapest_duals(problem: ProblemData, node: Node, least: Floats, most: Floats) -> ProblemData:
    """The problem at the duals, between these multipliers, at which trips cost least, so that all are listed."""
    first = len(problem) + len(node.suppliers)
    rewarding = first + np.flatnonzero(problem.coefficient_ranges[0] < 0)
    multipliers = least.copy()
    multipliers[rewarding] = most[rewarding]
    return replace(node, multipliers=multipliers).priced(problem)


def _smoothed_dual(
    problem: ProblemData, node: Node, pool: Pool, scales: Scales, smoothing: float, most: Floats, decided: int
) -> SmoothedDual:
    """The smoothed bound on the pool, for multipliers up to `most`. Columns decide `decided` heavy customers."""
    softness = _SOFTNESS * smoothing * scales.customers
    highest = most[: len(problem)] + softness
    columns = columns_of(problem, pool.candidates, highest, True, decided, shortfall_of(problem, node))
    size = len(columns.fixed)
    by_column = pool.coefficients.repeat(1 << decided, axis=2).reshape(len(node.rows), size - 1)
    by_column[: len(problem.assignment_rows)] = 0
    forced = np.append(node.status == OPEN, False)[pool.listed]
    copies = np.where(pool.listed < 0, float(node.most), 1.0)
    return SmoothedDual(
        columns=columns,
        forced=forced,
        copies=copies,
        least=float(min(node.least, copies.sum())),
        most=float(max(node.most, forced.sum())),
        rows=listed(by_column, by_column != 0),
        limits=limits_of(node.rows),
        waivers=np.array([row.waiver for row in node.rows], np.int64),
        softness=softness,
        sharpness=1 / softness,
        steepest=float((columns.demand / softness).max()) or 1.0,
        temperature=float(_TEMPERATURE * smoothing * scales.facility),
        waived=np.zeros(len(problem)),
        charge=np.zeros(size),
        reduced=np.zeros(size),
        candidate_cost=np.zeros(len(copies)),
        opening=np.zeros(size),
        share=np.zeros(columns.costs.start[-1]),
        slope=np.zeros(len(most)),
        readings=new_record(Readings),
    )
