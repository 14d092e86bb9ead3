"""Long steps in the multipliers of the assignment rows.

A row's price changes what every trip costs, so the bound falls steeply unless all the customers' multipliers change
with it. It stays high along a narrow ridge, on which each customer's multiplier pays for a trip of the same length
as before. A climb follows that ridge only slowly. Yet once the count of facilities is held, the best price is often
far along it: at 0 if the row is slack, and without end if no plan of the node can meet the row.
"""

import numpy as np

from locmip.bounds.ascent import Ascent
from locmip.bounds.node import Node
from locmip.core.problem_data import ProblemData
from locmip.core.rows import fines_of
from locmip.problem.arrays import Floats

_RISE, _FALL = 1.5, 0.75
"""A leap raises or lowers a price by this share of itself."""
_HELD = 0.01
"""The count is held if the opening values add up to within this of one of its limits."""


def leap_from(problem: ProblemData, node: Node, ascent: Ascent, least_gain: float) -> Floats | None:
    """Multipliers far up the ridge from those of the ascent; None unless the slope promises this much gain."""
    rows, total = problem.assignment_rows, ascent.opening.sum()
    if not rows or node.least + _HELD < total < node.most - _HELD:
        return None
    size = len(problem)
    first = size + len(node.suppliers)
    multipliers = ascent.multipliers.copy()
    prices = multipliers[first : first + len(rows)]
    low, high = problem.coefficient_ranges
    radii = problem.trips.radius(multipliers[:size], problem.coefficient_ranges * prices)
    customers = np.flatnonzero(np.isfinite(radii) & (radii >= 0))
    coefficients = np.where(high > -low, high, low)[:, None]
    trip, row, value = problem.trips.terms(radii[customers], customers, 0 * customers, coefficients)

    slopes = ascent.slope[first : first + len(rows)] + np.bincount(
        row, value * ascent.slope[customers[trip]], len(rows)
    )
    # Under a row that counts trips up to a distance, the ridge bends too soon for a long fall.
    falls = _FALL * np.isinf([one.within for one in rows])
    steps = np.minimum(np.where(slopes > 0, _RISE, -falls) * prices, fines_of(rows) - prices)
    if not slopes @ steps > least_gain:
        return None
    prices += steps
    multipliers[:size] += np.bincount(customers[trip], value * steps[row], size)
    return multipliers
