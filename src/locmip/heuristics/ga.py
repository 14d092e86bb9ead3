"""Real-valued genetic algorithm with tournament or roulette selection (Sextou, 2024)."""

from typing import Literal

import numpy as np
from pydantic import Field

from locmip.heuristics.shared.parameters import Factor, Probability, Size
from locmip.heuristics.shared.vectors import Encoding, VectorParameters
from locmip.heuristics.shared.workbench import Workbench
from locmip.jit import below, kernel, new_rng_state, uniform
from locmip.problem.arrays import Floats, Ints


class Settings(VectorParameters):
    population: Size = Field(200, description="Individuals, all replaced in each generation")
    selection: Literal["tournament", "roulette"] = Field("tournament", description="How parents are chosen")
    tournament: int = Field(25, ge=1, le=100_000, description="Individuals drawn for a tournament")
    pressure: float = Field(
        2.0, ge=1, le=2, description="Selective pressure s of the roulette's linear ranking"
    )
    crossover: Probability = Field(0.5, description="Chance that a parent is recombined")
    mutation: Probability = Field(0.2, description="Chance that a component mutates")
    delta: Factor = Field(0.25, description="How far beyond its parents a child may lie")


def ranking_probabilities(fitness: Floats, pressure: float) -> Floats:
    """Linear ranking: the worst individual weighs 2 - s and the best s."""
    rank = np.argsort(np.argsort(-fitness, kind="stable"))
    weights = 2 - pressure + 2 * (pressure - 1) * rank / (len(fitness) - 1)
    return weights / weights.sum()


def roulette(fitness: Floats, pressure: float, rng: np.random.Generator) -> Ints:
    edges = np.cumsum(ranking_probabilities(fitness, pressure))[:-1]
    return np.searchsorted(edges, rng.random(len(fitness)), side="right")


@kernel
def hold_tournaments(fitness: Floats, size: int, rng_state: Ints, winners: Ints) -> None:
    for k in range(len(winners)):
        winners[k] = below(rng_state, len(fitness))
        for _ in range(size - 1):
            rival = below(rng_state, len(fitness))
            winners[k] = rival if fitness[rival] < fitness[winners[k]] else winners[k]


@kernel
def breed(
    old: Floats, parents: Ints, crossover: float, delta: float, mutation: float, rng_state: Ints, new: Floats
) -> None:
    """A recombined child is R p + (1 - R) q, R in [-delta, 1 + delta]; a mutation adds up to 1 - gene either way."""
    stretch = 2 / mutation if mutation else 0.0
    for k in range(len(new)):
        mate = parents[below(rng_state, len(parents))] if uniform(rng_state) <= crossover else parents[k]
        own, other, crossing = old[parents[k]], old[mate], mate != parents[k]
        for g in range(new.shape[1]):
            gene = own[g]
            if crossing:
                blend = uniform(rng_state) * (1 + 2 * delta) - delta
                gene = blend * gene + (1 - blend) * other[g]
            draw = uniform(rng_state)
            # Below the threshold the draw is uniform again, so it also gives the size of the mutation.
            gene += (draw * stretch - 1) * (1 - gene) * (draw < mutation)
            new[k, g] = min(1.0, max(0.0, gene))


def search_with(bench: Workbench, settings: Settings) -> None:
    encoding, rng = Encoding(bench, settings, settings.population), bench.rng
    rng_state = new_rng_state(rng)
    population = rng.random((settings.population, encoding.size))
    parents: Ints = np.zeros(settings.population, np.int64)
    for generation in bench.iterations():
        if newcomer := bench.newcomer(generation):
            population[0] = encoding.vector_of(newcomer)
        fitness = encoding.evaluate(population)
        if settings.selection == "roulette":
            parents = roulette(fitness, settings.pressure, rng)
        else:
            hold_tournaments(fitness, settings.tournament, rng_state, parents)
        children = np.empty_like(population)
        breed(population, parents, settings.crossover, settings.delta, settings.mutation, rng_state, children)
        population = children
