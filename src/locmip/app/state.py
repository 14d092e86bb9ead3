"""What a project holds: the question as it stands, its plan, the earlier steps, and what has been proved."""

import hashlib
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from locmip.problem.errors import Checked
from locmip.problem.plan import Facility
from locmip.problem.summary import Table

FORMAT = 1
_MOST_STEPS = 50
"""So many steps can be undone."""

FieldPath = tuple[str | int, ...]
"""The keys, and the positions in lists, that lead to a value of an instance."""
PlanFile = Annotated[str, Field(pattern=r"^[0-9a-f]{16}\.json$")]


class Record(Checked):
    def but(self, **changed: Any) -> Self:
        return self.model_copy(update=changed)


class Marks(Record):
    """The rules that were made on the map."""

    kept: tuple[str, ...] = ()
    """The sites that must open."""
    barred: tuple[str, ...] = ()
    placed: tuple[dict[str, Any], ...] = ()
    """Under free siting, the facilities that stay where they are, as the key `placed` has them."""
    zones: tuple[str, ...] = ()
    """Forbidden polygons, as WKT."""


class Setup(Record):
    """All that decides an instance."""

    files: int = 0
    """The number of the set of files. A set never changes, so handing in a file makes a new one."""
    input: str | None = None
    """The file whose keys are the start: an instance file, or else the customers' table."""
    copies: dict[str, str] = Field(default_factory=dict)
    """For the paths in that file that led out of its folder on disk, the names of their copies."""
    changes: dict[str, Any] = Field(default_factory=dict)
    """The keys that replace those, such as "facilities.count", in order. None takes a key away."""
    marks: Marks = Marks()

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16]

    def changed(self, changes: dict[str, Any]) -> Self:
        kept = {key: value for key, value in self.changes.items() if key not in changes}
        return self.but(changes=kept | changes)


class SavedPlan(Record):
    file: PlanFile
    """The plan as a result of format 1."""
    setup: str
    """The digest of the setup under which it was priced."""
    colours: dict[str, str]
    violations: tuple[str, ...] = ()
    """The first of the broken rules."""
    breaches: int = 0


class Step(Record):
    label: str = ""
    """What led here, in words for Undo."""
    setup: Setup = Setup()
    plan: SavedPlan | None = None
    note: str = ""
    """What the user should know of this step."""
    edited: FieldPath = ()
    """The field whose change made the setup unreadable, if one did."""


class Answer(Record):
    verdict: str = ""
    tables: tuple[Table, ...] = ()


class Findings(Record):
    """What solves have shown about one setup."""

    bound: float | None = None
    caveat: str | None = None
    best: float | None = None
    """The least objective of a solver's plan."""
    failure: str = ""
    """Why the last solve gave no plan."""
    notices: tuple[str, ...] = ()
    alternatives: Answer | None = None
    ranked: tuple[SavedPlan, ...] = ()
    """The best plan and its alternatives."""
    prices: Answer | None = None


class Effort(Record):
    time_limit: Annotated[float, Field(gt=0, le=86_400)] = 60.0
    gap: Annotated[float, Field(ge=0, le=1)] = 0.001


class Unfinished(Record):
    """The facilities of the best plan of a solve that is still running."""

    setup: Setup
    facilities: tuple[Facility, ...]
    owner: tuple[int, float] = (0, 0.0)
    """The id and the time of start of the app's process, since another app may have the same project open."""


class State(Record):
    format: Literal[1] = 1
    revision: int = 0
    name: str = ""
    origin: tuple[str, str] | None = None
    """If the command line named the input: its path, and a digest of what was copied."""
    now: Step = Step()
    undo: tuple[Step, ...] = ()
    redo: tuple[Step, ...] = ()
    kept: dict[str, Step] = Field(default_factory=dict)
    findings: dict[str, Findings] = Field(default_factory=dict)
    """By the digest of their setup. A bound is never carried over to other rules."""
    effort: Effort = Effort()

    @property
    def steps(self) -> list[Step]:
        return [self.now, *self.undo, *self.redo, *self.kept.values()]

    def found(self, setup: Setup) -> Findings:
        return self.findings.get(setup.digest, Findings())

    def with_findings(self, setup: Setup, **changed: Any) -> Self:
        return self.but(findings=self.findings | {setup.digest: self.found(setup).but(**changed)})

    def after(self, step: Step) -> Self:
        undo = (*self.undo, self.now)[-_MOST_STEPS:] if self.now.setup.files else ()
        return self.but(now=step, undo=undo, redo=())

    def undone(self) -> Self:
        return (
            self.but(now=self.undo[-1], undo=self.undo[:-1], redo=(*self.redo, self.now))
            if self.undo
            else self
        )

    def redone(self) -> Self:
        return (
            self.but(now=self.redo[-1], redo=self.redo[:-1], undo=(*self.undo, self.now))
            if self.redo
            else self
        )
