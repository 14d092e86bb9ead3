"""The arrays that allocation works on.

Open facilities sit in *slots*, and slot -1 holds the unserved customers. A *service* is one customer in one
*role*, which is 0 for its primary facility and 1 for its backup.
"""

from typing import NamedTuple

import numpy as np

from locmip.core.problem_data import Candidates, Modes, ProblemData
from locmip.core.sourcing import NO_SOURCE
from locmip.core.trips import TripCost, trip_cost, trip_cost_of
from locmip.geometry.space import span, vector_at
from locmip.jit import inlined, inner
from locmip.problem.arrays import Bools, Floats, Ints
from locmip.problem.distances import vectors_of
from locmip.search.penalties import RowState, row_state


class AllocationData(NamedTuple):
    """A problem on a fixed set of candidates, as kernels read it. Most fields are those of `ProblemData`."""

    lengths: Floats
    """The distances, customers by candidates; infinite where the candidate may not be the primary facility."""
    backup_lengths: Floats
    """The same for backups. Like `measures`, it is the very array of the `lengths` unless it differs."""
    measures: Floats
    trips: TripCost
    """The trip cost, with the terms of the assignment rows and then those of the facility rows."""
    demand: Floats
    unserved: Floats
    largest_first: Ints
    """The customers in order of falling demand."""
    modes: Modes
    fixed: Floats
    capacity: Floats
    required: Bools
    floor: Floats
    """Each candidate's own least load."""
    rate: Floats
    """What each candidate pays for a unit of load, besides the handling rate of its mode."""
    inbound: Floats
    """What each candidate pays its suppliers for a unit of primary load, at the duals."""
    supply: float
    """The most that the suppliers can ship."""
    least_unserved: float
    """The demand that the suppliers cannot provide."""
    coefficients: Floats
    """The coefficients of the rows, candidates by modes by rows, in the order that `table_of_rows` gives."""
    rows: RowState
    """The rows, with their activity in the slots that were last counted.

    They are the `shared_rows`, and then each slot's own copy of each facility row.
    """
    assignment_rows: int
    """How many assignment rows there are."""
    shared_rows: int
    """The number of the assignment rows, the facility rows and the opening rows."""
    nearest: bool
    """Whether a customer may use only a nearest open facility."""
    nearest_margin: float
    keeps_types: bool
    """Whether an assignment row tells modes apart, so that only a kick may change a facility's type."""
    fair_penalty: float
    """About what it costs to serve one unit of demand."""
    vectors: Floats
    """The candidates' points as vectors."""
    radius: float
    separation: float
    backup_share: float
    backup: bool
    unit: float
    """The violation that one broken rule other than an overload counts as: about one customer's demand."""
    least: int
    most: int
    split: bool


class Slots(NamedTuple):
    """A solution as kernels change it, which need not be valid."""

    used: Ints
    """The number of slots that hold a facility, as an array of one entry."""
    candidate: Ints
    """The candidate that is open in each slot."""
    mode: Ints
    """Each slot's mode. Until one is chosen it is -1, and the widest limits of any mode apply."""
    serving: Ints
    """The slot of each service, roles by customers, or -1."""
    load: Floats
    """Each slot's load. The last entry is the unserved demand."""


class Scratch(NamedTuple):
    """The work arrays of allocation. Those with an entry for each slot have a last one for slot -1."""

    low: Floats
    """Each slot's least load in its mode."""
    high: Floats
    """Each slot's greatest load in its mode."""
    rate: Floats
    """The cost of a unit of load, roles by slots."""
    reach: Floats
    """The longest trip allowed, roles by slots."""
    coefficients: Floats
    """The coefficients of the rows in each slot's mode, slots by rows."""
    changed: Ints
    """The last pass in which each slot changed. Customers of two unchanged slots need not be swapped."""
    start: Ints
    """The services of slot s are `members[start[s + 1]:start[s + 2]]`."""
    members: Ints
    """The services, each as 2 x customer + role, sorted by slot."""
    beyond: Floats
    """The violation of the ranges that each mode would bring, slots by modes."""
    left: Floats
    """Under split demand, how much of each customer's demand is still at its main facility."""
    nearest: Floats
    """Where customers must use a nearest facility, the longest trip that each may make."""
    work: Ints
    """About how many services have been priced, as an array of one entry."""


def allocation_data(problem: ProblemData, candidates: Candidates) -> AllocationData:
    """The problem on these candidates, with the full table of distances."""
    modes = problem.modes
    lengths = problem.distances(candidates)
    inbound = problem.inbound(candidates)
    unit = float(problem.demand.mean()) or 1.0
    measures = problem.measures(lengths, np.arange(len(problem))[:, None], candidates.origin)
    fair_penalty = _fair_penalty(problem, candidates, measures, inbound)
    terms = [one.terms for one in problem.facility_rows]
    over_trips = [*problem.assignment_rows, *terms]
    return AllocationData(
        lengths=lengths,
        backup_lengths=lengths
        if problem.for_backups is problem
        else problem.for_backups.distances(candidates),
        measures=measures,
        trips=trip_cost_of(problem.weight, problem.curve, over_trips) if terms else problem.trips,
        demand=problem.demand,
        unserved=problem.unserved,
        largest_first=np.argsort(-problem.demand, kind="stable"),
        # With finite ranges, a pair that has no way between it is always out of range.
        modes=modes._replace(
            reach=np.minimum(modes.reach, 1e300), backup_reach=np.minimum(modes.backup_reach, 1e300)
        ),
        fixed=candidates.fixed,
        capacity=candidates.capacity,
        required=candidates.required,
        floor=candidates.floor,
        rate=candidates.rate,
        inbound=inbound,
        supply=problem.supply,
        least_unserved=problem.least_unserved,
        coefficients=table_of_rows(problem, candidates),
        rows=_row_state(problem, len(candidates), unit, fair_penalty),
        assignment_rows=len(problem.assignment_rows),
        shared_rows=len(problem.rows) + len(terms),
        nearest=problem.is_held_to_nearest,
        nearest_margin=problem.nearest_margin,
        keeps_types=any(row.varies_by_mode for row in over_trips),
        fair_penalty=fair_penalty,
        vectors=vectors_of(candidates.points, problem.radius),
        radius=problem.radius,
        separation=float(problem.separation),
        backup_share=float(problem.backup_share),
        backup=problem.backup,
        unit=unit,
        least=problem.least,
        most=min(problem.most, len(candidates)),
        split=problem.split,
    )


def table_of_rows(problem: ProblemData, candidates: Candidates) -> Floats:
    """Candidates by modes by rows: the coefficients.

    The rows are the assignment rows, the terms of the facility rows, the opening rows, and the facility rows' limits.
    """
    terms, limits = ([one[part] for one in problem.facility_rows] for part in range(2))
    rows = [*problem.assignment_rows, *terms, *problem.opening_rows, *limits]
    return np.moveaxis(problem.coefficients(candidates, rows), 0, 2).copy()


def _row_state(problem: ProblemData, slots: int, unit: float, fair_penalty: float) -> RowState:
    """The state of the shared rows, among which a facility row keeps no activity, and of each slot's own rows."""
    terms = [one.terms for one in problem.facility_rows]
    first = len(problem.assignment_rows)
    rows = [*problem.assignment_rows, *terms, *problem.opening_rows]
    duals = np.insert(problem.row_duals, first, np.zeros(len(terms)))
    state = row_state(problem, rows, duals, unit, fair_penalty)
    return RowState._make(np.append(part, np.tile(part[first : first + len(terms)], slots)) for part in state)


def _fair_penalty(problem: ProblemData, candidates: Candidates, measures: Floats, inbound: Floats) -> float:
    """A rough, positive estimate of the cost of serving a unit of demand, which sets the scale of the penalty."""
    if not len(candidates):
        return 1.0
    modes = problem.modes
    demand = problem.full_load or 1.0
    measures = measures[:, :: max(1, len(candidates) // 50)]
    known = measures[np.isfinite(measures)]
    transport = (problem.weight * known.mean()).sum() if len(known) else 0.0
    size = min(demand, np.median(candidates.capacity), np.median(modes.high)) or demand
    fixed = (candidates.fixed.mean() + modes.fixed.mean()) / size
    unserved = problem.unserved[np.isfinite(problem.unserved)].sum()
    handling = modes.handling.max() + np.ptp(candidates.rate + inbound * (inbound < NO_SOURCE))
    return float((0.3 * transport + unserved) / demand + fixed + handling) or 1.0


def new_slots(data: AllocationData) -> Slots:
    """Slots with no facility open and nobody served."""
    size = len(data.fixed)
    return Slots(
        used=np.zeros(1, np.int64),
        candidate=np.zeros(size, np.int64),
        mode=np.zeros(size, np.int64),
        serving=np.full((2, len(data.demand)), -1),
        load=np.zeros(size + 1),
    )


def new_scratch(data: AllocationData) -> Scratch:
    size = len(data.fixed) + 1
    customers = len(data.demand)
    return Scratch(
        low=np.zeros(size),
        high=np.zeros(size),
        rate=np.zeros((2, size)),
        reach=np.zeros((2, size)),
        coefficients=np.zeros((size, data.shared_rows)),
        changed=np.zeros(size, np.int64),
        start=np.zeros(size + 2, np.int64),
        members=np.zeros(2 * customers, np.int64),
        beyond=np.zeros((size, len(data.modes.fixed))),
        left=np.zeros(customers),
        nearest=np.zeros(customers),
        work=np.zeros(1, np.int64),
    )


@inner
def copy_slots(source: Slots, target: Slots) -> None:
    """Copies the facilities, their modes and the allocation, but not the loads."""
    target.used[0] = source.used[0]
    for s in range(source.used[0]):
        target.candidate[s] = source.candidate[s]
        target.mode[s] = source.mode[s]
    for role in range(2):
        for j in range(source.serving.shape[1]):
            target.serving[role, j] = source.serving[role, j]


@inlined
def too_close(data: AllocationData, a: int, b: int) -> bool:
    """Whether two candidates may not both open, because they are the same or would break the separation."""
    if data.separation == 0:
        return a == b
    return span(vector_at(data.vectors, a), vector_at(data.vectors, b), data.radius) < data.separation


@inlined
def cost_at_candidate(data: AllocationData, j: int, candidate: int) -> float:
    """What customer j's primary service costs at a candidate, without the handling rate or the range of any mode."""
    rate = data.rate[candidate] + data.inbound[candidate]
    return trip_cost(data.trips, j, data.measures[j, candidate]) + rate * data.demand[j]
