"""Particle swarm with constriction, gbest or lbest, and restarts (Sextou, 2024)."""

import numpy as np
from pydantic import Field

from locmip.heuristics.shared.parameters import Factor, Size
from locmip.heuristics.shared.vectors import Encoding, VectorParameters
from locmip.heuristics.shared.workbench import Workbench
from locmip.jit import kernel, new_rng_state, uniform
from locmip.problem.arrays import Floats, Ints

_RESTART_SHARES = (0.05, 0.1, 0.2, 0.4, 0.8)
_PUBLISHED_BUDGET = 200_000


class Settings(VectorParameters):
    swarm: Size = Field(200, description="Particles")
    radius: int = Field(5, ge=0, le=100_000, description="Neighbours on each side of the ring; 0 is gbest")
    chi: Factor = Field(0.729, description="Constriction coefficient")
    c1: Factor = Field(2.05, description="Pull toward a particle's own best")
    c2: Factor = Field(2.05, description="Pull toward its neighbours' best")
    alpha: float = Field(0.005, gt=0, le=1, description="Top speed, as a share of the range")
    restarts: bool = Field(
        True, description="Scatter the swarm after 5%, 10%, ... of the budget without gain"
    )


def ring_neighbours(size: int, radius: int) -> Ints:
    """One row for each particle, itself included. Radius 0 is the whole swarm, in one row for all."""
    if radius == 0 or 2 * radius + 1 >= size:
        return np.arange(size)[None]
    return (np.arange(size)[:, None] + np.arange(-radius, radius + 1)) % size


def leaders(best_fitness: Floats, neighbours: Ints) -> Ints:
    chosen = neighbours[np.arange(len(neighbours)), best_fitness[neighbours].argmin(axis=1)]
    return chosen if len(chosen) == len(best_fitness) else np.full(len(best_fitness), chosen[0])


def restart_marks(budget: float) -> list[int]:
    """The evaluations without gain that set off each restart. A time budget counts as the report's."""
    return [round(share * (budget if budget < np.inf else _PUBLISHED_BUDGET)) for share in _RESTART_SHARES]


@kernel
def fly(
    position: Floats,
    velocity: Floats,
    best: Floats,
    leader: Ints,
    terms: tuple[float, float, float, float],
    rng_state: Ints,
) -> None:
    chi, c1, c2, top = terms
    for k in range(len(position)):
        for g in range(position.shape[1]):
            here = position[k, g]
            pull = c1 * uniform(rng_state) * (best[k, g] - here) + c2 * uniform(rng_state) * (
                best[leader[k], g] - here
            )
            velocity[k, g] = min(top, max(-top, chi * (velocity[k, g] + pull)))
            position[k, g] = min(1.0, max(0.0, here + velocity[k, g]))


def search_with(bench: Workbench, settings: Settings) -> None:
    encoding, rng = Encoding(bench, settings, settings.swarm), bench.rng
    rng_state = new_rng_state(rng)
    shape, neighbours = (settings.swarm, encoding.size), ring_neighbours(settings.swarm, settings.radius)
    marks = restart_marks(bench.run.max_evaluations) if settings.restarts else []
    terms = (settings.chi, settings.c1, settings.c2, settings.alpha)
    position, velocity, best, best_fitness, idle = *np.empty((3, *shape)), np.empty(0), 0
    for generation in bench.iterations():
        if generation == 0 or (marks and idle >= marks[0]):
            marks, idle = marks[generation > 0 :], 0
            position, velocity = rng.random(shape), rng.uniform(-settings.alpha, settings.alpha, shape)
            best, best_fitness = position.copy(), np.full(settings.swarm, np.inf)
        else:
            fly(position, velocity, best, leaders(best_fitness, neighbours), terms, rng_state)
        if newcomer := bench.newcomer(generation):
            position[best_fitness.argmax()] = encoding.vector_of(newcomer)
        fitness = encoding.evaluate(position)
        idle = 0 if fitness.min() < best_fitness.min() else idle + settings.swarm
        better = fitness < best_fitness
        best[better], best_fitness[better] = position[better], fitness[better]
