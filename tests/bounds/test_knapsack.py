import itertools

import numpy as np
import pytest

from locmip.bounds.columns import Columns, worth_at
from locmip.bounds.selection import CLOSED, FREE, OPEN, new_selection, select
from locmip.core.links import Lists

SUBSETS = np.array(list(itertools.product([0, 1], repeat=9)))


@pytest.mark.parametrize("seed", range(60))
def test_the_knapsack_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    costs, prices, demand = rng.uniform(0, 9, 9), rng.uniform(0, 9, 9), rng.integers(0, 9, 9).astype(float)
    low, high = [(0, rng.integers(0, 20)), (rng.integers(15, 45), np.inf)][seed % 2]
    lists = Lists(np.array([0, 9]), np.arange(9, dtype=np.int32), costs)
    column = Columns(
        lists,
        np.zeros(1),
        np.array([low], float),
        np.array([high], float),
        demand,
        np.empty(9),
        *np.zeros((2, 1)),
    )
    allowed = SUBSETS[(SUBSETS @ demand >= low) & (SUBSETS @ demand <= high)]
    best = (allowed @ (costs - prices)).min(initial=np.inf)
    assert worth_at(column, prices, whole=False)[0] <= best + 1e-9
    assert worth_at(column, prices, whole=True)[0] == pytest.approx(best, abs=1e-9)
    if best < np.inf:
        assert column.take @ (costs - prices) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_selection_and_regrets_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    status, least = rng.choice([CLOSED, FREE, FREE, FREE, OPEN], 9).astype(np.int8), int(rng.integers(0, 5))
    selection = new_selection(status, least, least + int(rng.integers(0, 4)))
    selection.worth[:] = rng.integers(-5, 6, 9)
    sizes = SUBSETS.sum(axis=1)
    fitting = np.all((status == FREE) | (np.equal(SUBSETS, status == OPEN)), axis=1)
    allowed = SUBSETS[fitting & (sizes >= selection.least) & (sizes <= selection.most)]
    totals = allowed @ selection.worth
    assert select(selection) == totals.min(initial=np.inf)
    for site in np.flatnonzero(status == FREE) if len(totals) else ():
        assert totals.min() + selection.regret[site] == totals[
            allowed[:, site] != selection.chosen[site]
        ].min(initial=np.inf)
