"""`auto` for simple problems on sites: fast swap, a Lagrangian bound, then branching beside a MILP."""

from dataclasses import replace

import numpy as np

from locmip.bounds.branching import Ascent, Tree, ascend, new_ascent, rounded_choice
from locmip.bounds.prices import first_prices
from locmip.bounds.selection import CLOSED, FREE, OPEN
from locmip.bounds.volume import BEST, FACTOR, new_volume
from locmip.models.formulation import formulate
from locmip.models.process import SolverProcess
from locmip.problem.arrays import Floats, Ints
from locmip.search.candidates import spread_out
from locmip.search.layout import nearest_layout
from locmip.search.links import Links, links_among, links_within, near_pairs
from locmip.search.local import LocalSearch, link_radii
from locmip.search.problem import Spots
from locmip.search.run import Run
from locmip.solving.milp_run import MilpRun, positions_in

_MILP_SIZE = 2000
"""Variables for each second left, up to which a MILP can pay off."""
P = dict(heat=0.01, core=4, dbg=0, milp=1, tree=1, f=0.3, b=0.1, p=15)


def solve_uncapacitated(run: Run) -> None:
    problem, sites = run.problem, run.problem.sites
    opened = run.best.spots if run.best else sites[spread_out(problem, sites, run.rng)]
    if len(opened) >= problem.least:
        run.offer(nearest_layout(problem, opened))
    radii = np.zeros(len(problem))
    while not run.done:
        # Links reach as far as the layouts seen so far need. If that proves too short, they grow.
        wanted = link_radii(problem, opened) if len(problem) * len(sites) > 100_000 else np.inf
        radii = np.maximum(1.5 * radii, wanted)
        _Solver(run, radii, opened).solve()
        opened = run.best.spots if run.best else opened


class _Solver:
    def __init__(self, run: Run, radii: Floats, opened: Spots) -> None:
        self.run, self.radii, self.opened = run, radii, opened
        self.spots = run.problem.sites
        self.links = links_within(run.problem, self.spots, radii)

    def solve(self) -> None:
        run = self.run
        search = LocalSearch(run, self.spots, self.links)
        self._polish(search, self._numbers(self.spots, self.opened), 10 + len(self.opened), 1e6)
        self.log("first")
        if run.done:
            return
        prices, self.scale = first_prices(run.problem, run.best.spots if run.best else self.opened)
        status = np.where(self.spots.required, OPEN, FREE).astype(np.int8)
        root = new_ascent(self.links, status, new_volume(prices, self.scale, self.links.miss.copy(), P["f"], P["b"], P["p"]))
        self.cutoff, effort, stale = run.cutoff, 1, 0
        while not run.done and stale < 2:
            before = root.volume.figures[BEST]
            bound = self._prove(ascend(run, self.links, root, 100 + 50 * effort))
            self.log(f"root f={root.volume.figures[FACTOR]:.1e} free={(status==0).sum()}")
            if not run.proved:
                self._search_core(root, effort)
            self.log("core")
            stale += bound - before < 0.1 * (run.cutoff - bound) or root.volume.figures[FACTOR] < 1e-5
            effort += 1
        if not run.done and not self._links_too_short(root):
            self._close_gap(root)

    def log(self, what: str) -> None:
        r = self.run
        if P["dbg"]:
            print(f"{r.clock.seconds():6.2f} {what} links={len(self.links.by_spot.member)} ub={r.cost:.1f} lb={r.bound:.1f} gap={1-r.bound/r.cost:.2e} ev={r.evaluations}")

    def _prove(self, bound: float) -> float:
        """Sites are fixed against the cutoff, so no bound can say more than that."""
        self.run.prove(min(bound, self.run.cutoff))
        return bound

    @staticmethod
    def _numbers(spots: Spots, wanted: Spots) -> Ints:
        return np.flatnonzero(np.isin(spots.site, wanted.site))

    def _polish(self, search: LocalSearch, start: Ints | None, kicks: float, work: float, heat: float = 0.0) -> None:
        run = self.run
        if start is not None:
            search.start(start)
        run.evaluations += 1 + search.improve(int(min(kicks, run.max_evaluations - run.evaluations)), work, heat)
        if search.engine.cost < run.cost:
            run.offer(search.layout())

    def _search_core(self, root: Ascent, effort: int) -> None:
        """Searches among the sites that the bound likes best: from its choice, then from the best layout."""
        run, links = self.run, self.links
        choice = rounded_choice(links, root.openness)
        best = self._numbers(self.spots, run.best.spots) if run.best else choice
        regret = np.where(root.selection.status == CLOSED, np.inf, root.regret)
        liked = np.argsort(regret, kind="stable")[: min(P["core"] * len(choice) + 50, np.isfinite(regret).sum())]
        core = np.unique(np.concatenate([liked, choice, best, np.flatnonzero(root.openness > 0.02)]))
        search = LocalSearch(run, self.spots[core], links_among(links, core))
        kicks, work = effort * (10 * len(choice) + 20), effort * 20 * len(links.by_spot.member)
        self._polish(search, np.searchsorted(core, choice), kicks, work, P["heat"] * (effort > 1))
        if search.engine.cost > run.cost and not run.done:
            self._polish(search, np.searchsorted(core, best), kicks, work, P["heat"] * run.rng.random())

    def _links_too_short(self, root: Ascent) -> bool:
        """Whether the prices of customers with cut lists hold back the bound by much."""
        problem, prices = self.run.problem, root.volume.centre
        cut = (self.radii < problem.modes.reach[0]) & (problem.weight > 0) & (self.links.miss < problem.unserved)
        cut &= np.diff(self.links.by_customer.start) < len(self.spots)
        held = cut & (prices >= self.links.miss) & (root.volume.direction > 0)
        return bool(self.scale[held] @ root.volume.direction[held] > 0.1 * (self.run.cutoff - root.volume.figures[BEST]))

    def _close_gap(self, root: Ascent) -> None:
        run, bound = self.run, root.volume.figures[BEST]
        kept = np.flatnonzero(root.selection.status != CLOSED)
        links = links_among(self.links, kept)
        tree = Tree(run, links, root.selection.status[kept], root.volume.centre, self.scale, bound)
        hinted, milp, turn = LocalSearch(run, self.spots[kept], links), None, 0
        with SolverProcess() as process:
            while not run.done and not tree.exhausted:
                turn += 1
                before = run.clock.seconds()
                while P["tree"] and not run.done and not tree.exhausted and run.clock.seconds() < before + 0.2:
                    tree.grow(4)
                    self._prove(tree.bound)
                    for hint in tree.hints[:1]:
                        self._polish(hinted, hint, 0, 1e7)
                self.log(f"tree {len(tree._heap)} milp={milp and milp.bound}")
                if not run.done and (turn < 3 or turn % 4 == 0 or links.least > 30):
                    self._search_core(root, min(3 + turn, 12))
                if milp:
                    milp.poll()
                elif P["milp"] and not run.done and turn >= 2 and links.least > 15 or not run.problem.weight.any():
                    milp = self._start_milp(process, root)
            self._prove(tree.bound)

    def _start_milp(self, process: SolverProcess, root: Ascent) -> MilpRun | None:
        """The MILP on the links that a better layout could use."""
        run, links, problem = self.run, self.links, self.run.problem
        lists, room, status = links.by_spot, run.cutoff - root.volume.figures[BEST], root.selection.status
        site = lists.owners()
        usable = status != CLOSED
        keep = usable[site] & (np.maximum(root.regret, 0)[site] + lists.value - root.volume.centre[lists.member] < room)
        if run.best:
            best = self._numbers(self.spots, run.best.spots)
            usable[best] = True
            keep |= self.spots.site[site] == np.append(run.best.spots.site, -1)[run.best.serving[0]][lists.member]
        if keep.sum() > _MILP_SIZE * min(run.left, 200) and problem.weight.any():
            return None
        lists = lists.where(keep)
        handling, weight = problem.modes.handling[0] * problem.demand, np.where(problem.weight > 0, problem.weight, np.inf)
        lengths = (lists.value - handling[lists.member]) / weight[lists.member]
        pairs = lists._replace(start=np.append(lists.start[:-1][usable], lists.start[-1]), value=lengths)
        relaxed = replace(problem.on(self.spots[usable]), unserved=np.where(links.miss < problem.ceiling, links.miss, np.inf))
        solver = run.solver or "highs"
        self.log(f"milp size {keep.sum()}")
        return MilpRun(run, process, formulate(relaxed, pairs), solver, run.left, run.cutoff)
