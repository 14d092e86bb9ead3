"""What one service costs at a slot, and the sums over all services: the loads and the activity of the rows.

The module `slots` says what slots, services and roles are. In the kernels, j and k are customers, and s and t slots.
"""

import numpy as np

from locmip.core.problem_data import RANGE_SLACK
from locmip.core.trips import factor_entries, term, trip_cost
from locmip.jit import inlined, inner
from locmip.search.loaded.slots import AllocationData, Scratch, Slots
from locmip.search.penalties import added_violation


@inlined
def service_load(data: AllocationData, role: int, j: int) -> float:
    """The load that customer j puts on its facility in this role."""
    return data.demand[j] * (data.backup_share if role else 1.0)


@inlined
def service_cost(data: AllocationData, slots: Slots, scratch: Scratch, role: int, j: int, s: int) -> float:
    """The cost of transport and handling for one role of customer j at slot s; infinite out of range."""
    if s < 0:
        return np.inf if role else data.unserved[j]
    candidate = slots.candidate[s]
    length = data.backup_lengths[j, candidate] if role else data.lengths[j, candidate]
    if length > scratch.reach[role, s] or (data.nearest and role == 0 and length > scratch.nearest[j]):
        return np.inf
    transport = 0.0 if role else trip_cost(data.trips, j, data.measures[j, candidate])
    return scratch.rate[role, s] * service_load(data, role, j) + transport


@inner
def set_limits(data: AllocationData, slots: Slots, scratch: Scratch) -> None:
    """Fills `scratch` with each slot's limits, rates and coefficients, and sets the activity of the opening rows.

    A slot without a mode gets the most lenient value of any mode. The activity of the assignment rows is set to 0.
    """
    modes = data.modes
    activity = data.rows.activity
    for row in range(len(activity)):
        activity[row] = 0.0
    scratch.low[-1], scratch.high[-1] = data.least_unserved, np.inf
    for s in range(slots.used[0]):
        candidate = slots.candidate[s]
        chosen = slots.mode[s]
        first, end = 0, len(modes.fixed)
        low = rate = high = reach = backup_reach = 0.0
        if chosen >= 0:
            first, end = chosen, chosen + 1
            low = max(modes.low[chosen], data.floor[candidate])
            rate = modes.handling[chosen]
        for mode in range(first, end):
            high = max(high, modes.high[mode])
            reach = max(reach, modes.reach[mode])
            backup_reach = max(backup_reach, modes.backup_reach[mode])
        rate += data.rate[candidate]
        scratch.low[s], scratch.high[s] = low, min(high, data.capacity[candidate])
        scratch.rate[0, s], scratch.rate[1, s] = rate + data.inbound[candidate], rate
        scratch.reach[0, s], scratch.reach[1, s] = reach, backup_reach
        for row in range(data.shared_rows):
            least = np.inf
            for mode in range(first, end):
                least = min(least, data.coefficients[candidate, mode, row])
            scratch.coefficients[s, row] = least
            activity[row] += least * (row >= len(data.trips.within))
        for k in range(len(data.trips.within) - data.assignment_rows):
            limit = -np.inf
            for mode in range(first, end):
                limit = max(limit, data.coefficients[candidate, mode, data.shared_rows + k])
            data.rows.limits[_own_row(data, s, data.assignment_rows + k)] = limit
    if data.nearest:
        _find_nearest(data, slots, scratch)


@inner
def _find_nearest(data: AllocationData, slots: Slots, scratch: Scratch) -> None:
    """Fills in each customer's distance from its nearest facility, with what rounding may add."""
    for j in range(len(data.demand)):
        least = np.inf
        for s in range(slots.used[0]):
            least = min(least, data.lengths[j, slots.candidate[s]])
        scratch.nearest[j] = least * (1 + RANGE_SLACK) + data.nearest_margin


@inlined
def _own_row(data: AllocationData, s: int, row: int) -> int:
    """The number, in the state of the rows, of slot s's own copy of the facility row with this number."""
    return data.shared_rows + s * (len(data.trips.within) - data.assignment_rows) + row - data.assignment_rows


@inlined
def rows_in_use(data: AllocationData, slots: Slots) -> int:
    """How many rows the state has for these slots."""
    return _own_row(data, slots.used[0], data.assignment_rows)


@inlined
def count_loads(data: AllocationData, slots: Slots) -> None:
    """Adds up each slot's load, and the unserved demand, from the allocation."""
    for s in range(-1, slots.used[0]):
        slots.load[s] = 0.0
    for j in range(len(data.demand)):
        slots.load[slots.serving[0, j]] += data.demand[j]
        if slots.serving[1, j] >= 0:
            slots.load[slots.serving[1, j]] += service_load(data, 1, j)


@inlined
def shift_trip(
    data: AllocationData, slots: Slots, scratch: Scratch, j: int, old: int, new: int, apply: bool
) -> float:
    """What moving customer j's primary trip from slot `old` to slot `new` adds to the violation of the rows.

    With `apply`, the activity of the rows is updated. The allocation itself is left as it is.
    """
    trips = data.trips
    total = 0.0
    for entry in range(*factor_entries(trips, j)):
        row = trips.factors.member[entry]
        added = removed = 0.0
        if new >= 0:
            added = scratch.coefficients[new, row] * term(trips, entry, data.lengths[j, slots.candidate[new]])
        if old >= 0:
            removed = scratch.coefficients[old, row] * term(
                trips, entry, data.lengths[j, slots.candidate[old]]
            )
        if row < data.assignment_rows:
            total += added_violation(data.rows, row, added - removed, apply)
            continue
        if new >= 0:
            total += added_violation(data.rows, _own_row(data, new, row), added, apply)
        if old >= 0:
            total += added_violation(data.rows, _own_row(data, old, row), -removed, apply)
    return total


@inner
def count_rows(data: AllocationData, slots: Slots, scratch: Scratch) -> None:
    """Sets the slots' limits, and the activity of all rows."""
    set_limits(data, slots, scratch)
    if len(data.trips.within):
        for j in range(len(data.demand)):
            shift_trip(data, slots, scratch, j, -1, slots.serving[0, j], True)


@inner
def list_members(slots: Slots, scratch: Scratch) -> None:
    """Fills `scratch.members` and `scratch.start` by a counting sort. Backups without a facility are left out."""
    start = scratch.start
    for s in range(slots.used[0] + 3):
        start[s] = 0
    services = slots.serving.size
    for service in range(services):
        role, j = service & 1, service >> 1
        s = slots.serving[role, j]
        if s >= 0 or role == 0:
            start[s + 1] += 1
    for s in range(slots.used[0] + 1):
        start[s + 1] += start[s]
    for service in range(services):
        role, j = service & 1, service >> 1
        s = slots.serving[role, j]
        if s >= 0 or role == 0:
            start[s + 1] -= 1
            scratch.members[start[s + 1]] = service
