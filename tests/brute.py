"""Random small instances, and their optimum by plain enumeration. It uses nothing of locmip's."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

INF = math.inf


def random_keys(seed, free=False, customers=4, sites=3, objective=None):
    """The keys of an instance with a random mix of rules, in whole numbers so that limits are met exactly."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.35):
        return rng.random() < chance

    def whole(low, high):
        return int(rng.integers(low, high + 1))

    keys = {
        "objective": objective or "cost",
        "customers": [
            {"id": f"c{j}", "x": whole(0, 12), "y": whole(0, 12), "demand": whole(0, 9)}
            for j in range(customers)
        ],
        "transport": {"rate": float(rng.choice([0, 0.5, 1, 2])), "per": str(rng.choice(["unit", "trip"]))},
        "facilities": {"fixed_cost": whole(0, 12), "max": whole(1, 3)},
    }
    transport, rules = keys["transport"], keys["facilities"]
    if maybe(0.15):
        for customer in keys["customers"]:
            customer["demand"] *= rng.uniform(0.9, 1.1)
    if maybe():
        rules["min"] = whole(0, rules["max"])
    if maybe(0.5):
        rules["capacity"] = whole(2 * customers, 6 * customers)
    if maybe(0.25):
        rules["separation"] = whole(2, 8)
    if maybe():
        rules["types"] = [
            {
                "name": name,
                "fixed_cost": whole(0, 9),
                "capacity": whole(5, 6 * customers),
                "range": whole(4, 14),
            }
            for name in ("a", "b")
        ]
    if maybe() or objective in ("coverage", "fewest"):
        transport["max_distance"] = whole(4, 11)
    if maybe():
        transport["unserved_cost"] = whole(1, 9)
    if objective == "fewest" and maybe(0.5):
        transport["cover_share"] = 0.7
    if maybe(0.25):
        transport["split"] = True
    else:
        if maybe():
            edge = whole(4, 12)
            rates = rng.choice([0.5, 1, 2, 4], 3).tolist()
            rules["handling"] = [
                {"up_to": edge, "rate": rates[0]},
                {"up_to": edge + 6, "rate": rates[1]},
                {"rate": rates[2]},
            ]
        if maybe(0.3):
            keys["backup"] = {
                "load_share": float(rng.choice([0, 0.1, 0.5])),
                "range_factor": float(rng.choice([0.8, 1, 3])),
            }
            rules["max"] = whole(2, 3)
            rules.pop("min", None)
    places = [{"id": f"s{i}", "x": whole(0, 12), "y": whole(0, 12)} for i in range(sites)]
    for site in places:
        site |= {"fixed_cost": whole(0, 15)} if maybe() else {}
        site |= {"capacity": whole(6, 6 * customers)} if maybe(0.2) else {}
    if free:
        keys |= {"existing": places[:1]} if maybe(0.25) else {}
        keys |= (
            {"region": {"forbidden": ["POLYGON ((3.5 3.5, 8.5 4.5, 6.1 6.2, 7.5 9.5, 3.5 3.5))"]}}
            if maybe()
            else {}
        )
        return keys
    keys["sites"] = [site | {"required": maybe(0.1)} for site in places]
    if maybe(0.3):
        keys["matrix"] = np.where(
            rng.random((customers, sites)) < 0.15, INF, rng.integers(0, 12, (customers, sites))
        )
    elif maybe(0.2):
        transport["round"] = "floor"
    return keys


def optimum(keys):
    """The best objective over the sites; None if there is no valid plan."""
    rules, sites = keys["facilities"], keys["sites"]
    best = INF
    for kinds in itertools.product([None, *rules.get("types", [{}])], repeat=len(sites)):
        opened = [(i, sites[i], kind) for i, kind in enumerate(kinds) if kind is not None]
        pairs = itertools.combinations([site for _, site, _ in opened], 2)
        if (
            rules.get("min", 1) <= len(opened) <= rules.get("max", INF)
            and all(
                kind is not None or not site.get("required") for site, kind in zip(sites, kinds, strict=True)
            )
            and all(_apart(a, b) >= rules.get("separation", 0) for a, b in pairs)
        ):
            best = min(best, _best_allocation(keys, opened))
    return None if best == INF else best


def _apart(a, b):
    return math.hypot(a["x"] - b["x"], a["y"] - b["y"])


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
    allowance = (1 - transport["cover_share"]) * demand.sum() + 1e-9 if "cover_share" in transport else INF
    base, weight = {"cost": (fixed, weight), "fewest": (len(opened), 0 * weight)}.get(goal, (0, 0 * weight))
    terms = (demand, weight, lengths, capacity, leaving, allowance)

    def cheapest(radius):
        usable = lengths <= np.minimum(reach, radius)
        if transport.get("split"):
            return _divided(usable, *terms)
        return _whole(
            keys, usable, lengths <= reach * keys.get("backup", {}).get("range_factor", 1) + 1e-9, *terms
        )

    if goal == "max-distance":
        return next((radius for radius in np.unique(lengths) if cheapest(radius) < INF), INF)
    return base + cheapest(INF)


def _whole(keys, usable, backs, demand, weight, lengths, capacity, leaving, allowance):
    tiers = keys["facilities"].get("handling", []) if keys.get("objective", "cost") == "cost" else []
    share, best, choices = keys.get("backup", {}).get("load_share", 0), INF, []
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
            cost, loads[i] = cost + weight[j] * lengths[j, i], loads[i] + demand[j]
            if k is not None:
                loads[k] += share * demand[j]
        if left <= allowance and all(load <= most + 1e-9 for load, most in zip(loads, capacity, strict=True)):
            handling = (
                load * next((t["rate"] for t in tiers if load <= t.get("up_to", INF) + 1e-9), 0)
                for load in loads
            )
            best = min(best, cost + sum(handling))
    return best


def _divided(usable, demand, weight, lengths, capacity, leaving, allowance):
    count = len(capacity) + 1
    costs = np.column_stack([weight[:, None] * np.where(usable, lengths, 0), demand * (leaving or 0)])
    allowed = np.column_stack([usable, np.full(len(demand), leaving is not None)])
    solution = linprog(
        costs.ravel(),
        A_ub=np.kron(demand, np.eye(count)),
        b_ub=np.minimum([*capacity, allowance], 1e9),
        A_eq=np.kron(np.eye(len(demand)), np.ones(count)),
        b_eq=np.ones(len(demand)),
        bounds=[(0, float(ok)) for ok in allowed.ravel()],
    )
    return solution.fun if solution.status == 0 else INF
