"""Sextou's encoding, shared by `ga` and `pso`: a vector in [0, 1] is a count, positions and assignments."""

from collections.abc import Callable
from dataclasses import replace
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
from numba import typeof
from pydantic import Field

from locmip.core.curves import measure_at
from locmip.core.problem_data import LOAD_SLACK
from locmip.core.solution import Solution
from locmip.geometry.boundary import Boundary, nearest_allowed, unwrapped
from locmip.geometry.space import embed, span, vector_at
from locmip.heuristics.shared.parameters import Parameters
from locmip.heuristics.shared.scoring import score_slots, widest_of
from locmip.heuristics.shared.workbench import Workbench
from locmip.jit import inlined, inner, kernel
from locmip.problem import maxima
from locmip.problem.arrays import Floats, Ints
from locmip.search.candidates import nearest_untaken
from locmip.search.loaded.annealing import solution_in
from locmip.search.loaded.slots import (
    AllocationData,
    Scratch,
    Slots,
    allocation_data,
    cost_at_candidate,
    new_scratch,
    new_slots,
    table_of_rows,
)


class VectorParameters(Parameters):
    AS_PUBLISHED = MappingProxyType({"penalty": 1000})

    penalty: float | None = Field(
        None,
        gt=0,
        description="Added for each broken rule (the report: 1000); unset, valid plans always rank first",
    )
    decoder: Literal["genes", "nearest"] = Field(
        "genes", description="A gene picks each customer's facility; or (ours) it takes the nearest with room"
    )


class _Code(NamedTuple):
    customers: Floats
    boundary: Boundary
    box: Floats
    points: Floats
    """Under free siting, where the decoded facilities stand."""
    required: int
    least: int
    most: int
    """The counts are of facilities that are not required."""
    free: bool
    nearest: bool
    is_straight: bool
    """Whether a trip counts for its length."""
    widest: tuple[float, float]
    reach: Floats
    """In each role, each customer's own range from a free facility."""
    first_free: int
    """Under free siting, the number of the first candidate that is no site."""


class _Places(NamedTuple):
    """Under free siting, what is known of each point of each vector. The arrays are empty if nothing needs them."""

    kept: Ints
    """The number of the candidate, an existing facility that may close, that the point stands for; or -1."""
    inbound: Floats
    coefficients: Floats


_NO_PLACES = _Places(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0, 0)))


@inner
def choice(gene: float, options: int) -> int:
    """Which of so many equal parts of [0, 1] the gene is in, counted from 0; an edge belongs to the lower."""
    return max(0, int(np.ceil(gene * options)) - 1)


@inner
def _assign_nearest(data: AllocationData, slots: Slots, reach: float, high: float) -> None:
    """The largest customers choose first. A full facility is taken only by one who must be served."""
    for s in range(slots.used[0]):
        slots.load[s] = 0.0
    for j in data.largest_first:
        best, least = -1, (True, np.inf)
        for s in range(slots.used[0]):
            candidate = slots.candidate[s]
            room = min(high, data.capacity[candidate]) * (1 + LOAD_SLACK) - slots.load[s]
            key = (data.demand[j] > room or data.lengths[j, candidate] > reach, data.lengths[j, candidate])
            if key < least:
                best, least = s, key
        is_optional = best >= 0 and data.unserved[j] < np.inf
        if is_optional and (least[0] or cost_at_candidate(data, j, slots.candidate[best]) > data.unserved[j]):
            best = -1
        slots.serving[0, j], slots.serving[1, j] = best, -1
        if best >= 0:
            slots.load[best] += data.demand[j]


@inner
def _keep_site(places: _Places, slots: Slots, s: int, point: int) -> bool:
    """Gives slot s the existing facility that the point stands for, unless there is none or it is taken."""
    slots.candidate[s] = site = places.kept[point]
    for t in range(s):
        if slots.candidate[t] == site:
            return False
    return site >= 0


@inner
def _take_terms(places: _Places, data: AllocationData, candidate: int, point: int) -> None:
    """Gives a free candidate the inbound rate and the coefficients of a point."""
    data.inbound[candidate] = places.inbound[point]
    for mode in range(data.coefficients.shape[1]):
        for row in range(data.coefficients.shape[2]):
            data.coefficients[candidate, mode, row] = places.coefficients[point, mode, row]


@inlined
def _measure(code: _Code, data: AllocationData, j: int, candidate: int) -> None:
    """Fills in the lengths and the measure between a customer and a free candidate."""
    length = span(vector_at(code.customers, j), vector_at(data.vectors, candidate), data.radius)
    data.measures[j, candidate] = length if code.is_straight else measure_at(data.trips.curve, length)
    if data.backup:
        data.backup_lengths[j, candidate] = length if length <= code.reach[1, j] else np.inf
    data.lengths[j, candidate] = length if length <= code.reach[0, j] else np.inf


@inlined
def _decode(
    code: _Code, places: _Places, data: AllocationData, slots: Slots, genes: Floats, first: int
) -> int:
    """Fills the slots, and returns how many facilities stand where none may.

    The vector's points come from number `first` on in `places`.
    """
    count, misplaced = code.required + code.least + choice(genes[0], code.most - code.least + 1), 0
    for s in range(code.required, count):
        k = 1 + 2 * (s - code.required)
        x = code.box[0] + genes[k + 1] * (code.box[2] - code.box[0])
        y = code.box[1] + genes[k] * (code.box[3] - code.box[1])
        at = embed(x, y, data.radius)
        if code.free:
            point = first + s - code.required
            if not (len(places.kept) and _keep_site(places, slots, s, point)):
                misplaced += nearest_allowed(code.boundary, x, y) != (x, y)
                slots.candidate[s] = c = code.first_free + s - code.required
                code.points[c, 0], code.points[c, 1] = x, y
                data.vectors[c, 0], data.vectors[c, 1], data.vectors[c, 2] = at
                if len(places.kept):
                    _take_terms(places, data, c, point)
        else:
            slots.candidate[s] = nearest_untaken(data.vectors, at, slots.candidate, s)
    slots.used[0] = count
    for s in range(count):
        slots.mode[s] = -1
    for j in range(0 if code.nearest else len(data.demand)):
        chosen = choice(genes[1 + 2 * code.most + j], count + (data.unserved[j] < np.inf))
        slots.serving[0, j], slots.serving[1, j] = chosen if chosen < count else -1, -1
    needs_all = data.backup or code.nearest or data.nearest
    for rival in range(0 if not code.free else count if needs_all else min(count, 1)):
        for j in range(len(data.demand)):
            candidate = slots.candidate[rival if needs_all else max(0, slots.serving[0, j])]
            if candidate >= code.first_free:
                _measure(code, data, j, candidate)
    if code.nearest:
        _assign_nearest(data, slots, *code.widest)
    return misplaced


@kernel
def _score_all(
    code: _Code,
    places: _Places,
    data: AllocationData,
    slots: Slots,
    scratch: Scratch,
    vectors: Floats,
    out: Floats,
) -> None:
    for k in range(len(vectors)):
        misplaced = _decode(code, places, data, slots, vectors[k], k * code.most)
        cost, violation = score_slots(data, slots, scratch)
        out[0, k], out[1, k] = cost, violation + misplaced


class Encoding:
    def __init__(self, bench: Workbench, settings: VectorParameters, population: int) -> None:
        self.bench, self.penalty, problem, counts = bench, settings.penalty, bench.problem, bench.counts
        nearest = settings.decoder == "nearest"
        self.size = 1 + 2 * counts[-1] + (0 if nearest else len(problem))
        maxima.POPULATION_CELLS.check(population * self.size, "the population")
        if problem.free:
            self._candidates = (
                bench.required + bench.optional + problem.candidates_at(np.zeros((counts[-1], 2)))
            )
            self._data = allocation_data(problem, self._candidates)
        else:
            self._candidates, self._data = bench.sites, bench.data
        self._slots, self._scratch = new_slots(self._data), new_scratch(self._data)
        self._scorer: Callable[..., None] | None = None
        self._slots.candidate[: len(bench.required)] = np.flatnonzero(self._candidates.required)
        most = min(counts[-1], len(self._candidates) - len(bench.required))
        self._code = _Code(
            problem.space.vectors, bench.boundary, np.array(bench.box), self._candidates.points.copy(),
            len(bench.required), min(counts[0], most), most, problem.free, nearest, problem.curve.is_straight,
            widest_of(self._data), np.stack([problem.free_reach, problem.for_backups.free_reach]), len(problem.sites),
        )  # fmt: skip

    def evaluate(self, vectors: Floats) -> Floats:
        """Each vector's fitness, counted to the budget; infinite past the budget."""
        kept, fitness = vectors[: self.bench.room(len(vectors))], np.full(len(vectors), np.inf)
        costs, violations = self._price(kept)
        scores = self.bench.record(costs, violations, lambda k: self._solution(kept[k]))
        fitness[: len(kept)] = scores if self.penalty is None else costs + self.penalty * violations
        return fitness

    def vector_of(self, solution: Solution) -> Floats:
        code, genes = self._code, self.bench.rng.random(self.size)
        points = unwrapped(self.bench.loose_points(solution), code.boundary)[: code.most]
        count = code.required + max(len(points), code.least)
        genes[0] = (count - code.required - code.least + 0.5) / (code.most - code.least + 1)
        sides = np.maximum(code.box[2:] - code.box[:2], 1e-300)
        genes[1 : 1 + points.size] = ((points - code.box[:2]) / sides)[:, ::-1].ravel()
        if code.nearest:
            return np.clip(genes, 0, 1)
        candidates = solution.facilities
        slot = np.argsort(np.argsort(np.where(candidates.required, candidates.site, np.inf), kind="stable"))
        options = count + np.isfinite(self.bench.problem.unserved)
        genes[1 + 2 * code.most :][: len(options)] = (
            np.append(slot, count)[solution.serving[0]] + 0.5
        ) / options
        return np.clip(genes, 0, 1)

    def _places(self, vectors: Floats) -> _Places:
        """What the kernel cannot work out for itself about the points that the vectors hold."""
        bench, code, problem = self.bench, self._code, self.bench.problem
        is_needed = problem.rows or problem.facility_rows or problem.sourcing or len(bench.optional)
        if not (problem.free and is_needed):
            return _NO_PLACES
        genes = vectors[:, 1 : 1 + 2 * code.most].reshape(-1, 2)[:, ::-1]
        candidates = problem.candidates_at(code.box[:2] + genes * (code.box[2:] - code.box[:2]))
        kept = bench.kept_sites(candidates.points)
        kept = np.where(kept < 0, -1, kept + code.required)
        parts = kept, problem.inbound(candidates), table_of_rows(problem, candidates)
        return _Places._make(map(np.ascontiguousarray, parts))

    def _price(self, vectors: Floats) -> Floats:
        out = np.empty((2, len(vectors)))
        genes = np.ascontiguousarray(vectors, float)
        arguments = self._code, self._places(genes), self._data, self._slots, self._scratch, genes, out
        if self._scorer is None:
            # At each call, numba would take as long over the types of these arrays as a small generation takes.
            self._scorer = _score_all.compile(tuple(map(typeof, arguments)))  # type: ignore[attr-defined]
        self._scorer(*arguments)
        return out

    def _solution(self, vector: Floats) -> Solution:
        cost, violation = self._price(vector[None])[:, 0]
        candidates = replace(self._candidates, points=self._code.points)
        return solution_in(self.bench.problem, candidates, self._slots, np.inf if violation else cost)
