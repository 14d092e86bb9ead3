"""The pricer for listed sites: one knapsack for each site and mode."""

import numpy as np

from locmip.bounds.ascent import Ascent, Pool
from locmip.bounds.columns import columns_of, reduced_costs
from locmip.bounds.node import Node
from locmip.bounds.pricer import Prices, Terms, quota_costs
from locmip.bounds.quotas import memberships
from locmip.bounds.selection import CLOSED
from locmip.core.run import Run
from locmip.problem.arrays import Floats, Ints

_PAIRS_AT_ONCE = 2_000_000
"""Sites are priced in lots, so that all their pairs are never held at once."""


class SitePricer:
    def __init__(self, run: Run) -> None:
        self.run = run

    def price(self, node: Node, terms: Terms, pool: Pool, ascent: Ascent, rng: np.random.Generator) -> Prices:
        run, question, multipliers = self.run, self.run.question, node.multipliers
        sites, costs = np.flatnonzero(node.status != CLOSED), np.full(len(node.status), np.inf)

        def price_lot(lot: Ints) -> Floats:
            if run.halted:
                return np.full(len(lot), -np.inf)
            spots = question.sites[lot]
            columns = columns_of(question, spots, multipliers)
            own = reduced_costs(columns, multipliers, multipliers, terms.whole, terms.tolerance)[:-1]
            added = quota_costs(node, memberships(question, node.quotas, spots, lot))
            return (own.reshape(added.shape) + added).min(axis=1)

        size = max(8, _PAIRS_AT_ONCE // len(question))
        lots = [sites[first : first + size] for first in range(0, len(sites), size)]
        for lot, found in zip(lots, run.map(price_lot, lots), strict=True):
            costs[lot] = found
        return Prices(costs, np.inf, question.sites[:0])
