"""Runs a study: the bounds, the grid plans to start from, the methods and their baseline."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from locmip.formats.instances import Instance
from locmip.problem.result import Result, relative_gap, settled
from locmip.solving.registry import BASELINE
from locmip.solving.solve import Options, checked_method
from locmip.studies.comparison import Comparison
from locmip.studies.design import Design, Setting
from locmip.studies.findings import Entrant
from locmip.studies.statistics import Row
from locmip.studies.store import Store, Task, fingerprint
from locmip.studies.workers import finished

Progress = Callable[[str, int, int], None]
"""Hears what is being done, how many of those are finished, and how many there are."""
_GRID = Setting(method="exact", name="exact (start)")


class _Entry(NamedTuple):
    """One run of the study."""

    case: str
    entrant: Entrant
    seed: int
    task: Task


class _Study:
    def __init__(
        self, design: Design, folder: Path | None, workers: int, scheduler: str | None, progress: Progress
    ) -> None:
        self.design, self.store = design, Store(folder)
        self.workers, self.scheduler, self.progress = workers, scheduler, progress
        self.instances = {id(i): i for case in design.cases.values() for i in case.by_seed.values()}
        self.prints = {key: fingerprint(instance) for key, instance in self.instances.items()}
        self.bound_task = cache(self._bound_task)

    def complete(self, what: str, tasks: Iterable[Task]) -> None:
        """Afterwards the store has a result for each task."""
        distinct = {task.filename: task for task in tasks}
        waiting = [task for task in distinct.values() if self.store.get(task) is None]
        if distinct:
            self.progress(what, len(distinct) - len(waiting), len(distinct))
        with closing(finished(waiting, self.workers, self.scheduler)) as results:
            for done, (task, result) in enumerate(results, len(distinct) - len(waiting) + 1):
                self.store.put(task, result)
                self.progress(what, done, len(distinct))

    def has(self, tasks: Iterable[Task]) -> bool:
        return all(self.store.get(task) is not None for task in tasks)

    def result(self, task: Task) -> Result:
        result = self.store.get(task)
        assert result is not None
        return result

    def _bound_task(self, key: int, count: int | None) -> Task:
        design, instance = self.design, self.instances[key]
        is_alone = len(self.instances) == 1 and not design.same_count
        options = Options(
            time_limit=design.bound_time_limit,
            gap=design.options.gap / 2,
            threads=self.workers if is_alone else 1,
        )
        if count:
            return Task(counted := instance.replace(count=count), fingerprint(counted), "auto", {}, options)
        return Task(instance, self.prints[key], "auto", {}, options)

    def grid_task(self, instance: Instance) -> Task:
        options = self.design.options.model_copy(
            update={"time_limit": self.design.bound_time_limit, "evaluations": None, "iterations": None}
        )
        return Task(instance, self.prints[id(instance)], "exact", {}, options)

    def run_task(self, instance: Instance, setting: Setting, seed: int) -> Task:
        options, proved = self.design.options_for(setting, seed), 0.0
        # A counted run must not stop at a bound, because a bound depends on the time that it was given.
        if not (options.evaluations or options.iterations or self.design.same_count):
            proved = self.result(self.bound_task(id(instance), None)).bound or 0.0
        params = checked_method(instance, setting.method, setting.params, options)[2]
        return Task(instance, self.prints[id(instance)], setting.method, params, options, proved)

    def entries(self, name: str) -> list[_Entry]:
        """The runs on one instance: the grid, each method cold and then warm, and last the baselines."""
        design, instances = self.design, self.design.cases[name].by_seed
        entries, baselines = [], dict[str, Setting]()
        if design.warm_start:
            first_seeds = {id(instance): seed for seed, instance in reversed(list(instances.items()))}
            grid = Entrant(_GRID.name, _GRID.family)
            entries += [
                _Entry(name, grid, s, self.grid_task(instances[s])) for s in sorted(first_seeds.values())
            ]
        for setting in design.settings_for(name):
            tasks = {seed: self.run_task(instance, setting, seed) for seed, instance in instances.items()}
            is_polished = bool(tasks[design.seeds[0]].params.get("polish"))
            rival = self._baseline_of(setting, is_polished, name)
            baselines |= {rival.name: rival} if rival and rival not in design.settings else {}
            entrant = Entrant(setting.name, setting.family, is_polished, rival.name if rival else None)
            entries += [_Entry(name, entrant, seed, task) for seed, task in tasks.items()]
            if design.warm_start and setting.is_heuristic:
                warm = entrant._replace(name=f"{setting.name} (warm)", baseline=None, cold=setting.name)
                entries += [_Entry(name, warm, seed, self._warmed(task)) for seed, task in tasks.items()]
        for setting in baselines.values():
            entrant = Entrant(setting.name, BASELINE, setting.params["polish"])
            for seed, instance in instances.items():
                task = replace(self.run_task(instance, setting, seed), is_baseline=True)
                entries.append(_Entry(name, entrant, seed, task))
        return entries

    def _warmed(self, task: Task) -> Task:
        grid = self.result(self.grid_task(task.instance))
        return replace(task, start=grid.plan if grid.facilities else None)

    def _baseline_of(self, setting: Setting, is_polished: bool, name: str) -> Setting | None:
        """Random restarts with the same polish and budget: the study's own if it has them."""
        design = self.design
        is_wanted = is_polished if design.baseline is None else design.baseline
        if not (is_wanted and setting.is_heuristic) or setting.method == BASELINE:
            return None
        others = design.settings_for(name)
        for other in others:
            if other.method == BASELINE and other.budget == setting.budget:
                task = self.run_task(design.cases[name].by_seed[design.seeds[0]], other, design.seeds[0])
                if task.params["polish"] == is_polished:
                    return other
        label = BASELINE + " unpolished" * (not is_polished) + f" x{setting.budget:g}" * (setting.budget != 1)
        while label in (other.name for other in others):
            label += " (baseline)"
        return Setting(method=BASELINE, name=label, params={"polish": is_polished}, budget=setting.budget)

    def measured(self, entries: Sequence[_Entry]) -> list[tuple[Row, Result]]:
        """Each run against the bound of its instance, and the best plan that anybody found there."""
        results, references = [self.result(entry.task) for entry in entries], []
        for entry, result in zip(entries, results, strict=True):
            count = len(result.facilities) if self.design.same_count else None
            references.append(self.bound_task(id(entry.task.instance), count or None))
        if self.design.same_count:
            self.complete("Bounds", references)
        found: dict[str, list[float | None]] = {t.filename: [self.result(t).objective] for t in references}
        for task, result in zip(references, results, strict=True):
            found[task.filename].append(result.objective)
        best = {key: min((v for v in own if v is not None), default=None) for key, own in found.items()}
        pairs = []
        for entry, task, result in zip(entries, references, results, strict=True):
            r = _with_bound(result, self.result(task), self.design.options.gap)
            figures = (r.status, r.objective, r.bound, r.gap, r.seconds, r.evaluations, r.last_hit)
            row = Row(
                entry.case, entry.entrant.name, entry.seed, *figures, len(r.facilities), best[task.filename]
            )
            pairs.append((row, r))
        return pairs


def run_study(
    design: Design, folder: Path | None, workers: int, scheduler: str | None, progress: Progress
) -> Comparison:
    study = _Study(design, folder, workers, scheduler, progress)
    if not design.same_count:
        study.complete("Bounds", [study.bound_task(key, None) for key in study.instances])
    if design.warm_start:
        study.complete("Grids", map(study.grid_task, study.instances.values()))
    entries = [entry for name in design.cases for entry in study.entries(name)]
    runs = [entry.task for entry in entries if not entry.task.is_baseline]
    baseline, notices = [entry.task for entry in entries if entry.task.is_baseline], []
    # Opening a study that was finished without a baseline starts no work.
    if baseline and design.baseline is None and study.has(runs) and not study.store.expects_baseline:
        entries, baseline = [entry for entry in entries if not entry.task.is_baseline], []
        notices.append("this study was finished without random restarts beside it; --baseline adds them")
    if baseline:
        study.store.expect_baseline()
    study.complete("Runs", runs)
    study.complete("Baseline", baseline)

    pairs = study.measured(entries)
    asked = [pair for pair, entry in zip(pairs, entries, strict=True) if not entry.task.is_baseline]
    # What reading says of each further fresh draw would only repeat what it says of the first.
    firsts = [case.by_seed[design.seeds[0]] for case in design.cases.values()]
    repeats = {n for i in study.instances.values() for n in i.notices} - {
        n for i in firsts for n in i.notices
    }
    notices += dict.fromkeys(n for _, result in asked for n in result.notices if n not in repeats)
    if unused := study.store.unused():
        notices.append(
            f"{unused:,} runs in {folder} are from other settings or data; they are kept, and not used"
        )
    return Comparison(
        name=design.name,
        runs=tuple(row for row, _ in asked),
        results=tuple(result for _, result in asked),
        gap=design.options.gap,
        notices=tuple(notices),
        baseline=tuple(pair for pair, entry in zip(pairs, entries, strict=True) if entry.task.is_baseline),
        entrants={entry.entrant.name: entry.entrant for entry in entries},
        stated={name: case.keys for name, case in design.cases.items()},
    )


def _with_bound(result: Result, reference: Result, gap: float) -> Result:
    if reference.status == "infeasible" and result.objective is None:
        return replace(result, status="infeasible", reason=reference.reason)
    bound = max(reference.bound or 0.0, result.bound or 0.0)
    if result.objective is None:
        return replace(result, bound=bound)
    bound = settled(result.objective, bound)
    left = relative_gap(result.objective, bound)
    return replace(result, bound=bound, gap=left, status="optimal" if left <= gap else "feasible")
