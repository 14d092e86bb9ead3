"""The best flows to given facilities under split demand, with every rule kept."""

from dataclasses import replace

import numpy as np
import scipy

from locmip.core.layout import Layout, layout_with_shares, outbound_cost
from locmip.core.question import Question
from locmip.problem.arrays import Bools, Floats
from locmip.search.loaded.supply import supplied
from locmip.search.loaded.transport import Transport

_MOST_ROUNDS = 60
_SHORTFALL_COST = 1e7
"""Of missing a service level by all of the demand, in units of the flows' cost."""
_MET = 1e-11
"""A level may be missed by this share of the demand, which is less than the evaluator allows."""
_ROW_SCALE = 1e4


def with_best_flows(question: Question, layout: Layout, opened: Bools | None = None) -> Layout:
    """The layout with its cheapest flows; its cost is infinite if there are none.

    `opened` are the suppliers to start from, where they have fixed costs.
    """
    if opened is None and question.sourcing and question.sourcing.fixed.any():
        first = supplied(question, Transport(question, layout).layout())
        if first.cost == np.inf:
            return first
        opened = first.shipping
    found = best_flows(question, layout, opened)[0]
    if found.cost == np.inf and opened is not None and len(question.levels.share):
        found = best_flows(question, layout, np.ones(len(opened), bool))[0]
    return found


def best_flows(question: Question, layout: Layout, opened: Bools | None) -> tuple[Layout, float]:
    """With a proven lower bound on the cost of any flows that pay for all the opened suppliers.

    Service levels are met by a blend of the flows that are best at several bonuses (Dantzig and Wolfe).
    """
    need, bonus = question.levels.share, 0 * question.levels.share
    shares, costs, reached, least = list[Floats](), list[float](), list[Floats](), -np.inf
    for _ in range(_MOST_ROUNDS):
        transport = Transport(
            question.with_tolls(question.tolls._replace(service=bonus)), layout, None, opened
        )
        found = transport.layout()
        if found.cost == np.inf:
            return found, np.inf
        least = max(least, found.cost - 1e-12 * question.full_load * bonus.sum())
        own = transport.reached() / (question.full_load or 1.0)
        if not shares and (np.all(own >= need - _MET) or not question.full_load):
            return supplied(question, replace(found, cost=transport.true_cost()), opened), least
        if any(np.array_equal(transport.shares(), other) for other in shares):
            break
        shares.append(transport.shares())
        costs.append(transport.true_cost())
        reached.append(own)
        weights, bonus = _blend(np.array(costs), np.array(reached), need)
        bonus /= question.full_load
    if np.any(weights @ reached < need - _MET):
        return replace(layout, cost=np.inf), least
    blend = layout_with_shares(layout, np.tensordot(weights, shares, axes=1))
    return supplied(question, replace(blend, cost=outbound_cost(question, blend)), opened), least


def _blend(costs: Floats, reached: Floats, need: Floats) -> tuple[Floats, Floats]:
    """The cheapest weights with which the flows meet the levels, or come nearest, and what each level costs."""
    unit, slack = np.ptp(costs) or costs.max() or 1.0, np.eye(len(need))
    solution = scipy.optimize.linprog(
        np.append((costs - costs.min()) / unit, np.full(len(need), _SHORTFALL_COST / _ROW_SCALE)),
        A_ub=-np.hstack([_ROW_SCALE * (reached - need).T, slack]),
        b_ub=np.zeros(len(need)),
        A_eq=np.append(np.ones(len(costs)), np.zeros(len(need)))[None],
        b_eq=[1],
    )
    if not solution.success:
        return np.eye(len(costs))[-1], np.zeros(len(need))
    weights = solution.x[: len(costs)].clip(0)
    return weights / weights.sum(), (-solution.ineqlin.marginals).clip(0) * _ROW_SCALE * unit
