"""Good prices for a pool of spots: the bound, smoothed, is maximised by L-BFGS.

Nothing here has to be right for the bound to be valid. It only chooses the prices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from locmip.bounds.columns import Columns, fill_smooth_worth, shortfall, worth_at
from locmip.bounds.volume import BEST, FACTOR, new_volume, volume_step
from locmip.core.run import Run
from locmip.problem.arrays import Floats, Ints


class Dual(NamedTuple):
    """The columns come in groups. From group g, which begins at `starts[g]`, `counts[g]` facilities open."""

    columns: Columns
    starts: Ints
    counts: Floats

    def soft_least(self, warmth: float) -> tuple[float, Floats]:
        """The total worth under a soft minimum in each group, and each column's weight in it."""
        worth, sizes = (
            np.minimum(self.columns.worth, 1e290),
            np.diff(self.starts, append=len(self.columns.worth)),
        )
        least = np.minimum.reduceat(worth, self.starts)
        odds = np.exp(np.maximum(np.repeat(least, sizes) - worth, -60 * warmth) / warmth)
        sums = np.add.reduceat(odds, self.starts)
        return float(self.counts @ (least - warmth * np.log(sums))), odds * np.repeat(
            self.counts / sums, sizes
        )


def smooth_ascent(
    run: Run, dual: Dual, prices: Floats, trust: Floats, softness: Floats, warmth: float, steps: int
) -> tuple[Floats, Floats]:
    """Better prices within `trust` of the given ones, and the columns' weights there."""
    columns = dual.columns
    # In these units every customer's Huber curve bends alike.
    unit = np.sqrt(softness * softness.mean())
    lanes = 4 if len(columns.take) > 200_000 else 1
    cuts = np.searchsorted(columns.costs.start, np.linspace(0, len(columns.take), lanes + 1)).tolist()
    cuts[-1] = len(columns.worth)

    def evaluate(at: Floats) -> tuple[float, Floats]:
        def part(lane: int) -> None:
            fill_smooth_worth(columns, at, softness, cuts[lane], cuts[lane + 1])

        run.map(part, range(lanes)) if lanes > 1 else part(0)
        return dual.soft_least(warmth)

    def loss(move: Floats) -> tuple[float, Floats]:
        change = unit * move
        value, weights = evaluate(prices + change)
        # A stiff spring holds each price inside its trust, where the columns list all who matter.
        beyond = change - np.clip(change, -trust, trust)
        value += change.sum() - 2 * (beyond @ (beyond / softness))
        slope = shortfall(columns, weights) - 4 * beyond / softness
        return -value / softness.mean(), -slope * unit / softness.mean()

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "gtol": 1e-4, "maxcor": 8}
    move = minimize(
        loss, np.zeros(len(prices)), jac=True, method="L-BFGS-B", options=options, callback=_watch(run)
    ).x
    prices = prices + unit * move
    return prices, evaluate(prices)[1]


def _watch(run: Run) -> Callable[[Floats], None]:
    def stop_if_spent(_: Floats) -> None:
        if run.halted:
            raise StopIteration

    return stop_if_spent


def whole_ascent(
    run: Run, dual: Dual, prices: Floats, trust: Floats, scale: Floats, warmth: float, steps: int
) -> tuple[Floats, Floats]:
    """The same where customers are not divided. That bound has kinks, so it takes subgradient steps."""
    volume, mean = new_volume(prices, scale, prices + trust, 0.3, 0.1, 10), np.zeros(len(dual.columns.worth))
    for _ in range(steps):
        worth_at(dual.columns, volume.prices, whole=True)
        value, weights = dual.soft_least(warmth)
        value += volume.prices.sum()
        target = min(1.0005 * run.target, value + scale.sum())
        mean += volume_step(volume, value, shortfall(dual.columns, weights), target) * (weights - mean)
        if volume.figures[BEST] >= run.target or volume.figures[FACTOR] < 1e-3 or run.halted:
            break
    return volume.centre, mean
