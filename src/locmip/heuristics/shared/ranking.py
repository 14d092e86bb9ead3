"""How Jastrzębski's algorithms rank a population by cost and violation. A lower rank is better."""

from bisect import bisect_left

import numpy as np

from locmip.problem.arrays import Floats, Ints


def preference_ranks(costs: Floats, violations: Floats) -> Ints:
    """Valid individuals by cost, then the others by violation; equals share a rank."""
    keys = np.column_stack([violations, np.where(violations > 0, 0, costs)])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def non_dominated_ranks(costs: Floats, violations: Floats) -> Ints:
    """The Pareto front of each individual. In order of cost, each joins the first front that does not beat it."""
    ranks = np.zeros(len(costs), np.int64)
    last: list[tuple[float, float]] = []
    for k in np.lexsort((violations, costs)).tolist():
        key = (float(violations[k]), float(costs[k]))
        ranks[k] = front = bisect_left(last, key)
        last[front : front + 1] = [key]
    return ranks


def crowding_distances(costs: Floats, violations: Floats, ranks: Ints) -> Floats:
    """The sides of the box between an individual's neighbours on its front; infinite at a front's ends."""
    distances = np.zeros(len(costs))
    for measure in (np.minimum(costs, 1e300), np.minimum(violations, 1e300)):
        order = np.lexsort((measure, ranks))
        values, fronts = measure[order], ranks[order]
        first, last = np.searchsorted(fronts, fronts), np.searchsorted(fronts, fronts, side="right") - 1
        place = np.arange(len(order))
        between = values[np.minimum(place + 1, last)] - values[np.maximum(place - 1, first)]
        width = np.maximum(values[last] - values[first], 1e-300)
        distances[order] += np.where((place == first) | (place == last), np.inf, between / width)
    return distances


def diversity(population: Ints) -> float:
    """The mean share of customers on which two individuals differ."""
    size, ordered = len(population), np.sort(population.T, axis=1)
    starts = np.flatnonzero(np.diff(ordered, axis=1, prepend=-2).ravel())
    alike = np.diff(starts, append=ordered.size)
    return float(1 - (alike * (alike - 1)).sum() / (ordered.size * (size - 1)))
