"""Spots to try under free siting, and a first choice among any spots."""

import numpy as np
import shapely
from scipy.spatial import cKDTree

from locmip.problem.arrays import Floats, Ints
from locmip.search.jit import inner, kernel
from locmip.search.problem import RANGE_SLACK, Problem, Spots
from locmip.search.shore import ashore
from locmip.search.space import Vector, chord2, points_of, row, vectors_of


def grid_points(problem: Problem, side: int) -> Floats:
    """The points of a side x side grid over the region at which a facility may stand."""
    region = problem.region
    assert region is not None
    west, south, east, north = region.allowed.bounds
    steps = np.linspace(0, 1, side) if side > 1 else np.array([0.5])
    across, up = np.meshgrid(west + (east - west) * steps, south + (north - south) * steps)
    points = np.unique(
        np.column_stack([np.minimum(across, east).ravel(), np.minimum(up, north).ravel()]), axis=0
    )
    near_zone = shapely.dwithin(region.zones, shapely.points(points), region.step / 2)
    return points[region.allows(points) & ~near_zone]


def crossings(problem: Problem, reach: float, most: int, rng: np.random.Generator | None) -> Floats | None:
    """Where circles of this reach round two customers cross.

    Whatever set of customers one spot reaches, a customer or one of these points reaches too (Church,
    1984). Past `most` points it returns a sample if it has a generator, and None if not.
    """
    radius, vectors = problem.radius, np.unique(problem.space.vectors, axis=0)
    if radius and reach >= radius * np.pi / 2:
        return None
    longest = 2 * np.sin(reach / radius) if radius else 2 * reach
    while (tree := cKDTree(vectors)).count_neighbors(tree, longest) - len(vectors) > most:
        if rng is None:
            return None
        vectors = vectors[rng.permutation(len(vectors))[: int(0.8 * len(vectors))]]
    a, b = vectors[tree.query_pairs(longest, output_type="ndarray").T]
    middle, half = (a + b) / 2, np.linalg.norm(b - a, axis=1, keepdims=True) / 2
    if not radius:
        aside = (
            np.sqrt(np.maximum(0, (reach - half) * (reach + half))) * (b - a)[:, 1::-1] * (1, -1) / (2 * half)
        )
        return np.vstack([middle[:, :2] + aside, middle[:, :2] - aside])
    middle /= np.linalg.norm(middle, axis=1, keepdims=True)
    sine = np.sqrt(np.maximum(0, (longest / 2 - half) * (longest / 2 + half) / (1 - half**2)))
    aside = sine * np.cross(middle, (b - a) / (2 * half))
    return points_of(np.vstack([middle * np.sqrt(1 - sine**2) + side * aside for side in (1, -1)]), radius)


def sample_customers(problem: Problem, count: int, rng: np.random.Generator) -> Ints:
    """The heavy ones are likelier."""
    odds = np.sqrt(problem.weight / (problem.weight.mean() or 1.0)) + 0.2
    return np.sort(rng.choice(len(problem), min(count, len(problem)), replace=False, p=odds / odds.sum()))


def sample_points(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """About `count` promising free spots: customers, and what the rules call for."""
    parts = [problem.space.points[sample_customers(problem, count, rng)]]
    reaches = np.unique(problem.modes.reach[np.isfinite(problem.modes.reach)])[-4:]
    for reach in reaches:
        found = crossings(problem, reach * (1 - 0.8 * RANGE_SLACK), count // len(reaches), rng)
        parts += [] if found is None else [found]
    if not problem.simple or len(reaches):
        parts.append(grid_points(problem, int(np.clip(np.sqrt(max(count / 8, 4 * problem.least)), 4, 60))))
    points = np.unique(ashore(problem.shore, np.vstack(parts)), axis=0)
    # Facilities may share a free spot, so crowded problems get each more than once.
    copies = max(2 if problem.backup else 1, -(-min(problem.most, 2 * count) // len(points)))
    return np.tile(points, (copies if not problem.simple or problem.least > len(points) else 1, 1))


@inner
def nearest_untaken(vectors: Floats, at: Vector, taken: Ints, count: int) -> int:
    """The nearest of the spots that is not among the first `count` taken."""
    best, least = 0, np.inf
    for spot in range(len(vectors)):
        squared = chord2(at, row(vectors, spot))
        for k in range(count if squared < least else 0):
            squared = np.inf if taken[k] == spot else squared
        if squared < least:
            best, least = spot, squared
    return best


@kernel
def _snap(vectors: Floats, wanted: Floats, taken: Ints) -> None:
    for k in range(len(taken)):
        taken[k] = nearest_untaken(vectors, row(wanted, k), taken, k)


def nearest_spots(problem: Problem, spots: Spots, points: Floats) -> Ints:
    """For each point in turn, the nearest of the spots that no earlier point took, while there are any."""
    taken = np.zeros(min(len(points), len(spots)), np.int64)
    _snap(vectors_of(spots.points, problem.radius), vectors_of(points, problem.radius), taken)
    return taken


def matching(problem: Problem, spots: Spots, wanted: Spots) -> Ints:
    """Where the wanted spots are among the spots: at their own site, or else at the nearest untaken spot."""
    place = np.full(max(spots.site.max(initial=0), wanted.site.max(initial=0)) + 2, -1)
    place[spots.site] = np.arange(len(spots))
    found = np.where(wanted.site >= 0, place[wanted.site], -1)
    missing, others = np.flatnonzero(found < 0), np.flatnonzero(~spots.required)
    if len(missing):
        others = np.setdiff1d(others, found)
        found[missing[: len(others)]] = others[nearest_spots(problem, spots[others], wanted.points[missing])]
    return found[found >= 0]


def spread_out(problem: Problem, spots: Spots, rng: np.random.Generator) -> Ints:
    """A first set of facilities: each opens near customers drawn by what they cost so far, as in k-means++."""
    chosen = np.flatnonzero(spots.required).tolist()
    weight = problem.weight if problem.weight.any() else np.ones(len(problem))
    reach, room = problem.modes.reach.max(), np.minimum(spots.capacity, problem.modes.high.max())
    most, load = min(problem.most, len(spots)), problem.full_load * (1 + problem.backup_share)
    home = _nearest_spot(problem, spots)
    lengths = problem.two_nearest(spots[np.array(chosen, dtype=np.int64)])[1][:, 0]
    while len(chosen) < most:
        stranded = (lengths > reach) | np.isinf(lengths)
        odds = weight * np.where(stranded, 0, lengths) if not stranded.any() else stranded.astype(float)
        odds[np.isin(home, chosen)] = 0
        if not odds.any():
            break
        batch = min(most - len(chosen), 1 + len(chosen) // 8)
        new = np.unique(home[rng.choice(len(problem), batch, p=odds / odds.sum())])
        nearer = np.minimum(lengths, problem.two_nearest(spots[new])[1][:, 0])
        if len(chosen) >= problem.least and not stranded.any() and room[chosen].sum() >= 1.1 * load:
            saving = problem.weight @ (lengths - nearer)
            if saving <= 0.5 * (spots.fixed[new] + problem.modes.fixed.min()).sum():
                break
        chosen, lengths = chosen + new.tolist(), nearer
    return np.array(chosen, dtype=np.int64)


def _nearest_spot(problem: Problem, spots: Spots) -> Ints:
    if problem.instance.matrix is not None:
        return problem.distances(spots).argmin(axis=1)
    return cKDTree(vectors_of(spots.points, problem.radius)).query(problem.space.vectors)[1]
