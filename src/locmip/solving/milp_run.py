"""A MILP being solved for a run: layouts go in as warm starts, and come back checked."""

from dataclasses import replace

import numpy as np

from locmip.models.formulation import Formulation
from locmip.models.milp import Job, Milp
from locmip.models.process import SolverProcess
from locmip.problem.arrays import Floats, Ints
from locmip.search.layout import Layout, nearest_layout
from locmip.search.pricing import priced_layout
from locmip.search.problem import Problem, Spots
from locmip.search.run import Run
from locmip.search.transport import with_best_flows

_TOLERANCE = 1e-7
"""A solver's own arithmetic is this exact, so a finished search that comes this close has closed the gap."""
_GRACE = 0.5
"""Seconds that a solver gets to hand in its answer, or to finish once the gap is reached."""


def suited_solver(problem: Problem) -> str:
    """CP-SAT where only the openings cost anything and packing is the difficulty; HiGHS otherwise."""
    packing = not (problem.simple or problem.split or problem.weight.any())
    worth_loading = len(problem) * len(problem.sites) > 200
    return "cp-sat" if packing and worth_loading else "highs"


def solver_process(run: Run, role: str = "prover") -> SolverProcess:
    """The process that the run and its branches share for this role. It ends when the solve does."""
    if role not in run.shared:
        run.shared[role] = run.cleanup.enter_context(SolverProcess())
    return run.shared[role]


def positions_in(spots: Spots, wanted: Spots) -> Ints | None:
    """Where the wanted spots stand among the spots; None if one is not there."""

    def keys(these: Spots) -> list[tuple[float, ...]]:
        return list(map(tuple, np.column_stack([these.site, np.nan_to_num(these.points)]).tolist()))

    places: dict[tuple[float, ...], list[int]] = {}
    for position, key in enumerate(keys(spots)):
        places.setdefault(key, []).append(position)
    try:
        return np.array([places[key].pop(0) for key in keys(wanted)], dtype=np.int64)
    except LookupError:
        return None


class MilpRun:
    """Offers the solver's layouts to the run. Its bound holds for the run's problem up to `valid_to`."""

    def __init__(
        self,
        run: Run,
        model: Formulation,
        solver: str,
        seconds: float = np.inf,
        valid_to: float = np.inf,
        role: str = "prover",
    ) -> None:
        self.run, self.model, self.solver, self.valid_to = run, model, solver, valid_to
        self.process = process = solver_process(run, role)
        self.deadline = run.clock.seconds() + min(seconds, run.left)
        self.bound, self.started = -np.inf, run.clock.seconds()
        self._told = run.best
        milp, self._unit = _scaled(model.milp, solver)
        seconds = max(0.01, 0.97 * (self.deadline - self.started) - 0.2)
        proving = run.best is not None and 0 < valid_to < np.inf
        seed = int(run.rng.integers(1_000_000))
        process.submit(Job(milp, solver, min(seconds, 1e8), run.gap / 100, seed, self._start(), proving))

    def poll(self, wait: float = 0.0) -> None:
        run = self.run
        for report in self.process.reports(wait):
            if report.failure:
                run.notice(
                    f"warning: {self.solver} failed ({report.failure}); the plan is the best found without it"
                )
            if report.values is not None and run.offer(self._layout(report.values)):
                self._told = run.best
            self.bound = max(self.bound, report.bound * self._unit)
            if report.finished and self.bound >= run.cost * (1 - _TOLERANCE):
                self.bound = max(self.bound, run.cost)
        if self.bound > run.cost * (1 + 1e-6) and self.valid_to > -np.inf:
            run.notice(f"warning: {self.solver} gave a bound above a valid plan, so its bound is not used")
            self.valid_to = -np.inf
        run.prove(min(self.bound, self.valid_to))
        if run.best is not self._told and (values := self._start()) is not None:
            self._told = run.best
            self.process.advise(values)

    def finish(self) -> None:
        """Waits until the solver ends, the time is up or the gap is reached, and then ends it."""
        run = self.run
        while (
            self.process.busy
            and run.clock.seconds() < self.deadline
            and not (run.stop.is_set() or run.proved)
        ):
            self.poll(0.05)
        if self.solver == "cbc" and not run.proved:
            self.process.interrupt()
        unsettled = run.bound < run.cost * (1 - 1e-9) and (run.proved or self.solver == "cbc")
        end = min(run.clock.seconds(), self.deadline) + _GRACE * unsettled
        while self.process.busy and run.clock.seconds() < end:
            self.poll(0.02)
        self.poll()
        if self.process.busy:
            self.process.end()

    def _start(self) -> Floats | None:
        best = self.run.best
        sites = positions_in(self.model.problem.sites, best.spots) if best else None
        if best is None or sites is None:
            return None
        values = self.model.encode(best, sites)
        return np.append(values, np.zeros(len(self.model.milp.cost) - len(values)))

    def _layout(self, values: Floats) -> Layout:
        problem = self.run.problem
        if problem.side_constraints:
            return self.model.verbatim(values)
        sites, mode, serving = self.model.decode(values)
        spots = self.model.problem.sites[sites]
        if problem.simple:
            return nearest_layout(problem, spots)
        layout = Layout(spots, mode, serving, np.inf)
        return with_best_flows(problem, layout) if problem.split else priced_layout(problem, layout)


def _scaled(milp: Milp, solver: str) -> tuple[Milp, float]:
    """Brings extreme costs and rows into the range that a solver's tolerances are made for."""

    def units(sizes: Floats, low: float) -> Floats:
        extreme = (sizes > 0) & ((sizes < low) | (sizes > 1e7)) & (solver != "cp-sat")
        return np.where(extreme, 10.0 ** np.floor(np.log10(np.where(extreme, sizes, 1)) - 4), 1.0)

    unit = float(units(np.abs(milp.cost).max(initial=0, keepdims=True), 100)[0])
    owner, largest = np.repeat(np.arange(len(milp.row_low)), np.diff(milp.start)), np.zeros(len(milp.row_low))
    np.maximum.at(largest, owner, np.abs(milp.value))
    rows = units(largest, 1)
    cost, value = milp.cost / unit, milp.value / rows[owner]
    return replace(
        milp, cost=cost, value=value, row_low=milp.row_low / rows, row_high=milp.row_high / rows
    ), unit
