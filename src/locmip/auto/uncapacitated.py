"""`auto` for simple questions on sites: fast swap, a Lagrangian bound, then branching beside a MILP."""

import itertools
from dataclasses import replace

import numpy as np

from locmip.bounds.branching import Ascent, Tree, ascend, new_ascent, rounded_choice
from locmip.bounds.prices import first_prices
from locmip.bounds.selection import CLOSED, FREE, OPEN
from locmip.bounds.volume import BEST, FACTOR, new_volume
from locmip.core.layout import Layout, nearest_layout
from locmip.core.links import Links, expected_pairs, links_within, near_pairs
from locmip.core.question import Spots
from locmip.core.run import Run
from locmip.models.formulation import formulate
from locmip.models.milp_run import MilpRun
from locmip.problem.arrays import Floats, Ints
from locmip.search.candidates import spread_out
from locmip.search.local import LocalSearch, link_radii, search_links
from locmip.search.nearest.merging import merged

MOST_LINKS = 40_000_000
_MILP_SIZE = 400
"""Variables for each second left, up to which a MILP can pay off."""
_TREE_FACILITIES = 25
"""Up to this many facilities, branching on sites is quicker than any MILP."""
_HEAT = 0.012


class TooManyLinks(Exception):
    """The pairs that the bound needs do not fit in memory."""


def solve_uncapacitated(run: Run) -> None:
    _Solver(run).solve()


class _Solver:
    def __init__(self, run: Run) -> None:
        self.run, self.question, self.sites = run, run.question, run.question.sites
        self.handling = run.question.modes.handling[0] * run.question.demand
        self._first = (
            self.sites[spread_out(run.question, self.sites, run.rng)] if run.best is None else run.best.spots
        )
        self._milp: MilpRun | None = None

    @property
    def opened(self) -> Spots:
        return self.run.best.spots if self.run.best else self._first

    @property
    def _few(self) -> bool:
        return len(self.opened) <= _TREE_FACILITIES

    def solve(self) -> None:
        run, question, count = self.run, self.question, len(self.opened)
        if count >= question.least:
            run.offer(nearest_layout(question, self.opened))
        for size in (10 * count + 50, 20 * count + 100):
            sample = self._sample(size)
            if not run.done:
                self._search(
                    sample, [self._numbers(self.opened)], min(60, len(self.sites) // 10) + count, 6e6
                )
            if len(sample) == len(self.sites) and question.instance.matrix is not None:
                break
        if run.done:
            return
        prices, self.scale = first_prices(question, self.opened)
        radii = link_radii(question, self.opened)
        if len(sample) < len(self.sites) / 2 and expected_pairs(question, self.sites, radii) > 1_000_000:
            # Prices found on the sample tell how far each customer's links to all the sites must reach.
            links = links_within(question, self.sites[sample], radii)
            rough = self._ascent(links, np.where(links.required, OPEN, FREE).astype(np.int8), prices)
            ascend(run, links, rough, 200)
            prices = rough.volume.centre
            radii = self._radii_for(prices + 0.15 * self.scale)
        root = self._raise_root(prices, radii)
        if not run.done:
            self._close_gap(root)

    def _numbers(self, spots: Spots) -> Ints:
        return np.flatnonzero(np.isin(self.sites.site, spots.site))

    def _sample(self, size: int) -> Ints:
        """The open sites and some others. In a matrix, where chance cannot spread them, the most gainful."""
        question, order = self.question, self.run.rng.permutation(len(self.sites))
        if question.instance.matrix is not None and size < len(order):
            radii = self._radii_for(first_prices(question, self.opened)[0])
            pairs = near_pairs(question, self.sites, np.minimum(radii, question.modes.reach[0]))
            weight = question.weight[pairs.member]
            gains = np.where(weight > 0, weight * (np.minimum(radii[pairs.member], 1e100) - pairs.value), 0)
            order = np.argsort(
                self.sites.fixed - np.bincount(pairs.owners(), gains, len(order)), kind="stable"
            )
        return np.union1d(order[:size], self._numbers(self.opened))

    def _radii_for(self, prices: Floats) -> Floats:
        weight = self.question.weight
        return np.where(weight > 0, (prices - self.handling) / np.where(weight > 0, weight, 1), np.inf)

    def _ascent(self, links: Links, status: Ints, prices: Floats) -> Ascent:
        return new_ascent(links, status, new_volume(prices, self.scale, links.miss.copy(), 0.03, 0.4, 8))

    def _prove(self, bound: float) -> None:
        """Sites are fixed against the best layout, so no bound can say more than that."""
        self.run.prove(min(bound, self.run.to_beat))

    def _raise_root(self, prices: Floats, radii: Floats) -> Ascent:
        """Takes turns between the bound and the search, and lengthens the links that hold a price down."""
        run, question = self.run, self.question
        status, links, effort = np.where(self.sites.required, OPEN, FREE).astype(np.int8), None, 0
        searched_at = np.inf
        while True:
            if links is None:
                kept = np.flatnonzero(status != CLOSED)
                if expected_pairs(question, self.sites[kept], radii) > MOST_LINKS:
                    raise TooManyLinks
                links = links_within(question, self.sites[kept], radii)
                ascent = self._ascent(links, status[kept], prices)
            before, effort = ascent.volume.figures[BEST], effort + 1
            bound = ascend(run, links, ascent, 150)
            self._prove(bound)
            status[kept], prices = ascent.selection.status, ascent.volume.centre
            self.status, self.radii = status, radii
            self.openness, self.regret = np.zeros(len(status)), np.full(len(status), np.inf)
            self.openness[kept], self.regret[kept] = ascent.openness, ascent.regret
            # With few facilities, a search that found nothing new is not worth repeating before branching.
            if not run.done and not (run.best and run.cost == searched_at and self._few):
                searched_at = run.cost
                self._search_core(min(effort, 5))
            cut = np.isclose(self._radii_for(links.miss), radii) & np.isfinite(radii)
            if run.done:
                return ascent
            if np.any(cut & (prices >= links.miss)) and effort < 30:
                tight = cut & (prices + 0.05 * self.scale >= links.miss)
                radii, links = np.where(tight, self._radii_for(1.5 * links.miss + self.scale), radii), None
                del ascent
            elif bound - before < 0.03 * (run.cutoff - bound) or ascent.volume.figures[FACTOR] < 1e-5:
                return ascent

    def _search(self, sites: Ints, starts: list[Ints], kicks: float, work: float, heat: float = 0.0) -> None:
        """Searches among these sites from each start, side by side unless a MILP needs the other core."""
        run, spots = self.run, self.sites[sites]
        kicks = int(min(kicks, (run.max_evaluations - run.evaluations) / len(starts)))
        links = search_links(self.question, spots, self.opened)

        def chain(task: tuple[LocalSearch, Ints]) -> tuple[int, Layout | None]:
            search, start = task
            search.start(np.searchsorted(sites, start))
            return search.improve(kicks, work, heat), search.layout()

        tasks = [(LocalSearch(run, spots, links=links), start) for start in starts]
        for done, layout in map(chain, tasks) if self._milp else run.map(chain, tasks):
            run.evaluations += 1 + done
            if layout and run.best and len(layout.spots) > _TREE_FACILITIES:
                layout = merged(self.question, *sorted((run.best, layout), key=lambda one: one.cost))
            run.offer(layout)

    def _search_core(self, effort: int) -> None:
        """Searches among the sites that the bound likes best, from its choice and from the best layout."""
        run, question = self.run, self.question
        noisy = self.openness * run.rng.uniform(1 - 0.05 * min(effort, 10), 1, len(self.openness))
        choice = rounded_choice(noisy, round(self.openness.sum()), question.least, question.most)
        best, regret = self._numbers(self.opened), np.where(self.status == CLOSED, np.inf, self.regret)
        size = round(len(choice) * run.rng.uniform(3, 5)) + 50
        liked = np.argsort(regret, kind="stable")[: min(size, np.isfinite(regret).sum())]
        core = np.unique(np.concatenate([liked, choice, best, np.flatnonzero(self.openness > 0.02)]))
        heat = _HEAT * run.rng.uniform(0.3, 1.7) * (effort > 1)
        self._search(
            core,
            [choice, best],
            effort * (10 * len(choice) + 20),
            effort * (2e6 + 2000 * len(question)),
            heat,
        )

    def _close_gap(self, root: Ascent) -> None:
        """Branches where that makes headway, and otherwise gives the time to the search and the MILP."""
        run, question = self.run, self.question
        bound, prices, kept = (
            root.volume.figures[BEST],
            root.volume.centre,
            np.flatnonzero(self.status != CLOSED),
        )
        radii = np.full(len(question), np.inf)
        for shorter in (np.maximum(self.radii, link_radii(question, self.opened)), self.radii):
            radii = shorter if expected_pairs(question, self.sites[kept], radii) > 1_000_000 else radii
        links = links_within(question, self.sites[kept], radii)
        tree = Tree(run, links, self.status[kept], prices, self.scale, bound)
        hinted, few, effort = (
            LocalSearch(run, self.sites[kept], links=links),
            self._few,
            3,
        )
        for turn in itertools.count(1):
            before = tree.bound
            for _ in range(8 if few else 2):
                tree.grow(4 if few else 1)
                self._prove(tree.bound)
                for hint in tree.hints[:1]:
                    hinted.start(hint)
                    hinted.improve(0, 1e7)
                    run.offer(hinted.layout())
            if run.done:
                break
            promising = not tree.exhausted and tree.bound - before > 0.03 * (run.cutoff - tree.bound)
            if not promising or turn % 4 == 1:
                effort = min(round(1.3 * effort), 10 if few else 150)
                self._search_core(effort)
            if (
                self._milp is None
                and not (run.done or promising)
                and turn >= (10 if few and question.weight.any() else 2)
            ):
                self._milp = self._start_milp(bound, prices)
                run.on_wait = self._milp.poll if self._milp else run.on_wait
        if self._milp:
            self._milp.finish()

    def _start_milp(self, bound: float, prices: Floats) -> MilpRun | None:
        """The MILP on the pairs that a better layout could use, if it is small enough."""
        run, question, best = self.run, self.question, self.run.best
        usable, room = self.status != CLOSED, run.to_beat - bound
        usable[self._numbers(self.opened)] = True
        spots = self.sites[usable]
        # Pairs past a customer's radius are replaced by the option to go unserved at the radius's cost.
        radii = np.minimum(np.maximum(self.radii, link_radii(question, self.opened)), question.modes.reach[0])
        if expected_pairs(question, spots, radii) > MOST_LINKS / 4:
            return None
        pairs = near_pairs(question, spots, radii)
        site = pairs.owners()
        net = pairs.value * question.weight[pairs.member] + (self.handling - prices)[pairs.member]
        keep = (np.maximum(self.regret, 0)[usable][site] + net < room) | (not question.weight.any())
        if best:
            keep |= spots.site[site] == np.append(best.spots.site, -1)[best.serving[0]][pairs.member]
        if keep.sum() > _MILP_SIZE * min(run.left, 300) * (1 if question.weight.any() else 75):
            return None
        cut = radii < question.modes.reach[0]
        beyond = np.where(cut, question.weight * np.where(cut, radii, 0) + self.handling, np.inf)
        relaxed = replace(question.on(spots), unserved=np.minimum(question.unserved, beyond))
        model = formulate(relaxed, pairs.where(keep))
        return MilpRun(run, model, run.solver or "highs", run.left, run.to_beat)
