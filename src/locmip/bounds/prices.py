"""Where the prices start, and the size of a sensible change in each."""

import numpy as np

from locmip.problem.arrays import Floats
from locmip.search.problem import Problem, Spots


def first_prices(problem: Problem, spots: Spots) -> tuple[Floats, Floats]:
    """Prices midway between each customer's nearest two of these facilities, and their scale."""
    nearest, lengths = problem.two_nearest(spots)
    known = lengths[np.isfinite(lengths)]
    first = np.minimum(lengths[:, 0], known.max(initial=0))
    count, weight = max(1, len(spots)), problem.weight
    served = np.bincount(nearest, weight, count)
    typical = np.bincount(nearest, weight * first, count) / np.where(served > 0, served, 1)
    usual = float(weight @ first / (weight.sum() or 1.0))
    typical = np.maximum(typical[nearest], 0.3 * (usual or known.mean() if len(known) else 0))
    # Even without fixed costs a facility has a price: about half of what its customers pay for transport.
    rent = 0.5 * float(weight @ first) / count / np.where(served > 0, served, np.inf)[nearest]
    second = np.minimum(lengths[:, 1], first + 4 * typical + 2 * rent)

    by_size = problem.capacitated or problem.unserved_limit < np.inf
    size = problem.demand if by_size and problem.full_load else np.ones(len(problem))
    fixed = (spots.fixed.sum() + len(spots) * problem.modes.fixed.mean()) * size / size.sum()
    handling = problem.demand * problem.modes.handling.mean()
    margin = weight * (second - first) / 2
    binding = problem.least >= len(spots) or problem.most <= len(spots)
    prices = weight * first + handling + (np.maximum(margin, fixed) if binding else (margin + fixed) / 2)
    scale = weight * (typical + rent) / 1.5 + fixed + problem.demand * np.ptp(problem.modes.handling)
    if problem.unserved_limit == np.inf:
        leaving = np.where(np.isfinite(problem.unserved), problem.unserved, 0)
        prices = np.minimum(np.where(scale > 0, prices, handling + leaving / 2), problem.unserved)
        scale = np.where(scale > 0, scale, leaving)
    return prices, np.maximum(scale, 1e-4 * (scale.mean() or problem.ceiling / len(problem)))
