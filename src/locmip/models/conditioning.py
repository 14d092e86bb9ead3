"""Brings a MILP into the range that solvers' tolerances are made for, and takes those off their bounds.

Every change here relaxes the model, so its bound holds for the original.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from locmip.models.milp import Milp
from locmip.problem.arrays import Floats

_TOLERANCE = 1e-6
"""The most by which a solver may misjudge the cost of one column, in its own units."""
_PRECISION = 1e-10
"""Costs are scaled so that all the tolerance together is this share of the best plan."""
_WHOLE_CAP, _SHARE_CAP = 2.0, 100.0
"""The most that a column costs, in best plans. One that can be used in part needs a higher cap to be shunned."""
_LARGEST_ENTRY = 1e3
"""Rows are scaled to this order, at which a solver's tolerance is wider than the rounding of their sums."""
_CBC_STEPS = 1e5
"""CBC drops a whole branch if its best solution breaks a row by a hair. So its rows are rounded to whole
numbers of this order, which a solution either meets or clearly breaks."""
_LARGEST_LIMIT = 1e12
_SMALLEST_ENTRY = 1e-8
"""As a share of the row's largest. Solvers drop smaller entries themselves, and not in the safe direction."""


@dataclass(frozen=True)
class Conditioned:
    milp: Milp
    unit: float
    """The true cost of one unit of the solver's objective."""
    tolerance: float

    def bound(self, stated: float) -> float:
        """What a solver's bound proves about the true cost."""
        return (stated - self.tolerance) * self.unit


def conditioned(milp: Milp, solver: str, incumbent: float, divisible: bool) -> Conditioned:
    """`incumbent` is the cost of the best plan. `divisible` says that best plans may use columns in part.

    No cost is negative, so a column dearer than the incumbent is in no better plan, and its cost can be
    capped. Scaling by the incumbent, not by the largest cost, then keeps the costs that decide in view.
    """
    shares = divisible & ~(milp.integer & (milp.high <= 1))
    cost = np.minimum(
        milp.cost, incumbent * np.where(shares, _SHARE_CAP / np.clip(milp.high, 1, 1e9), _WHOLE_CAP)
    )
    low = np.where(milp.integer, np.ceil(milp.low - 1e-9), milp.low)
    high = np.where(milp.integer, np.floor(milp.high + 1e-9), milp.high)
    milp = replace(milp, cost=cost, low=low, high=high)
    if solver == "cp-sat":  # It works in whole numbers, so it has no tolerance.
        return Conditioned(milp, 1 - 1e-15, 0.0)
    # A solution has about one column for each row that asks for something.
    tolerance = _TOLERANCE * (1 + np.count_nonzero(milp.row_low > 0))
    unit = 10.0 ** math.floor(math.log10(max(incumbent, 1e-280) * _PRECISION / tolerance))
    if solver == "cbc" and divisible:
        unit /= math.sqrt(2)  # From round costs CBC would conclude that any gain is a whole one of them.
    cost = np.where(cost > unit * _TOLERANCE / 100, cost / unit, 0.0)
    milp = _with_tame_rows(replace(milp, cost=cost))
    return Conditioned(_with_whole_rows(milp) if solver == "cbc" else milp, unit, tolerance)


def _with_tame_rows(milp: Milp) -> Milp:
    """Scales each row, and drops entries that vanish beside its largest, widening its limits to make up."""
    row, count = milp.entry_rows(), len(milp.row_low)
    largest = np.zeros(count)
    np.maximum.at(largest, row, np.abs(milp.value))
    plain = np.bincount(row, np.abs(milp.value) != 1, count) == 0
    units = np.where(plain | (largest == 0), 1, _power_of_ten(largest) / _LARGEST_ENTRY)

    dropped = (np.abs(milp.value) < _SMALLEST_ENTRY * largest[row]) & (row < milp.own_rows)
    ends = milp.value[dropped] * np.stack([milp.low, milp.high])[:, milp.column[dropped]]
    return replace(
        milp,
        start=np.searchsorted(row[~dropped], np.arange(count + 1)).astype(np.int32),
        column=milp.column[~dropped],
        value=(milp.value / units[row])[~dropped],
        row_low=np.minimum(
            (milp.row_low - np.bincount(row[dropped], ends.max(axis=0), count)) / units, _LARGEST_LIMIT
        ),
        row_high=(milp.row_high - np.bincount(row[dropped], ends.min(axis=0), count)) / units,
    )


def _with_whole_rows(milp: Milp) -> Milp:
    """Rounds the model's own scaled rows in the direction that loses no solution. Each has only one limit."""
    row, count = milp.entry_rows(), len(milp.row_low)
    scaled = np.bincount(row, np.abs(milp.value) >= _LARGEST_ENTRY * (1 - 1e-9), count) > 0
    scaled &= (np.arange(count) < milp.own_rows) & (np.isinf(milp.row_low) | np.isinf(milp.row_high))
    steps, sign = _CBC_STEPS / _LARGEST_ENTRY, np.where(np.isinf(milp.row_low), 1, -1)

    def down(numbers: Floats) -> Floats:
        return np.floor(numbers * steps + 1e-7) / steps

    return replace(
        milp,
        value=np.where(scaled[row], sign[row] * down(sign[row] * milp.value), milp.value),
        row_low=np.where(scaled, down(milp.row_low), milp.row_low),
        row_high=np.where(scaled, -down(-milp.row_high), milp.row_high),
    )


def _power_of_ten(sizes: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-280)))
