"""The projects in one folder, and the one solve that may run. Every change of a project goes through here."""

import contextlib
import shutil
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from locmip.app import roles, uploads
from locmip.app.commands import Command, Place, Work
from locmip.app.jobs import Job, Worker, with_answer, with_unfinished
from locmip.app.messages import Ended, Failed, Kind, Task
from locmip.app.plans import PREVIEW_SECONDS, colours_of, plan_of_step
from locmip.app.project import Project, names_in
from locmip.app.question import differs_only_by_unused
from locmip.app.state import Setup, State
from locmip.app.views import plan_view, project_view
from locmip.formats.examples import example
from locmip.problem import maxima
from locmip.problem.errors import InputError
from locmip.problem.result import Result


class Stale(InputError):
    """A request was made for a state that the project has left since."""


class Desk:
    def __init__(self, home: Path) -> None:
        self.home = home.absolute()
        self.solver = Worker()
        self._changing = threading.RLock()
        self._job: Job | None = None
        self._outcomes: dict[str, str] = {}
        """By project, what there is to say about its last solve, until the next change."""

    def projects(self) -> list[dict[str, Any]]:
        found = []
        for project in Project.all_in(self.home):
            name = project.name
            with contextlib.suppress(InputError):  # Opening it says what is wrong.
                name = project.state().name
            changed = time.strftime("%Y-%m-%d %H:%M", time.localtime(project.changed_at))
            found.append({"id": project.name, "name": name, "changed": changed})
        return found

    def work(self, name: str) -> Work:
        project = Project.named(self.home, name)
        return Work(project, project.state())

    def _job_of(self, name: str) -> Job | None:
        job = self._job
        return job if job and job.project.name == name else None

    def look(self, name: str, revision: int, layer: int) -> dict[str, Any]:
        """What a page that has this revision, and this layer of a running solve, has yet to see."""
        job = self._job_of(name)
        if job is None and Project.named(self.home, name).unfinished():
            self._recover(name)
        work = self.work(name)
        return {
            "project": project_view(work) if work.state.revision != revision else None,
            "job": job and job.view(layer),
            "outcome": self._outcomes.get(name, ""),
        }

    @contextlib.contextmanager
    def _editing(self, name: str, revision: int) -> Iterator[Work]:
        with self._changing:
            work = self.work(name)
            if self._job_of(name):
                raise Stale("A solve is running; stop it first.")
            if work.state.revision != revision:
                raise Stale(
                    "The project was changed in another tab, so that was not done. This is how it stands now."
                )
            self._outcomes.pop(name, None)
            yield work

    def do(self, name: str, revision: int, command: Command) -> None:
        with self._editing(name, revision) as work:
            work.project.save(command.apply(work))

    def preview(self, name: str, command: Place) -> dict[str, Any]:
        """The plan as it would be after a move. Nothing is saved."""
        work = self.work(name)
        plan, new = command.outcome(work, PREVIEW_SECONDS)
        earlier = work.state.now.plan
        earlier = earlier and earlier.but(colours=earlier.colours | command.colours(work, new))
        colours = colours_of(work.question.readable(), plan.result.facilities, earlier)
        return plan_view(work, plan, colours, len(plan.violations))

    def start(self, arrived: Path, first: Setup | None = None, origin: tuple[str, str] | None = None) -> str:
        """Makes a project of the files in a folder, which it takes over."""
        names = names_in(arrived)
        if not names:
            raise InputError("no file has arrived")
        setup = first or roles.with_new_files(Setup(), {}, arrived, names)
        title = Path(setup.input or names[0]).name.split(".")[0]
        with self._changing:
            project = Project.new(
                self.home, Path(origin[0]).parent.name if origin and title == "instance" else title
            )
            work = Work(project, State(origin=origin))
            try:
                state = work.with_setup("start", setup.but(files=project.add_files(arrived, 0)))
                instance = Work(project, state).question.instance
                if "plan.json" in names:  # The app's own folder has come back.
                    with contextlib.suppress(InputError):
                        state = Work(project, state).with_plan_from("plan.json").but(undo=())
                project.save(state.but(name=instance.name if instance and instance.name else title))
            except BaseException:
                shutil.rmtree(project.folder, ignore_errors=True)
                raise
        return project.name

    def add_files(self, name: str, revision: int, arrived: Path) -> None:
        """A file takes the place of any that has its name."""
        with self._editing(name, revision) as work:
            names, setup = names_in(arrived), work.state.now.setup
            maxima.UPLOADS.check(len({*names, *names_in(work.project.files(setup.files))}), "the project")
            setup = setup.but(files=work.project.add_files(arrived, setup.files))
            setup = roles.with_new_files(setup, work.question.stated, work.project.files(setup.files), names)
            state = work.with_setup("add files", setup)
            if differs_only_by_unused(Work(work.project, state).question, work.question, names):
                found = state.found(work.state.now.setup)
                state = state.with_findings(setup, bound=found.bound, caveat=found.caveat, best=found.best)
            work.project.save(state)
            if work.state.now.setup.input not in (None, setup.input):
                self._outcomes[name] = f"The rules are now those of {setup.input}; Undo brings yours back."

    def start_example(self, name: str) -> str:
        with uploads.arrivals(self.home) as folder:
            path = example(name, folder)
            return self.start(folder, Setup(input=path.name), origin=(f"{name}/{path.name}", ""))

    def open_input(self, path: Path) -> str:
        """The project of an input on disk. One that was opened before goes on, with the files as they are now."""
        path = (path / "instance.toml" if path.is_dir() else path).resolve()
        with uploads.arrivals(self.home) as folder:
            first = Setup(input=path.name, copies=uploads.copy_input(path, folder))
            origin = (str(path), uploads.digest_of(folder))
            for project in Project.all_in(self.home):
                with contextlib.suppress(InputError):
                    work = Work(project, project.state())
                    if work.state.origin and work.state.origin[0] == origin[0]:
                        break
            else:
                return self.start(folder, first, origin)
            if work.state.origin != origin:
                setup = work.state.now.setup.but(copies=first.copies)
                setup = setup.but(files=project.add_files(folder, setup.files))
                project.save(work.with_setup("read the changed files", setup).but(origin=origin))
            return project.name

    def solve(self, name: str, revision: int, kind: Kind, alternatives: int) -> None:
        with self._editing(name, revision) as work:
            if self._job:
                raise InputError("another project is being solved; wait for it, or stop it there")
            instance, state = work.question.readable(), work.state
            instance.require_solvable()
            shown = plan_of_step(work.project, state, state.now)
            task = Task(
                kind,
                instance,
                state.effort,
                shown.plan if shown else None,
                alternatives * (kind == "alternatives"),
            )
            self.solver.start()
            self._job = Job(work.project, work.question, task, self.solver)
            threading.Thread(target=self._attend, args=(self._job,), daemon=True).start()

    def stop(self, name: str) -> None:
        if job := self._job_of(name):
            job.stop()

    def _attend(self, job: Job) -> None:
        name = job.project.name
        try:
            self._outcomes[name] = self._finish(job, job.run())
        except Exception as error:  # Nobody else would tell the user.
            self._outcomes[name] = f"The solve failed: {error}."
        finally:
            if not job.is_over:
                self.solver.kill()
            self._job = None

    def _finish(self, job: Job, report: Ended | Failed) -> str:
        """Saves what the job has found, and returns what there is to say about it."""
        with self._changing:
            if isinstance(report, Failed):
                cause = "Stopped" if job.is_stopping else report.cause
                has_plan = self._recover(job.project.name)
                return f"{cause}. " + (
                    "The best plan so far is kept." if has_plan else "Nothing has changed."
                )
            answer = report.answer
            job.project.save(with_answer(self.work(job.project.name), job.question, answer))
            job.project.note_unfinished(None)
        if (
            isinstance(answer, Result)
            and job.task.alternatives > len(answer.alternatives)
            and answer.facilities
        ):
            return f"{len(answer.alternatives)} of the {job.task.alternatives} alternatives were found."
        return "Stopped. The best plan so far is kept." if answer.interrupted else ""

    def _recover(self, name: str) -> bool:
        with self._changing:
            work = self.work(name)
            job = self._job_of(name)
            if (job and not job.is_over) or not (unfinished := work.project.unfinished()):
                return False
            work.project.save(with_unfinished(work, unfinished))
            work.project.note_unfinished(None)
            self._outcomes[name] = "A solve was cut short. The best plan so far is kept."
            return True
