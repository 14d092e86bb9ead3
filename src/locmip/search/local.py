"""The shared local search on a set of spots, whichever engine the problem's rules call for."""

import numpy as np

from locmip.problem.arrays import Floats, Ints
from locmip.search.annealing import RuleSearch
from locmip.search.candidates import matching
from locmip.search.layout import Layout, nearest_layout
from locmip.search.links import Links, links_within
from locmip.search.problem import Problem, Spots
from locmip.search.run import Run
from locmip.search.swap import SwapSearch

_SLICE = 20_000_000
"""The work in one kernel call: a few hundredths of a second."""
_COOLING = (1.0, 0.7, 0.5, 0.35, 0.22, 0.12, 0.05, 0.0)


def link_radii(problem: Problem, spots: Spots) -> Floats:
    """How far from each customer a facility can matter, judging by a fair layout on these spots."""
    if len(spots) < 2 or len(problem) < 150:
        return np.full(len(problem), np.inf)
    second = problem.two_nearest(spots)[1][:, 1]
    radii = 1.5 * second + 0.3 * np.median(second) + (problem.rounding >= 0)
    if problem.instance.matrix is not None and len(spots) > 5:
        # In a matrix, nearly every site can be within such a radius.
        radii = np.minimum(radii, np.partition(problem.distances(spots), 5, axis=1)[:, 5])
    return np.where(problem.weight > 0, radii, np.inf)


def search_links(problem: Problem, spots: Spots, like: Spots) -> Links:
    return links_within(problem, spots, link_radii(problem, like), caution=2.0)


class LocalSearch:
    """Improves one layout at a time, within the run's time."""

    def __init__(self, run: Run, spots: Spots, like: Spots | None = None, links: Links | None = None) -> None:
        """The facilities `like` tell how far from a customer the search needs to look."""
        self.run, self.spots = run, spots
        problem, rng = run.problem, np.random.default_rng(run.rng.integers(2**63))
        self.engine: SwapSearch | RuleSearch
        if problem.simple:
            self.engine = SwapSearch(links or search_links(problem, spots, like or spots[:0]), rng)
        else:
            self.engine = RuleSearch(problem, spots, rng)

    def start(self, wanted: Ints, like: Layout | None = None) -> None:
        """Starts from the wanted spots, made to fit the rules. `like` is a layout on just those spots."""
        if isinstance(self.engine, RuleSearch) and like is not None:
            self.engine.start(wanted, like.mode, like.serving)
        else:
            self.engine.start(wanted)

    def start_near(self, spots: Spots, like: Layout | None = None) -> None:
        """Starts from the same sites, and from the nearest spots to the free positions."""
        found = matching(self.run.problem, self.spots, spots)
        self.start(found, like if len(found) == len(spots) else None)

    def improve(self, kicks: int, work: float, heat: float = 0.0) -> int:
        """Kicks until either budget ends, and returns the kicks done.

        With `heat`, a share of one facility's cost, worse layouts are accepted at first, then ever less.
        """
        engine, stages, total = self.engine, _COOLING if heat else (0.0,), 0
        proved, most = self.run.proved, _SLICE if isinstance(engine, SwapSearch) else _SLICE / 5
        for share in stages:
            cost = engine.cost if engine.cost < np.inf or isinstance(engine, SwapSearch) else engine.strain[0]
            temperature = share * heat * min(cost, self.run.cost) / max(1, len(engine.opened))
            kicks_left, work_left = kicks // len(stages), work / len(stages)
            while True:
                done = engine.improve(kicks_left, int(min(max(work_left, 1e5), most)), temperature)
                total, kicks_left, work_left = total + done, kicks_left - done, work_left - most
                self.run.on_wait()
                if self.run.halted or (self.run.proved and not proved):
                    return total
                if (kicks_left <= 0 or work_left <= 0) and (isinstance(engine, RuleSearch) or engine.settled):
                    break
        return total

    def layout(self) -> Layout | None:
        """The best valid layout since the start."""
        if isinstance(self.engine, RuleSearch):
            return self.engine.layout()
        layout = nearest_layout(self.run.problem, self.spots[self.engine.opened])
        return layout if layout.cost < np.inf and len(layout.spots) >= self.run.problem.least else None
