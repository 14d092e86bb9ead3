"""The worth of given facilities at given prices. A column is one spot run in one mode."""

from typing import NamedTuple

import numpy as np

from locmip.bounds.knapsack import Sack, cheapest_set, new_sack
from locmip.core.links import Lists, near_pairs
from locmip.core.question import Modes, Question, Spots
from locmip.jit import inner, kernel, summing, unsigned
from locmip.problem.arrays import Floats, Ints

_DENSE_CUSTOMERS = 3000


class Columns(NamedTuple):
    costs: Lists
    """Transport and handling for each customer in reach."""
    fixed: Floats
    low: Floats
    high: Floats
    demand: Floats
    take: Floats
    """For each entry of `costs`, the share served at the last prices."""
    worth: Floats
    toll: Floats
    """The price of a unit of load that keeps each column within its limits, when smoothed."""


def bound_modes(question: Question) -> Modes:
    """The modes as bounds see them. Dropping a limit leaves a bound valid.

    Backup load is left out, so a tier's lower limit cannot be asked of the primary load alone. That
    limit also makes every customer matter to every spot, which large instances cannot afford.
    """
    modes = question.modes
    keep_low = not question.backup_share and len(question) <= _DENSE_CUSTOMERS
    return modes._replace(low=modes.low * keep_low)


def weak_rules(question: Question) -> list[str]:
    """The rules that Lagrangian bounds drop."""
    dropped = {
        "separation": question.separation,
        "backup": question.backup,
        "the least load of each handling tier": not np.array_equal(
            bound_modes(question).low, question.modes.low
        ),
    }
    return [name for name, applies in dropped.items() if applies]


def columns_of(question: Question, spots: Spots, modes: Ints, most_prices: Floats) -> Columns:
    """A column for each mode and spot, mode by mode, right for prices up to `most_prices`."""
    table, parts = bound_modes(question), []
    for mode in modes:
        handling = table.handling[mode] * question.demand
        radii = np.full(len(question), table.reach[mode])
        if table.low[mode] == 0:
            paying = question.weight > 0
            radii[paying] = np.minimum(
                radii[paying], (most_prices - handling)[paying] / question.weight[paying]
            )
        near = near_pairs(question, spots, radii)
        costs = near._replace(value=near.value * question.weight[near.member] + handling[near.member])
        high = np.minimum(spots.capacity, table.high[mode])
        if not question.split and high.min(initial=np.inf) < question.demand.max():
            costs = costs.where(question.demand[costs.member] <= high[costs.owners()] * (1 + 1e-11))
        low = np.full(len(spots), table.low[mode])
        fixed = np.where(low <= high * (1 + 1e-11), spots.fixed + table.fixed[mode], np.inf)
        parts.append(_columns(question, costs, fixed, low, np.where(high < question.full_load, high, np.inf)))
    return joined(parts)


def unserved_column(question: Question) -> Columns:
    """Leaving customers unserved, as one more facility that is always open."""
    customers = np.flatnonzero(np.isfinite(question.unserved)).astype(np.int32)
    costs = Lists(np.array([0, len(customers)]), customers, question.unserved[customers])
    return _columns(question, costs, np.zeros(1), np.zeros(1), np.array([float(question.unserved_limit)]))


def _columns(question: Question, costs: Lists, fixed: Floats, low: Floats, high: Floats) -> Columns:
    count = len(fixed)
    return Columns(
        costs, fixed, low, high, question.demand, np.empty(len(costs.member)), *np.zeros((2, count))
    )


def joined(parts: list[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    sizes = np.concatenate([[0], *(np.diff(part.costs.start) for part in parts)])
    member = np.concatenate([part.costs.member for part in parts])
    value = np.concatenate([part.costs.value for part in parts])
    arrays = {
        k: np.concatenate([getattr(part, k) for part in parts])
        for k in Columns._fields
        if k not in ("costs", "demand")
    }
    return Columns(Lists(np.cumsum(sizes), member, value), demand=parts[0].demand, **arrays)


@kernel
def _fill_worth(columns: Columns, prices: Floats, whole_below: float, sack: Sack) -> None:
    costs = columns.costs
    for c in range(len(columns.fixed)):
        count, everyone = 0, columns.low[c] > 0
        for e in range(costs.start[c], costs.start[c + 1]):
            j = unsigned(costs.member[e])
            sack.cost[count], sack.size[count] = costs.value[e] - prices[j], columns.demand[j]
            count += everyone or sack.cost[count] < 0
        value = cheapest_set(sack, count, columns.low[c], columns.high[c], whole_below - columns.fixed[c])
        columns.worth[c], count = columns.fixed[c] + value, 0
        for e in range(costs.start[c], costs.start[c + 1]):
            listed = everyone or costs.value[e] - prices[unsigned(costs.member[e])] < 0
            columns.take[e] = sack.take[count] if listed else 0.0
            count += listed


def worth_at(columns: Columns, prices: Floats, whole: bool) -> Floats:
    """A lower bound on each column's worth; with `whole`, customers are not divided."""
    _fill_worth(columns, prices, np.inf if whole else -np.inf, new_sack(len(prices)))
    return columns.worth


@summing
def _smoothed(
    columns: Columns, c: int, prices: Floats, softness: Floats, toll: float
) -> tuple[float, float, float]:
    """The worth with Huber's curve in place of min(0, .), the load, and the load's slope in the toll."""
    costs, value, load, slope = columns.costs, 0.0, 0.0, 0.0
    for e in range(costs.start[c], costs.start[c + 1]):
        j = unsigned(costs.member[e])
        net = costs.value[e] - prices[j] - toll * columns.demand[j]
        take = min(1.0, max(0.0, 0.5 - net / softness[j]))
        columns.take[e] = take
        value += take * (net - 0.5 * softness[j] * (1 - take))
        load += take * columns.demand[j]
        slope += columns.demand[j] * columns.demand[j] / softness[j] if 0 < take < 1 else 0.0
    return value, load, slope


@inner
def _smoothed_within_limits(
    columns: Columns, c: int, prices: Floats, softness: Floats, stride: float
) -> float:
    """Finds the toll by Newton's method, kept safe by bisection, starting from the last one."""
    toll, below, above, value, limit = columns.toll[c], -np.inf, np.inf, 0.0, 0.0
    for _ in range(60):
        value, load, slope = _smoothed(columns, c, prices, softness, toll)
        limit = columns.low[c] if toll > 0 else columns.high[c] if toll < 0 else load
        missing = (limit if toll else min(max(load, columns.low[c]), columns.high[c])) - load
        columns.toll[c] = toll
        if abs(missing) <= 1e-7 * load:
            break
        below, above = (toll, above) if missing > 0 else (below, toll)
        stride *= 2
        following = toll + missing / slope if slope > 0 else toll + np.sign(missing) * stride
        if not below < following < above:
            following = (below + above) / 2
        toll = 0.0 if following * toll < 0 else following
    return columns.fixed[c] + value + columns.toll[c] * limit


@kernel
def fill_smooth_worth(columns: Columns, prices: Floats, softness: Floats, first: int, last: int) -> None:
    stride = softness[0] / (columns.demand[0] or 1.0)
    for c in range(first, last):
        columns.worth[c] = _smoothed_within_limits(columns, c, prices, softness, stride)


@kernel
def _fill_cover(columns: Columns, weights: Floats, cover: Floats) -> None:
    costs = columns.costs
    for c, weight in enumerate(weights):
        for e in range(costs.start[c], costs.start[c + 1] if weight > 1e-12 else 0):
            cover[unsigned(costs.member[e])] += weight * columns.take[e]


def shortfall(columns: Columns, weights: Floats) -> Floats:
    """How much of each customer these weights of the columns leave unserved: the bound's slope in the prices."""
    cover = np.zeros(len(columns.demand))
    _fill_cover(columns, weights, cover)
    return 1 - cover
