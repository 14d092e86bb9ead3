"""The optimum of a small instance by plain enumeration, whatever its magnitudes. It uses nothing of locmip's."""

import itertools
import math
from fractions import Fraction

import numpy as np

INF = math.inf
ROUNDING = 1 + 1e-14
TIER_EDGE = 1 + 1e-12


def optimum(keys):
    """The best objective over the sites; None if there is no valid plan."""
    return best_plan(keys)[0]


def best_plan(keys):
    """The best objective, the open (site, type name) pairs, and rows of (customer, position, role, share)."""
    rules, sites = keys["facilities"], keys["sites"]
    best, required = (INF, [], []), sum(bool(site.get("required")) for site in sites)
    for opened in _openings(sites, rules):
        pairs = itertools.combinations([site for _, site, _ in opened], 2)
        if sum(bool(site.get("required")) for _, site, _ in opened) == required and all(
            _apart(a, b) >= rules.get("separation", 0) for a, b in pairs
        ):
            value, rows = _best_allocation(keys, opened)
            if value < best[0]:
                best = value, [(site, kind.get("name")) for _, site, kind in opened], rows
    return (None, [], []) if best[0] == INF else best


def _openings(sites, rules):
    """Every allowed count of sites, each with every type."""
    for count in range(rules.get("min", 1), min(rules.get("max", INF), len(sites)) + 1):
        for chosen in itertools.combinations(range(len(sites)), count):
            for kinds in itertools.product(rules.get("types", [{}]), repeat=count):
                yield [(i, sites[i], kind) for i, kind in zip(chosen, kinds, strict=True)]


def _apart(a, b):
    if "x" in a:
        return math.hypot(a["x"] - b["x"], a["y"] - b["y"])
    up, across = (math.sin(math.radians(a[axis] - b[axis]) / 2) ** 2 for axis in ("lat", "lon"))
    squeeze = math.cos(math.radians(a["lat"])) * math.cos(math.radians(b["lat"]))
    return 2 * 6371 * math.asin(math.sqrt(up + squeeze * across))


def _best_allocation(keys, opened):
    rules, transport, goal = keys["facilities"], keys["transport"], keys.get("objective", "cost")
    demand = np.array([customer["demand"] for customer in keys["customers"]], dtype=float)
    if "matrix" in keys:
        lengths = keys["matrix"][:, [i for i, _, _ in opened]]
    else:
        lengths = np.array(
            [[_apart(customer, site) for _, site, _ in opened] for customer in keys["customers"]]
        )
    lengths = np.floor(lengths) if transport.get("round") else lengths
    reach = np.array(
        [min(kind.get("range", INF), transport.get("max_distance", INF), 1e9) for _, _, kind in opened]
    )
    capacity = [
        min(site.get("capacity", rules.get("capacity", INF)), kind.get("capacity", INF))
        for _, site, kind in opened
    ]
    fixed = sum(
        site.get("fixed_cost", rules.get("fixed_cost", 0)) + kind.get("fixed_cost", 0)
        for _, site, kind in opened
    )
    weight = transport.get("rate", 1) * (
        demand if transport.get("per", "unit") == "unit" else np.ones(len(demand))
    )
    leaving = {
        "cost": transport.get("unserved_cost"),
        "coverage": 1,
        "fewest": 0 if "cover_share" in transport else None,
    }.get(goal)
    allowance = (1 - transport["cover_share"] + 1e-14) * demand.sum() if "cover_share" in transport else INF
    base, weight = {"cost": (fixed, weight), "fewest": (len(opened), 0 * weight)}.get(goal, (0, 0 * weight))
    terms = (demand, weight, lengths, capacity, leaving, allowance)

    def cheapest(radius):
        usable = lengths <= np.minimum(reach, radius)
        if transport.get("split"):
            exact = _divided(usable, *terms, 1)
            return exact if exact[0] < INF else _divided(usable, *terms, ROUNDING)
        backs = lengths <= reach * keys.get("backup", {}).get("range_factor", 1) * ROUNDING
        return _whole(keys, usable, backs, *terms)

    if goal == "max-distance":
        answers = ((radius, cheapest(radius)) for radius in np.unique(lengths))
        return next(((radius, rows) for radius, (cost, rows) in answers if cost < INF), (INF, []))
    cost, rows = cheapest(INF)
    return base + cost, rows


def _whole(keys, usable, backs, demand, weight, lengths, capacity, leaving, allowance):
    tiers = keys["facilities"].get("handling", []) if keys.get("objective", "cost") == "cost" else []
    share, best, choices = keys.get("backup", {}).get("load_share", 0), (INF, ()), []
    demand, costs = demand.tolist(), (weight[:, None] * np.where(usable, lengths, 0)).tolist()
    for j in range(len(demand)):
        spares = np.flatnonzero(backs[j]).tolist() if "backup" in keys else [None]
        served = [(i, k) for i in np.flatnonzero(usable[j]).tolist() for k in spares if k != i]
        choices.append(served + [(None, None)] * (leaving is not None))
    for choice in itertools.product(*choices):
        loads, cost, left = [0.0] * len(capacity), 0.0, 0.0
        for j, (i, k) in enumerate(choice):
            if i is None:
                cost, left = cost + leaving * demand[j], left + demand[j]
                continue
            cost, loads[i] = cost + costs[j][i], loads[i] + demand[j]
            if k is not None:
                loads[k] += share * demand[j]
        if left <= allowance and all(
            load <= most * ROUNDING for load, most in zip(loads, capacity, strict=True)
        ):
            for load in loads:
                cost += load * next((t["rate"] for t in tiers if load <= t.get("up_to", INF) * TIER_EDGE), 0)
            best = (cost, choice) if cost < best[0] else best
    roles = ((j, zip(("primary", "backup"), pair, strict=True)) for j, pair in enumerate(best[1]))
    return best[0], [(j, i, role, 1.0) for j, pair in roles for role, i in pair if i is not None]


def _divided(usable, demand, weight, lengths, capacity, leaving, allowance, room):
    """A least-cost flow in exact fractions. The last facility is "unserved"."""
    options = [
        {i: weight[j] * lengths[j, i] for i in np.flatnonzero(usable[j]).tolist()}
        | ({} if leaving is None else {len(capacity): leaving * demand[j]})
        for j in range(len(demand))
    ]
    if not all(options):
        return INF, []
    amounts, arcs = [Fraction(amount) for amount in demand.tolist()], {}
    for i, most in enumerate([*capacity, allowance]):
        arcs[("facility", i), "sink"] = (0, Fraction(min(most * room, 1e30)))
    for j in np.flatnonzero(demand).tolist():
        arcs["source", j] = (0, amounts[j])
        arcs |= {
            (j, ("facility", i)): (Fraction(cost) / amounts[j], amounts[j]) for i, cost in options[j].items()
        }
    flow, shares = _least_cost_flow(arcs), {}
    for j, costs in enumerate(options):
        if not amounts[j]:
            shares[j, min(costs, key=costs.get)] = 1.0
        elif flow["source", j] < amounts[j]:
            return INF, []
        else:
            shares |= {(j, i): float(flow[j, ("facility", i)] / amounts[j]) for i in costs}
    rows = [(j, i, "primary", share) for (j, i), share in shares.items() if share and i < len(capacity)]
    return sum(options[j][i] * share for (j, i), share in shares.items()), rows


def _least_cost_flow(arcs):
    """The largest flow at the least cost, by Bellman and Ford's paths. `arcs` gives each one's cost and room."""
    cost = {arc: terms[0] for arc, terms in arcs.items()} | {
        arc[::-1]: -terms[0] for arc, terms in arcs.items()
    }
    room = dict.fromkeys(cost, 0) | {arc: terms[1] for arc, terms in arcs.items()}
    while True:
        paths, changed = {"source": (0, [])}, True
        while changed:
            changed = False
            for (a, b), length in cost.items():
                if room[a, b] and a in paths and (b not in paths or paths[a][0] + length < paths[b][0]):
                    paths[b], changed = (paths[a][0] + length, [*paths[a][1], (a, b)]), True
        if "sink" not in paths:
            return {arc: room[arc[::-1]] for arc in arcs}
        amount = min(room[arc] for arc in paths["sink"][1])
        for arc in paths["sink"][1]:
            room[arc] -= amount
            room[arc[::-1]] += amount
