"""Branches on how many facilities, of a mode or of any, stand in an area.

Closing one site among many only moves the relaxation to its neighbour. So the area is the one whose count
is hardest to make integral: in both children, opening value has to travel far across its border.
"""

import math
from typing import NamedTuple

import numpy as np

from locmip.bounds.cuts import crowded_out
from locmip.bounds.node import FractionalSolution, Node
from locmip.bounds.selection import CLOSED, OPEN, UNDECIDED
from locmip.core.problem_data import Candidates, ProblemData, positions_in
from locmip.core.rows import AT_LEAST, AT_MOST, count_row
from locmip.core.solution import Solution
from locmip.problem.arrays import Bools, Floats, Ints
from locmip.search.candidates import apart

Branching = list[Node]
"""Two children that together hold all the plans of their parent."""

_CENTRES = 60
"""Discs are tried round this many candidates. More find better discs, and take longer."""
_ALIKE = 0.3
"""Two areas give the same branching if they differ in less opening value than this."""
_INTEGRAL = 0.04
"""A count this near to an integer is not worth a branch."""
_INTEGRAL_TOTAL = 0.2
"""The same for the count of all facilities, which smoothing blurs more."""
_EVENNESS = 3
"""Smoothing leaves counts a little fractional for no reason, so a count near a half is favoured by this power."""
_SPACING = 1.0
"""Opening or closing a facility counts as moving one this many times the typical distance between them."""


class _Disc(NamedTuple):
    """An area whose count of facilities could be branched on."""

    score: float
    """How hard the count is to make integral."""
    centre: int
    radius: float
    held: float
    """The opening value in the disc."""
    mode: int
    """The mode that is counted, or -1 for all modes."""


def on_site(node: Node, site: int) -> Branching:
    """The children in which one site is closed and open."""
    return [node.child(status=status) for status in _closed_and_open(node.status, site)]


def on_total(node: Node, total: float) -> Branching:
    """The children with the count rounded down and up; none if this sum of the opening values is about whole."""
    if min(total % 1, 1 - total % 1) > _INTEGRAL_TOTAL and node.least < total < node.most:
        return [node.child(most=math.floor(total)), node.child(least=math.ceil(total))]
    return []


def by_incumbent_count(node: Node, total: float, best: Solution | None) -> Branching:
    """The children with fewer facilities than the `best` plan and with no fewer; none unless the relaxation has fewer.

    Where a row forces facilities open, the relaxation can just meet it with a whole count that no plan can. It
    evades any branch on an area by opening a part of one more, until the count itself is held down.
    """
    count = len(best.facilities) if best else 0
    if total < count - _INTEGRAL_TOTAL and node.least < count <= node.most:
        return [node.child(most=count - 1), node.child(least=count)]
    return []


def _closed_and_open(status: Ints, position: int | np.integer) -> tuple[Ints, Ints]:
    closed, opened = status.copy(), status.copy()
    closed[position], opened[position] = CLOSED, OPEN
    return closed, opened


def by_count(
    problem: ProblemData, node: Node, support: FractionalSolution, rng: np.random.Generator, most: int
) -> list[Branching]:
    """Up to `most` branchings on the count of facilities, in all or in a disc, with the likeliest first.

    `support` holds only candidates that are open to some degree. If every count is integral, a site is tried.
    """
    if not len(support.candidates):
        return []
    opening = support.opening
    total = opening.sum()
    found = [children] if (children := on_total(node, total)) else []
    centres = support.candidates[np.argsort(-support.totals * rng.random(len(opening)) ** 2)[:_CENTRES]]
    lengths = apart(problem, centres, support.candidates)
    spacing = _SPACING * lengths.mean() / math.sqrt(max(total, 1)) or 1.0
    modes = opening.shape[1]
    masses = {-1: support.totals} | dict(enumerate(opening.T if modes > 1 else ()))
    discs = [disc for mode, mass in masses.items() for disc in _best_discs(lengths, mass, spacing, mode)]

    taken: list[Floats] = []
    for disc in sorted(discs, reverse=True):
        inside = opening * np.outer(lengths[disc.centre] <= disc.radius, _counted(modes, disc.mode))
        sides = inside, opening - inside
        is_new = all(np.abs(side - other).sum() > _ALIKE for side in sides for other in taken)
        if is_new and len(found) < most:
            taken.append(inside)
            found.append(_on_disc(problem, node, centres[[disc.centre]], disc))
    return found or by_doubtful_site(problem, node, support, _INTEGRAL)


def by_doubtful_site(
    problem: ProblemData, node: Node, fractional: FractionalSolution, least: float
) -> list[Branching]:
    """The branching on the most fractional site, if it is more than `least` from both open and closed.

    This is the last resort, for sites that no area tells apart.
    """
    listed = positions_in(problem.sites, fractional.candidates)
    undecided = (listed >= 0) & (np.append(node.status, OPEN)[listed] == UNDECIDED)
    doubt = np.where(undecided, np.minimum(fractional.totals, 1 - fractional.totals), 0)
    return [on_site(node, listed[doubt.argmax()])] if doubt.max(initial=0) > least else []


def by_supplier(
    problem: ProblemData, node: Node, fractional: FractionalSolution, best: Solution | None, least: float
) -> list[Branching]:
    """The branching on the supplier that is most in doubt, if more than `least` of its fixed cost is in doubt.

    A supplier is in doubt if the relaxation uses it in part, or differs from the `best` plan about it.
    """
    sourcing = problem.sourcing
    if sourcing is None or fractional.drawn is None or not np.any(node.suppliers == UNDECIDED):
        return []
    used = np.clip(fractional.drawn / np.maximum(sourcing.capacity, 1e-300), 1e-9, 1 - 1e-9)
    doubt = used * (1 - used)
    if best and best.shipping is not None:
        doubt = np.maximum(doubt, (used - best.shipping) ** 2 / 4)
    doubt = np.where(node.suppliers == UNDECIDED, sourcing.fixed * doubt, 0)
    children = [node.child(suppliers=status) for status in _closed_and_open(node.suppliers, doubt.argmax())]
    return [children] if doubt.max() > least else []


def _best_discs(lengths: Floats, mass: Floats, spacing: float, mode: int) -> list[_Disc]:
    """The best disc round each centre. `lengths` are from the centres to candidates with the opening values `mass`.

    A disc's score grows with how far opening value must move out to round its count down, and in to round it up.
    """
    order = np.argsort(lengths, axis=1)
    ranked = np.take_along_axis(lengths, order, axis=1)
    # One more facility, far beyond the last candidate, stands for opening a new one.
    beyond = ranked[:, -1:] + 2 * spacing
    ranked = np.hstack([ranked, beyond])
    mass = np.hstack([mass[order], np.ones_like(beyond)])
    count, moment = (
        np.hstack([np.zeros_like(beyond), np.cumsum(part, axis=1)]) for part in (mass, mass * ranked)
    )
    offset = (count[0, -1] + 1) * np.arange(len(lengths))[:, None]

    def moment_at(counts: Floats) -> Floats:
        return np.interp(counts + offset, (count + offset).ravel(), moment.ravel())

    inside = count[:, 1:-1]
    inside_moment = moment[:, 1:-1]
    radius = (ranked[:, :-1] + ranked[:, 1:]) / 2
    whole = np.floor(inside)
    part = inside - whole
    outward = np.minimum(part * radius - (inside_moment - moment_at(whole)), part * spacing)
    inward = np.minimum(moment_at(whole + 1) - inside_moment - (1 - part) * radius, (1 - part) * spacing)
    distinct = np.diff(ranked, axis=1) > 1e-9 * spacing
    is_fractional = np.minimum(part, 1 - part) > _INTEGRAL
    score = np.where(distinct & is_fractional, (part * (1 - part)) ** _EVENNESS * outward * inward, 0.0)
    radius[:, -1] = np.inf
    best = enumerate(score.argmax(axis=1))
    return [_Disc(score[c, k], c, radius[c, k], inside[c, k], mode) for c, k in best if score[c, k] > 0]


def _counted(modes: int, mode: int) -> Bools:
    """Which of the modes a disc counts."""
    return (np.arange(modes) == mode) | (mode < 0)


def on_area(problem: ProblemData, node: Node, centre: Candidates, radius: float) -> Branching:
    """The children in which no facility, and at least one, stands within the radius of a candidate."""
    return _on_disc(problem, node, centre, _Disc(0.0, 0, radius, 0.5, -1))


def _on_disc(problem: ProblemData, node: Node, centre: Candidates, disc: _Disc) -> Branching:
    """The children with the disc's count rounded down and up. Where statuses can say as much as a row, they do."""
    inside = apart(problem, centre, problem.sites)[0] <= disc.radius
    undecided = inside & (node.status == UNDECIDED)
    counts_sites = not problem.free and disc.mode < 0
    if counts_sites and undecided.sum() == 1:
        return on_site(node, undecided.argmax())
    counted = _counted(len(problem.modes.fixed), disc.mode)
    area = np.outer(inside, counted), centre.points[0], np.where(counted, disc.radius, -1.0)
    fewer = math.floor(disc.held)
    if counts_sites and fewer == np.count_nonzero(inside & (node.status == OPEN)):
        down = node.child(status=np.where(undecided, CLOSED, node.status).astype(np.int8))
    else:
        down = node.child().with_rows([count_row(*area, AT_MOST, fewer)])
    more = [count_row(*area, AT_LEAST, fewer + 1), *crowded_out(problem, centre.points[0], disc.radius)]
    return [down, node.child().with_rows(more)]
