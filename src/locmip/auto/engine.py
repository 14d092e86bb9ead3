"""The one schedule of `auto`: a first plan, then bound, search and MILP in turn until the gap is closed."""

from dataclasses import replace

import numpy as np

from locmip.auto.coarse import CoarseCopy
from locmip.auto.grids import Grids
from locmip.auto.ledger import Ledger, Part
from locmip.auto.neighbourhoods import Neighbourhoods
from locmip.auto.reduced import ReducedMilp
from locmip.auto.searches import SampledSearch, Search
from locmip.auto.swaps import SwapsOnSites
from locmip.bounds.nearest import MOST_LINKS, NearestRelaxation
from locmip.bounds.node import Guide, Node, Relaxation
from locmip.bounds.relaxation import FIRST_SMOOTHING, PooledRelaxation
from locmip.bounds.tree import Tree
from locmip.core.question import Spots
from locmip.core.run import Run
from locmip.search.moving.relocation import allocated, relocated

_BOUND_SHARE, _ROUNDING_SHARE, _SEARCH_SHARE, _NEIGHBOURHOOD_SHARE, _GRID_SHARE = 0.6, 0.1, 0.15, 0.1, 1.0
"""Of the time, for parts that are gaining nothing."""
_SEARCH_LENGTH, _MILP_LENGTH = 4.0, 40.0
"""A step of the search, and one of a MILP, take about as long as so many of the tree."""
_LONG_LINKS = 300
"""With more links than this for each customer, and many in all, a pool of the sites is the quicker way."""
_MANY_LINKS = 2_000_000
_COARSE_CUSTOMERS, _COARSE_PER_FACILITY, _COARSE_ROUNDS, _COARSE_TIME = 1500, 50, 12, 0.15
"""A question three times this large gets its first multipliers from so many rounds on a coarse copy."""


def close_gap(run: Run, search: Search | None = None) -> None:
    """Without a `search`, it takes the one that suits the question."""
    question = run.question
    milp = ReducedMilp(run)
    search = search or (SwapsOnSites(run) if question.simple and not question.free else SampledSearch(run))
    search.begin()
    if run.done:
        return

    relaxation = _relaxation(run, search)
    tree, neighbourhoods, grids = Tree(run, relaxation), Neighbourhoods(run, milp.solver), Grids(run)
    followed: Guide | None = None

    def follow() -> None:
        nonlocal followed
        if followed := tree.guide:
            search.follow(followed)

    parts = [
        Part(tree.grow, _BOUND_SHARE, lambda: not tree.stalled),
        Part(follow, _ROUNDING_SHARE, lambda: tree.guide is not followed),
        Part(lambda: search.step(relaxation.root_guide), _SEARCH_SHARE, length=_SEARCH_LENGTH),
        Part(
            neighbourhoods.step,
            _NEIGHBOURHOOD_SHARE,
            lambda: tree.branched and neighbourhoods.worthwhile,
            _MILP_LENGTH,
        ),
        Part(grids.step, _GRID_SHARE, lambda: grids.worthwhile and tree.guide is not None, _MILP_LENGTH),
    ]
    ledger = Ledger(run, parts)
    while not run.done:
        ledger.step()
        milp.tend(tree)
    milp.finish()
    if run.best and not run.spent:
        run.offer(relocated(run, run.best, 1e-11 if len(question) < 5000 else 1e-7))
    if (
        question.free
        and question.backup_share
        and not run.proved
        and (question.capacitated or question.modes.handling.any())
    ):
        run.notice("the bound leaves out the load of backups, so it may be weak: the true gap can be smaller")


def _relaxation(run: Run, search: Search) -> Relaxation:
    question, opened = run.question, search.opened
    if question.simple and not question.free:
        nearest = NearestRelaxation(
            run, opened, search.sample if isinstance(search, SwapsOnSites) else question.sites
        )
        limit = min(MOST_LINKS, max(_MANY_LINKS, _LONG_LINKS * len(question)))
        if question.matrix is not None or not question.weight.any():
            limit = MOST_LINKS
        if nearest.links_needed <= limit:
            return nearest
    size = max(_COARSE_CUSTOMERS, _COARSE_PER_FACILITY * len(opened))
    return PooledRelaxation(
        run, opened, _coarse_root(run, opened, size) if len(question) > 3 * size else None
    )


def _coarse_root(run: Run, opened: Spots, size: int) -> Node:
    """A root with the multipliers, the pool and the quotas that served a coarse copy."""
    copy = CoarseCopy(run.question, size, run.rng)
    coarse = run.branch(copy.question, _COARSE_TIME * run.left)
    coarse.gap = max(run.gap / 3, 1e-3)
    if run.best:
        coarse.offer(allocated(coarse, run.best.spots, run.best.mode))
    relaxation = PooledRelaxation(coarse, opened)
    tree = Tree(coarse, relaxation)
    for _ in range(_COARSE_ROUNDS):
        if not (tree.branched or tree.stalled or coarse.halted):
            tree.grow()
    root, fresh = relaxation.last_root, PooledRelaxation(run, opened).last_root
    quotas = tuple(
        q._replace(customer=int(copy.chosen[q.customer])) if q.customer >= 0 else q for q in root.quotas
    )
    progress = replace(
        fresh.progress,
        pool=root.progress.pool,
        smoothing=float(np.clip(root.progress.smoothing, FIRST_SMOOTHING / 8, FIRST_SMOOTHING / 2)),
    )
    multipliers = copy.spread(root.multipliers, opened)
    return replace(
        fresh,
        multipliers=multipliers,
        quotas=quotas,
        quota_multipliers=root.quota_multipliers,
        progress=progress,
    )
