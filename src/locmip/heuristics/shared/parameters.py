"""What the parameters of all heuristics have in common."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field, TypeAdapter, model_validator

from locmip.problem.errors import Checked

Probability = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[int, Field(ge=2, le=100_000)]
Factor = Annotated[float, Field(ge=0, le=1e6)]

_FLAG = TypeAdapter(bool)


class Parameters(Checked):
    AS_PUBLISHED: ClassVar[Mapping[str, Any]] = {}
    """Where the paper differs from the defaults, polish aside."""

    polish: bool = Field(True, description="Apply the shared local search to each iteration's best")
    published: bool = Field(
        False, description="Take all defaults from the paper, which has no polish and no extension of ours"
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_paper(cls, given: Any) -> Any:
        try:
            is_published = _FLAG.validate_python(given.get("published", False))
        except ValueError:
            return given  # The field's own check names the fault.
        return {"polish": False, **cls.AS_PUBLISHED, **given} if is_published else given
