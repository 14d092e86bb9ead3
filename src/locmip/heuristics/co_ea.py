"""The evolutionary algorithm on three islands, each with its own local search (Jastrzębski)."""

from pydantic import Field

from locmip.heuristics.ea import LOCAL_SEARCHES, EvolutionParameters, Island, evolve
from locmip.heuristics.shared.parameters import Size
from locmip.heuristics.shared.scoring import Scorer
from locmip.heuristics.shared.workbench import Workbench


class Settings(EvolutionParameters):
    population: Size = Field(80, description="Individuals on each island")
    migration: int = Field(25, ge=0, description="Generations between migrations round the ring; 0 for none")


def search_with(bench: Workbench, settings: Settings) -> None:
    scorer = Scorer(bench)
    evolve(
        bench,
        [Island(scorer, settings, settings.population, kind) for kind in LOCAL_SEARCHES],
        settings.migration,
    )
