"""The cost and the violation of an allocation, with each slot in the mode that suits its load best."""

import numpy as np

from locmip.core.problem_data import LOAD_SLACK
from locmip.jit import inlined, inner
from locmip.search.loaded.services import (
    count_loads,
    count_rows,
    list_members,
    rows_in_use,
    service_cost,
    service_load,
    set_limits,
)
from locmip.search.loaded.slots import AllocationData, Scratch, Slots, too_close
from locmip.search.penalties import added_violation, fines_and_violation, weigh_fines


@inner
def _overload(load: float, high: float) -> float:
    """How far the load is above its limit, or 0 if that is only rounding."""
    return load - high if load > high * (1 + LOAD_SLACK) else 0.0


@inner
def _underload(load: float, low: float) -> float:
    """How far the load is below its limit, or 0 if that is only rounding."""
    return low - load if load < low * (1 - LOAD_SLACK) else 0.0


@inlined
def _count_beyond_range(data: AllocationData, slots: Slots, scratch: Scratch) -> None:
    """Fills `scratch.beyond` with the violation by the services that each mode would not reach from each slot."""
    modes = data.modes
    for s in range(slots.used[0]):
        for mode in range(len(modes.fixed)):
            scratch.beyond[s, mode] = 0.0
    if modes.kind[0] == modes.kind[-1]:
        return  # The modes of one type all have the same range.
    for service in range(2 * len(data.demand)):
        role, j = service & 1, service >> 1
        s = slots.serving[role, j]
        if s >= 0:
            length = (data.backup_lengths if role else data.lengths)[j, slots.candidate[s]]
            reach = modes.backup_reach if role else modes.reach
            for mode in range(len(reach)):
                scratch.beyond[s, mode] += data.unit if length > reach[mode] else 0.0


@inner
def _shift_mode(
    data: AllocationData, slots: Slots, scratch: Scratch, s: int, mode: int, apply: bool
) -> float:
    """What putting slot s in this mode, from the one in `scratch`, adds to the violation of the opening rows.

    With `apply`, the activity of the rows is updated.
    """
    total = 0.0
    for row in range(len(data.trips.within), data.shared_rows):
        change = data.coefficients[slots.candidate[s], mode, row] - scratch.coefficients[s, row]
        total += added_violation(data.rows, row, change, apply)
    return total


@inlined
def _choose_modes(data: AllocationData, slots: Slots, scratch: Scratch, penalty: float) -> None:
    """Gives each slot the tier of its load, and the type that costs least with its violations priced."""
    modes = data.modes
    count = len(modes.fixed)
    _count_beyond_range(data, slots, scratch)
    # A call hands over every array, which takes longer than all else here. So none is made without need.
    has_rows = data.shared_rows > len(data.trips.within)
    if has_rows:
        weigh_fines(data.rows, penalty)
        set_limits(data, slots, scratch)
    for s in range(slots.used[0]):
        before = slots.mode[s]
        if data.split and before >= 0:
            continue  # Spare capacity takes the shares of others, so only a kick changes the type.
        load = slots.load[s]
        least = np.inf
        for mode in range(count):
            kind = modes.kind[mode]
            if data.keeps_types and before >= 0 and kind != modes.kind[before]:
                continue
            # A load may be under only the first tier of its type, and over only the last.
            is_first = mode == 0 or modes.kind[mode - 1] != kind
            is_last = mode == count - 1 or modes.kind[mode + 1] != kind
            over = _overload(load, modes.high[mode])
            under = _underload(load, modes.low[mode])
            if (is_first or under == 0) and (is_last or over == 0):
                violation = over + under + scratch.beyond[s, mode]
                violation += _shift_mode(data, slots, scratch, s, mode, False) if has_rows else 0.0
                cost = modes.fixed[mode] + modes.handling[mode] * load + penalty * violation
                if cost < least:
                    slots.mode[s], least = mode, cost
        if has_rows:
            _shift_mode(data, slots, scratch, s, slots.mode[s], True)


@inner
def _spill(data: AllocationData, slots: Slots, scratch: Scratch) -> float:
    """Under split demand, moves each overload to spare capacity in shares, greedily. Returns the added cost.

    Only the loads change, so each customer keeps its main facility.
    """
    list_members(slots, scratch)
    added = 0.0
    for j in range(len(data.demand)):
        scratch.left[j] = data.demand[j]
    for s in range(slots.used[0]):
        first, end = scratch.start[s + 1], scratch.start[s + 2]
        while _overload(slots.load[s], scratch.high[s]) > 0:
            least, customer, target = np.inf, -1, -1
            for e in range(first, end):
                j = scratch.members[e] >> 1
                here = service_cost(data, slots, scratch, 0, j, s)
                if scratch.left[j] <= 0 or here == np.inf:
                    continue
                for t in range(-1, slots.used[0]):
                    if slots.load[t] < scratch.high[t] * (1 - LOAD_SLACK):
                        change = (service_cost(data, slots, scratch, 0, j, t) - here) / data.demand[j]
                        if change < least:
                            least, customer, target = change, j, t
            scratch.work[0] += (end - first) * slots.used[0]
            if customer < 0:
                break
            spare = scratch.high[target] - slots.load[target]
            amount = min(slots.load[s] - scratch.high[s], spare, scratch.left[customer])
            scratch.left[customer] -= amount
            slots.load[s] = max(slots.load[s] - amount, scratch.high[s])
            slots.load[target] += amount
            added += least * amount
    return added


@inner
def _beyond_supply(data: AllocationData, slots: Slots) -> float:
    """How far the served demand is above what the suppliers can ship."""
    served = 0.0
    for j in range(len(data.demand)):
        served += data.demand[j] * (slots.serving[0, j] >= 0)
    return _overload(served, data.supply)


@inlined
def _with_services(
    data: AllocationData, slots: Slots, scratch: Scratch, role: int, cost: float, violation: float
) -> tuple[float, float]:
    """The cost and the violation, with those of all the services in one role added."""
    for j in range(len(data.demand)):
        service = service_cost(data, slots, scratch, role, j, slots.serving[role, j])
        if service < np.inf:
            cost += service
        elif role == 0 or slots.serving[0, j] >= 0:
            violation += data.unit + service_load(data, role, j)
    return cost, violation


@inner
def appraise(data: AllocationData, slots: Slots, scratch: Scratch, penalty: float) -> tuple[float, float]:
    """Chooses the modes, and returns the cost without penalties and the violation, which is 0 for a valid solution."""
    count_loads(data, slots)
    _choose_modes(data, slots, scratch, penalty)
    cost = violation = 0.0
    if data.shared_rows:
        count_rows(data, slots, scratch)
        cost, violation = fines_and_violation(data.rows, 0, rows_in_use(data, slots))
    else:
        set_limits(data, slots, scratch)
    count = slots.used[0]
    violation += data.unit * max(0, data.least - count, count - data.most)
    cost, violation = _with_services(data, slots, scratch, 0, cost, violation)
    if data.backup:
        cost, violation = _with_services(data, slots, scratch, 1, cost, violation)
    # Split demand is never beyond the supply, because its flows leave unserved what cannot be supplied.
    if data.split:
        cost += _spill(data, slots, scratch)
    elif data.least_unserved > 0:
        violation += _beyond_supply(data, slots)
    for s in range(count):
        violation += _overload(slots.load[s], scratch.high[s]) + _underload(slots.load[s], scratch.low[s])
        cost += data.fixed[slots.candidate[s]] + data.modes.fixed[slots.mode[s]]
        if data.separation > 0:
            for t in range(s):
                violation += data.unit * too_close(data, slots.candidate[s], slots.candidate[t])
    return cost, violation
