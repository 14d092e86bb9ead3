"""What the parameters of all heuristics have in common."""

from typing import Annotated

from pydantic import Field

from locmip.problem.errors import Checked

Probability = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[int, Field(ge=2, le=100_000)]
Factor = Annotated[float, Field(ge=0, le=1e6)]


class Parameters(Checked):
    polish: bool = Field(True, description="Apply the shared local search to each iteration's best")
