"""The Lagrangian bound over given sites with capacities, tiers or types: one knapsack a site and mode."""

import numpy as np

from locmip.bounds.columns import columns_of, joined, shortfall, unserved_column, worth_at
from locmip.bounds.prices import first_prices
from locmip.bounds.selection import CLOSED, FREE, OPEN, fix_by_regret, new_selection, select
from locmip.bounds.volume import BEST, FACTOR, new_volume, volume_step
from locmip.core.question import Spots
from locmip.core.run import Run
from locmip.problem.arrays import Floats


class SiteBound:
    """`status` and `bound` speak of the layouts that cost less than `cutoff`."""

    def __init__(self, run: Run, opened: Spots) -> None:
        self.run, question = run, run.question
        prices, self._scale = first_prices(question, opened)
        self.status = np.where(question.sites.required, OPEN, FREE).astype(np.int8)
        self.openness = np.zeros(len(question.sites))
        self.regret = np.zeros(len(question.sites))
        """At the best prices; negative for the sites chosen there."""
        self.prices, self.bound, self.cutoff = prices, -np.inf, np.inf
        self._selection = new_selection(self.status, question.least, question.most)

    def ascend(self, steps: int, whole: bool, seconds: float) -> None:
        """Starts the steps afresh from the best prices."""
        run, question = self.run, self.run.question
        most = np.abs(self.prices) + 10 * self._scale if run.best else np.full(len(question), np.inf)
        sites, modes = np.flatnonzero(self.status != CLOSED), len(question.modes.fixed)
        own = columns_of(question, question.sites[sites], np.arange(modes), most)
        columns = joined([own, unserved_column(question)])
        volume = new_volume(self.prices, self._scale, most, 0.05, 0.2, 10)
        selection, end = self._selection, run.left - seconds
        for _ in range(steps):
            worth = worth_at(columns, volume.prices, whole and not question.split)
            by_mode = worth[:-1].reshape(modes, -1)
            selection.worth[sites] = np.minimum(by_mode.min(axis=0), 1e290)
            total = volume.prices.sum() - 1e-13 * np.abs(volume.prices).sum()
            value = total + worth[-1] + select(selection)
            self.cutoff = run.to_beat
            if value > self.bound:
                self.bound, self.prices = value, volume.prices.copy()
                self.regret = np.where(selection.chosen, -selection.regret, selection.regret)
            if self.bound >= self.cutoff or run.halted or run.left < end or volume.figures[FACTOR] < 1e-4:
                break
            fix_by_regret(selection, self.cutoff - value)
            weights = np.zeros(len(worth))
            weights[by_mode.argmin(axis=0) * len(sites) + np.arange(len(sites))] = selection.chosen[sites]
            weights[-1] = 1
            best = max(value, volume.figures[BEST])
            target = min(1.001 * run.target, best + max(abs(best), self._scale.sum()))
            blend = volume_step(volume, value, shortfall(columns, weights), target)
            self.openness += blend * (selection.chosen - self.openness)
        run.prove(min(self.bound, self.cutoff))

    def surcharges(self) -> Floats:
        """For each customer and site, at least how much the bound rises if the one serves the other.

        Serving j at a net cost above 0 adds that cost, and without a least load frees nothing for others.
        """
        question = self.run.question
        lengths = question.distances(question.sites)
        costs = question.weight[:, None] * np.where(np.isfinite(lengths), lengths, 0)
        net = costs + (question.modes.handling.min() * question.demand - self.prices)[:, None]
        return np.where(np.isfinite(lengths), np.maximum(net, 0) + np.maximum(self.regret, 0), np.inf)
