"""`auto` on sites under rules that bind: local search, a Lagrangian bound, and MILPs that the bound shrinks."""

from dataclasses import replace

import numpy as np

from locmip.auto.neighbourhoods import Neighbourhoods
from locmip.bounds.selection import CLOSED, OPEN
from locmip.bounds.sites import SiteBound
from locmip.core.links import Lists
from locmip.core.run import Run
from locmip.models.formulation import Formulation, formulate
from locmip.models.milp_run import MilpRun, solver_process, suited_solver
from locmip.problem.arrays import Bools, Floats, Ints
from locmip.search.candidates import positions_in, spread_out
from locmip.search.local import LocalSearch

_MILP_SIZE = 1000
"""Variables for each second left, up to which a MILP can pay off."""
_LARGE_MILP = 6000
_PROMISING_SITES = 6
"""For each customer, in the MILP that comes before a large one."""
_HEAT = 0.06


def solve_constrained(run: Run) -> None:
    _Solver(run).solve()


class _Solver:
    def __init__(self, run: Run) -> None:
        self.run, self.question = run, run.question
        self.solver = run.solver or suited_solver(run.question)
        self.search = LocalSearch(run, self.question.sites)
        self.lengths = self.question.distances(self.question.sites)
        self._tried: set[str] = set()

    def solve(self) -> None:
        run, question, size = self.run, self.question, self.lengths.size
        prover = solver_process(run)
        if size > 300:
            prover.launch(self.solver)
        first = spread_out(question, question.sites, run.rng)
        self._anneal(None if run.best else first, 3e6 + 200 * size)
        if run.done:
            return
        self.bound = bound = SiteBound(run, run.best.spots if run.best else question.sites[first])
        for whole in (False, True, True)[: 1 if question.backup else 3 if size > _LARGE_MILP else 2]:
            if not run.done:
                bound.ascend(400, whole, 0.1 * run.left)
            if not run.done and not question.backup:
                self._anneal(self._drawn_sites(), 3e6 + 200 * size)

        neighbourhoods, milp, turn = Neighbourhoods(run, self.lengths, self.solver), None, 0
        while not run.done:
            turn += 1
            if not (milp and prover.busy):
                milp = self._next_milp()
                run.on_wait = milp.poll if milp else lambda: None
            if milp and run.threads == 1:
                milp.finish()
                continue
            small = milp and (self.solver == "cp-sat" or len(milp.model.milp.cost) < 1500)
            if milp and small and run.clock.seconds() < milp.started + 5 and turn > 4:
                # Most such models are soon proved if they have the processor to themselves.
                milp.poll(0.05)
                continue
            if neighbourhoods.worthwhile and turn > 4 and turn % 2:
                neighbourhoods.step()
            else:
                self._anneal(self._drawn_sites() if turn % 4 == 0 else None, min(turn, 10) * 1e7)
            if milp:
                milp.poll()
                if run.done or run.clock.seconds() >= milp.deadline:
                    milp.finish()

    def _anneal(self, start: Ints | None, work: float) -> None:
        """From these sites, or from the best layout."""
        run, search = self.run, self.search
        best = positions_in(search.spots, run.best.spots) if run.best and start is None else None
        if best is not None:
            search.start(best, run.best)
        else:
            search.start(self._drawn_sites() if start is None else start)
        kicks = int(min(run.max_evaluations - run.evaluations, 1e9))
        run.evaluations += 1 + search.improve(kicks, work, _HEAT * run.rng.random())
        if search.engine.cost < run.cost * (1.002 if self.question.split else 1):
            run.offer(search.layout())

    def _drawn_sites(self) -> Ints:
        """The sites that the bound opens most, with some noise, until there is room for everybody."""
        question, openness = self.question, self.bound.openness
        order = np.argsort(-openness * self.run.rng.uniform(0.6, 1, len(openness)), kind="stable")
        room = np.cumsum(np.minimum(question.sites.capacity, question.modes.high.max())[order])
        return order[: max(round(openness.sum()), np.searchsorted(room, question.full_load) + 1)]

    def _next_milp(self) -> MilpRun | None:
        """All that a better layout could use, if that can pay off. Before a large one, its most promising part."""
        run, bound, question = self.run, self.bound, self.question
        if "whole" in self._tried:
            return None
        surcharges, cutoff = bound.surcharges(), min(run.to_beat, bound.cutoff)
        usable = np.isfinite(self.lengths) & (bound.status != CLOSED)
        if not question.backup and not question.split and not question.modes.low.any():
            usable &= surcharges < cutoff - bound.bound
        copies = (question.modes.tier.max() + 1) * (2 if question.backup else 1)
        size = usable.sum() * copies
        if size > _LARGE_MILP and not self._tried and run.best and not question.backup:
            self._tried.add("part")
            model = self._model(self._promising(usable, surcharges, len(run.best.spots)), exact=False)
            return MilpRun(run, model, self.solver, 0.5 * run.left, valid_to=-np.inf)
        if size > _MILP_SIZE * min(max(run.left, 10), 300):
            return None
        self._tried.add("whole")
        return MilpRun(run, self._model(usable, exact=True), self.solver, run.left, cutoff)

    def _promising(self, usable: Bools, surcharges: Floats, count: int) -> Bools:
        """Each customer's cheapest few pairs, among the sites that the bound opens or nearly opens."""
        regret = self.bound.regret
        liked = (self.bound.openness > 0.02) | (
            regret <= np.sort(regret)[min(len(regret) - 1, 3 * count // 2)]
        )
        costs = np.where(usable & liked, surcharges + 1e-9 * self.lengths, np.inf) - np.clip(regret, 0, 1e290)
        nearest = min(_PROMISING_SITES, len(regret) - 1)
        return usable & liked & (costs <= np.partition(costs, nearest, axis=1)[:, [nearest]])

    def _model(self, usable: Bools, exact: bool) -> Formulation:
        """The model on these pairs and those of the best layout, which is then a valid warm start."""
        question, best = self.question, self.run.best
        kept = self.bound.status != CLOSED if exact else usable.sum(axis=0) > 0
        forced = self.bound.status == OPEN
        if best and (sites := positions_in(question.sites, best.spots)) is not None:
            for serving in best.serving:
                usable[serving >= 0, sites[serving[serving >= 0]]] = True
            if best.flows:
                usable[best.flows.customer, sites[best.flows.facility]] = True
            kept[sites] = True
            forced &= np.isin(np.arange(len(forced)), sites)
        spots = replace(question.sites, required=forced | question.sites.required)[kept]
        by_site = usable.T[kept]
        start = np.concatenate([[0], np.cumsum(by_site.sum(axis=1))])
        pairs = Lists(start, np.nonzero(by_site)[1].astype(np.int32), self.lengths.T[kept][by_site])
        return formulate(question.on(spots), pairs, whole_flows=self.solver == "cp-sat")
