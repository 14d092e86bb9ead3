"""What the user can do to a project. Each command takes its state to the next one."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import shapely
from pydantic import Field

from locmip.app import form, roles
from locmip.app.maps import projection_of
from locmip.app.plans import (
    ALLOCATION_SECONDS,
    Priced,
    fitted,
    plan_of_step,
    priced,
    saved,
    standing_at,
    unused_id,
)
from locmip.app.project import Project, names_in
from locmip.app.question import Question, question_of, with_marks, without_folder
from locmip.app.state import Effort, FieldPath, Setup, State, Step
from locmip.formats.plans import read_plan
from locmip.problem.errors import Checked, InputError, suggestion, validated
from locmip.problem.plan import Facility, Plan, names_of
from locmip.problem.summary import in_a_row

Pixel = tuple[Annotated[float, Field(ge=-1e6, le=1e6)], Annotated[float, Field(ge=-1e6, le=1e6)]]
"""A point in the units of the map's drawing."""
_MOST_KEPT = 100


class Work(NamedTuple):
    """A project in one state."""

    project: Project
    state: State

    @property
    def question(self) -> Question:
        return question_of(self.project, self.state.now.setup)

    @property
    def facilities(self) -> tuple[Facility, ...]:
        result = plan_of_step(self.project, self.state, self.state.now)
        return result.facilities if result else ()

    def facility(self, name: str) -> Facility:
        for facility in self.facilities:
            if facility.id == name:
                return facility
        raise InputError(f"the plan has no facility {name!r:.60}")

    def with_plan(self, label: str, plan: Priced | None, colours: dict[str, str] | None = None) -> State:
        now = self.state.now
        earlier = now.plan and now.plan.but(colours=now.plan.colours | (colours or {}))
        stored = plan and saved(self.project, self.question, plan, earlier)
        return self.state.after(Step(label=label, setup=now.setup, plan=stored))

    def with_setup(self, label: str, setup: Setup, edited: FieldPath = (), reallocates: bool = True) -> State:
        """The state with another setup, under which the plan is priced again. It outlasts one that cannot be read."""
        now, before = self.state.now, self.question.error if self.state.now.setup.files else ""
        question, plan = question_of(self.project, setup), now.plan
        gone: list[str] = []
        if plan and question.instance:
            old = self.project.read_plan(plan.file).plan
            left = fitted(question.instance, old)
            if len(left.facilities) < len(old.facilities):
                staying = {one.id for one in left.facilities}
                gone = [name for own, name in names_of(old.facilities).items() if not {own, name} & staying]
            again = priced(question.instance, left, reallocates) if left.facilities else None
            plan = again and saved(self.project, question, again, plan)
        note = f"The plan has lost {in_a_row(gone)}, where no facility may stand now." * bool(gone)
        edited = () if not question.error else now.edited if question.error == before else edited
        return self.state.after(Step(label=label, setup=setup, plan=plan, note=note, edited=edited))

    def with_plan_from(self, file: str) -> State:
        """The state with the plan in one of the project's files: a result, or a table of facilities."""
        instance, folder = self.question.readable(), self.question.reading.folder
        try:
            plan = read_plan(folder / file, instance)
        except InputError as error:
            raise InputError(without_folder(str(error), folder)) from None
        left = fitted(instance, plan)
        if len(left.facilities) < len(plan.facilities) or not left.facilities:
            raise InputError(
                f"{file} is no plan for this question, since not all of its facilities can stand here"
            )
        return self.with_plan(f"show {file}", priced(instance, left, reallocates=False))

    def with_marks(self, label: str, **marks: Any) -> State:
        """A mark that would make a readable instance unreadable is refused."""
        setup = with_marks(self.state.now.setup, **marks)
        if self.question.instance:
            question_of(self.project, setup).readable()
        return self.with_setup(label, setup, reallocates=False)


class Command(Checked):
    def apply(self, work: Work) -> State:
        raise NotImplementedError


class Enter(Command):
    path: Annotated[FieldPath, Field(min_length=1)]
    value: str | bool | None

    def apply(self, work: Work) -> State:
        name = form.label_of(next((key for key in self.path[::-1] if isinstance(key, str)), "")).lower()
        return work.with_setup(
            f"change {name}", form.with_entry(work.question, self.path, self.value), self.path
        )


class Choose(Command):
    """Settles how the files are read."""

    changes: dict[str, str | list[str] | None]

    def apply(self, work: Work) -> State:
        return work.with_setup("change the reading", work.state.now.setup.changed(self.changes))


class Use(Command):
    file: str
    sheet: str | None
    use: str | None

    def apply(self, work: Work) -> State:
        if self.file not in names_in(work.question.reading.folder) or self.use not in (
            None,
            "plan",
            *roles.USES,
        ):
            raise InputError(f"{self.file!r:.60} cannot be used as {self.use!r:.40}")
        if self.use == "plan":
            return work.with_plan_from(self.file)
        setup = roles.with_use(work.question, self.file, self.sheet, self.use)
        return work.with_setup(f"change the use of {self.sheet or self.file}", setup)


class Place(Command):
    """Moves a facility, or adds one, to a point of the map or to a site."""

    facility: str | None = None
    at: Pixel | None = None
    site: str | None = None

    def outcome(self, work: Work, seconds: float = ALLOCATION_SECONDS) -> tuple[Priced, Facility]:
        """The priced plan, and the facility that was placed."""
        question, facilities = work.question, work.facilities
        instance, marks = question.readable(), question.setup.marks
        old = None if self.facility is None else work.facility(self.facility)
        if old and old.site in {*marks.kept, *(one["id"] for one in marks.placed)}:
            raise InputError(f"{old.site} is kept where it is; let it go first")
        held = {one.site for one in facilities if one is not old}
        if self.at is not None:
            new = standing_at(question, projection_of(question), self.at, held | set(marks.barred))
        elif self.site not in instance.sites.index:
            raise InputError(
                f"there is no site {self.site!r:.60}; {suggestion(str(self.site), instance.sites.ids[:1000])}"
            )
        elif self.site in held:
            raise InputError(f"{self.site} is open already")
        else:
            new = Facility("", site=self.site)
        new = (
            replace(new, id=old.id, type=old.type)
            if old
            else replace(new, id=unused_id(instance, facilities))
        )
        placed = [new if one is old else one for one in facilities] if old else [*facilities, new]
        return priced(instance, Plan(tuple(placed)), seconds=seconds), new

    def colours(self, work: Work, new: Facility) -> dict[str, str]:
        """A facility takes its colour along to another site."""
        plan = work.state.now.plan
        if plan is None or self.facility is None:
            return {}
        return {names_of([new])[new.id]: plan.colours[names_of(work.facilities)[self.facility]]}

    def apply(self, work: Work) -> State:
        plan, new = self.outcome(work)
        label = f"move {names_of(work.facilities)[self.facility]}" if self.facility else "add a facility"
        return work.with_plan(label, plan, self.colours(work, new))


class Remove(Command):
    facility: str

    def apply(self, work: Work) -> State:
        name = names_of(work.facilities)[work.facility(self.facility).id]
        left = tuple(one for one in work.facilities if one.id != self.facility)
        return work.with_plan(
            f"remove {name}", priced(work.question.readable(), Plan(left)) if left else None
        )


class Retype(Command):
    facility: str
    type: str | None

    def apply(self, work: Work) -> State:
        old = work.facility(self.facility)
        plan = Plan(
            tuple(replace(one, type=self.type) if one.id == old.id else one for one in work.facilities)
        )
        return work.with_plan("change a type", priced(work.question.readable(), plan))


class Keep(Command):
    """Keeps a facility where it is."""

    facility: str

    def apply(self, work: Work) -> State:
        marks, one = work.state.now.setup.marks, work.facility(self.facility)
        label = f"keep {names_of(work.facilities)[one.id]}"
        if one.site is not None:
            barred = tuple(site for site in marks.barred if site != one.site)
            return work.with_marks(label, kept=tuple(dict.fromkeys([*marks.kept, one.site])), barred=barred)
        axes = {axis: value for axis in ("lat", "lon", "x", "y") if (value := getattr(one, axis)) is not None}
        return work.with_marks(
            label, placed=(*marks.placed, {"id": names_of(work.facilities)[one.id], **axes})
        )


class Bar(Command):
    """Bars a site, or lifts its bar."""

    at: Pixel | None = None
    site: str | None = None

    def apply(self, work: Work) -> State:
        question = work.question
        marks = question.setup.marks
        site = (
            self.site
            if self.at is None
            else standing_at(question, projection_of(question), self.at, set()).site
        )
        if site is None:
            raise InputError("facilities may stand anywhere here, so there is no site to bar; forbid a zone")
        if site in marks.barred:
            return Unmark(kind="barred", position=marks.barred.index(site)).apply(work)
        kept = tuple(one for one in marks.kept if one != site)
        return work.with_marks(f"bar {site}", barred=(*marks.barred, site), kept=kept)


class Forbid(Command):
    corners: Annotated[tuple[Pixel, ...], Field(min_length=3, max_length=1000)]

    def apply(self, work: Work) -> State:
        question = work.question
        marks, sites, projection = question.setup.marks, question.readable().sites, projection_of(question)
        drawn = shapely.Polygon(projection.points(np.array(self.corners)))
        zone = shapely.make_valid(drawn, method="structure", keep_collapsed=False)
        if zone.is_empty:
            raise InputError("the zone has no area; draw at least three corners that are not on one line")
        assert sites.points is not None
        # A site within a zone is dropped, so no limit may name it any longer.
        inside = (
            shapely.intersects(zone, shapely.points(projection.frame.placed(sites.points))) & ~sites.existing
        )
        gone = {sites.ids[site] for site in np.flatnonzero(inside)}
        for site in gone.intersection(marks.kept):
            raise InputError(f"{site} is kept open, and stands in that zone; let it go first")
        barred = tuple(site for site in marks.barred if site not in gone)
        zones = (*marks.zones, shapely.to_wkt(zone, rounding_precision=-1))
        return work.with_marks("forbid a zone", zones=zones, barred=barred)


class Unmark(Command):
    kind: Literal["kept", "barred", "placed", "zones"]
    position: int

    def apply(self, work: Work) -> State:
        own = getattr(work.state.now.setup.marks, self.kind)
        left = tuple(one for k, one in enumerate(own) if k != self.position)
        return work.with_marks("lift a mark", **{self.kind: left})


class Undo(Command):
    def apply(self, work: Work) -> State:
        return work.state.undone()


class Redo(Command):
    def apply(self, work: Work) -> State:
        return work.state.redone()


class Name(Command):
    """Keeps the plan, with its rules, under a name."""

    name: Annotated[str, Field(max_length=80)]

    def apply(self, work: Work) -> State:
        state, name = work.state, " ".join(self.name.split())
        if not (name and work.facilities):
            raise InputError("give the plan a name" if work.facilities else "there is no plan to keep yet")
        if name in state.kept:
            raise InputError(f"a plan is called {name!r} already; choose another name, or delete that one")
        if len(state.kept) >= _MOST_KEPT:
            raise InputError(f"a project keeps at most {_MOST_KEPT} plans; delete one first")
        return state.but(kept=state.kept | {name: state.now})


def kept_step(state: State, name: str) -> Step:
    if name not in state.kept:
        raise InputError(f"no plan is called {name!r:.80}")
    return state.kept[name]


class Open(Command):
    name: str

    def apply(self, work: Work) -> State:
        return work.state.after(kept_step(work.state, self.name).but(label=f"open {self.name}"))


class Delete(Command):
    name: str

    def apply(self, work: Work) -> State:
        return work.state.but(
            kept={name: step for name, step in work.state.kept.items() if name != self.name}
        )


class Adopt(Command):
    """Puts the best plan, or one of its alternatives, on the map."""

    rank: Annotated[int, Field(ge=0)]

    def apply(self, work: Work) -> State:
        setup = work.state.now.setup
        ranked = work.state.found(setup).ranked
        if self.rank >= len(ranked):
            raise InputError("these rules have no such alternative; look for alternatives again")
        label = f"show alternative {self.rank}" if self.rank else "show the best plan"
        return work.state.after(Step(label=label, setup=setup, plan=ranked[self.rank]))


class Allow(Command):
    """Sets how long a solve may take, and how close its proof must be."""

    effort: dict[str, Any]

    def apply(self, work: Work) -> State:
        return work.state.but(
            effort=validated(Effort, work.state.effort.model_dump() | self.effort, "The search")
        )


def command_of(request: Any) -> Command:
    """The command that a request names under `do`, in lower case."""
    kinds = {kind.__name__.lower(): kind for kind in Command.__subclasses__()}
    if not isinstance(request, dict) or str(request.get("do")) not in kinds:
        raise InputError("the request names no command")
    return validated(kinds[request["do"]], {k: v for k, v in request.items() if k != "do"}, request["do"])
