"""The commands: each reads its input, calls the library, and shows the answer."""

import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

import locmip
from locmip.cli.delivery import check_outputs, check_tiles, deliver
from locmip.cli.help import SOLVE_EXAMPLES, Command, GroupedCommand
from locmip.cli.options import InstanceFlags, SolveFlags, count_range, flag, pairs, with_flag_groups
from locmip.cli.terminal import attended

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="An instance file, a table, a workbook or a benchmark file.")
]
Count = Annotated[int | None, flag("Open exactly this many facilities.", "N", "-p", "--count")]
Method = Annotated[str, flag("A name from `locmip methods`. Default auto.", "NAME")]
Within = Annotated[float | None, flag("Report the share of demand within this distance.", "DISTANCE")]
Json = Annotated[bool, flag("Print the answer as JSON, and nothing else.", None, "--json")]
Outputs = Annotated[
    list[Path] | None,
    flag("Write .json, .html, .xlsx, .csv, .geojson, .tex, .png, .svg or .pdf. Repeatable.", "PATH"),
]
Reports = Annotated[
    list[Path] | None, flag("Write .json, .html, .xlsx, .csv, .tex, .png, .svg or .pdf. Repeatable.", "PATH")
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"locmip {locmip.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """How many facilities, where, whom each serves, and how far at most that is from the best possible."""


@app.command(cls=GroupedCommand, epilog=SOLVE_EXAMPLES)
@with_flag_groups
def solve(
    input: Input,
    reading: InstanceFlags,
    solving: SolveFlags,
    count: Count = None,
    method: Method = "auto",
    start: Annotated[str | None, flag("A plan to start from, or the word 'grid'.", "PLAN")] = None,
    bound: Annotated[bool, flag("With --no-bound, a heuristic skips the bound.")] = True,
    alternatives: Annotated[int, flag("Also find this many next-best plans.", "N")] = 0,
    differ: Annotated[
        int, flag("Each drops this many facilities of every plan before it. Default 1.", "K")
    ] = 1,
    apart: Annotated[float | None, flag("A facility counts as kept if one is this near.", "DISTANCE")] = None,
    within: Within = None,
    as_json: Json = False,
    out: Outputs = None,
    tiles: Annotated[
        str | None, flag("For the page: your tile server, with {z}, {x} and {y}.", "URL")
    ] = None,
    verbose: Annotated[bool, flag("Show which routes the solve takes.", None, "--verbose")] = False,
) -> None:
    """Find a plan, and prove how good it is."""
    with attended() as terminal:
        instance = reading.read(input, count)
        instance.require_solvable()
        check_outputs(instance, out, locmip.Result, [start] if start else [])
        if tiles is not None:
            check_tiles(instance, tiles, out)
        terminal.tell(instance.notices)
        with terminal.watching() as progress, terminal.showing_routes(verbose):
            arguments: dict[str, Any] = solving.arguments() | {
                "start": start,
                "bound": bound,
                "within": within,
                "alternatives": alternatives,
                "differ": differ,
                "apart": apart,
            }
            result = locmip.solve(instance, method, progress=progress, stop=terminal.stop, **arguments)
            terminal.hold()
        terminal.tell(result.notices)
        deliver(terminal, instance, result, as_json, out, tiles)
        raise terminal.exit(result.status)


@app.command(cls=GroupedCommand)
@with_flag_groups
def check(
    input: Input,
    reading: InstanceFlags,
    solving: SolveFlags,
    plan: Annotated[
        Path | None, typer.Argument(metavar="[PLAN]", help="A result, or a table of facilities.")
    ] = None,
    count: Count = None,
    assignments: Annotated[Path | None, flag("A table of customer and facility.", "FILE")] = None,
    best: Annotated[bool, flag("With --no-best, the plan is not compared with the best one.")] = True,
    save: Annotated[
        Path | None, flag("Write the flags and the reading to an instance file.", "FILE.toml")
    ] = None,
    within: Within = None,
    as_json: Json = False,
    out: Reports = None,
) -> None:
    """Check an instance; or price a plan, list the rules it breaks, and say what the best plan saves."""
    with attended() as terminal:
        instance = reading.read(input, count)
        terminal.tell(instance.notices)
        if plan is None and assignments:
            raise locmip.InputError(
                "--assignments belongs to a plan; give its facilities too: check INPUT PLAN"
            )
        if plan is None and out:
            raise locmip.InputError("--out sets a plan beside the best one; give it too: check INPUT PLAN")
        others = [str(path) for path in (plan, assignments) if path]
        if save:
            from locmip.formats.saving import save_instance

            terminal.tell([*save_instance(instance, save, others), f"wrote {save}"])
        if plan is None:
            from locmip.solving.inspection import inspection

            answer: Any = inspection(instance)
            broken = answer.obstacle
        else:
            from locmip.choosing.check import Check
            from locmip.solving.caveats import dwarfing_distances

            check_outputs(instance, out, Check, others)
            with terminal.watching() as progress:
                arguments: dict[str, Any] = solving.arguments() | {
                    "within": within,
                    "progress": progress,
                    "stop": terminal.stop,
                }
                answer = locmip.check(instance, plan, assignments=assignments, best=best, **arguments)
                terminal.hold()
            broken = answer.evaluation.violations
            terminal.tell(dwarfing_distances(instance, answer.evaluation.plan))
        deliver(terminal, instance, answer, as_json, out)
        raise terminal.exit("infeasible" if broken else "feasible")


@app.command(cls=GroupedCommand)
@with_flag_groups
def explain(
    input: Input,
    reading: InstanceFlags,
    count: Count = None,
    site: Annotated[
        list[str] | None, flag("Also price forcing this site open, and shut. Repeatable.", "ID")
    ] = None,
    start: Annotated[str | None, flag("A plan to start from.", "PLAN")] = None,
    time_limit: Annotated[
        float, flag("Wall time for all the solves together. Default 60.", "SECONDS")
    ] = 60.0,
    gap: Annotated[float, flag("How wide a range may stay, as a share. Default 1e-4.", "GAP")] = 1e-4,
    seed: Annotated[int, flag("Default 0.", "N")] = 0,
    solver: Annotated[str | None, flag("The MILP solver: cbc, cp-sat or highs.", "NAME")] = None,
    threads: Annotated[int | None, flag("Default: all cores.", "N")] = None,
    within: Within = None,
    as_json: Json = False,
    out: Reports = None,
) -> None:
    """Show what each rule costs, or which rules conflict."""
    with attended() as terminal:
        from locmip.choosing.explanation import Explanation

        instance = reading.read(input, count)
        check_outputs(instance, out, Explanation, [start] if start else [])
        terminal.tell(instance.notices)
        options = {"time_limit": time_limit, "gap": gap, "seed": seed, "solver": solver, "threads": threads}
        with terminal.watching() as progress:
            answer = locmip.explain(
                instance,
                site or (),
                start=start,
                progress=progress,
                stop=terminal.stop,
                within=within,
                **options,
            )
            terminal.hold()
        terminal.tell(answer.notices)
        deliver(terminal, instance, answer, as_json, out)
        raise terminal.exit(answer.result.status)


@app.command(cls=GroupedCommand)
@with_flag_groups
def sweep(
    input: Input,
    reading: InstanceFlags,
    solving: SolveFlags,
    counts: Annotated[
        str | None, flag("The counts of facilities, such as 1..10 or 2,4,8.", "RANGE", "-p", "--count")
    ] = None,
    vary: Annotated[
        list[str] | None, flag("Such as fixed_cost=100,200 or demand=COLUMN,COLUMN. Repeatable.", "KEY=A,B")
    ] = None,
    scheduler: Annotated[
        str | None, flag("Run scenarios on the Dask cluster at this address.", "ADDRESS")
    ] = None,
    method: Method = "auto",
    within: Within = None,
    as_json: Json = False,
    out: Outputs = None,
) -> None:
    """Show cost, bound and service for each number of facilities, or for each scenario."""
    with attended() as terminal:
        if counts is None and not vary:
            raise locmip.InputError(
                "sweep needs -p, such as -p 1..10, or --vary, such as --vary capacity=80,100"
            )
        wanted = None if counts is None else count_range(counts)
        values = {
            key: [part.strip() for part in text.split(",")] for key, text in pairs(vary, "--vary").items()
        }
        if "demand" in values:
            reading.column = [*(reading.column or ()), f"demand={values['demand'][0]}"]
        instance = reading.read(input)
        from locmip.studies.series import Series

        check_outputs(instance, out, Series, [])
        terminal.tell(instance.notices)
        # Finished scenarios wait beside the first output until all are done.
        keep = out[0].with_name(f"{out[0].name}.locmip-scenarios") if out and vary else None
        with terminal.watching() as progress:
            options = {"within": within, "progress": progress, "stop": terminal.stop} | solving.arguments()
            answer = locmip.sweep(
                instance, wanted, method, vary=values, scheduler=scheduler, keep=keep, **options
            )
            terminal.hold()
        terminal.tell(notice for result in answer.results for notice in result.notices)
        deliver(terminal, instance, answer, as_json, out)
        if keep and not terminal.stop.is_set():
            shutil.rmtree(keep, ignore_errors=True)
        raise terminal.exit(*(result.status for result in answer.results))


@app.command(cls=Command)
@with_flag_groups
def compare(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Instances, or one study file.")],
    reading: InstanceFlags,
    solving: SolveFlags,
    out: Annotated[Path, flag("The folder for the runs and the report. The same command resumes.", "DIR")],
    methods: Annotated[str | None, flag("Such as ga,pso,grasp.", "NAMES")] = None,
    runs: Annotated[int | None, flag("Seeds for each method and instance. Default 25.", "N")] = None,
    count: Count = None,
    scheduler: Annotated[str | None, flag("Run on the Dask cluster at this address.", "ADDRESS")] = None,
    baseline: Annotated[
        bool | None, flag("Show random restarts beside the methods. Default: where polish is on.")
    ] = None,
    warm_start: Annotated[
        bool,
        flag(
            "Solve the grid exactly, then run each heuristic cold and from that plan.", None, "--warm-start"
        ),
    ] = False,
    quick: Annotated[
        bool, flag("The study's short form: fewer runs, on a smaller budget.", None, "--quick")
    ] = False,
) -> None:
    """Compare methods over many seeds, with statistics and a report."""
    with attended() as terminal:
        from locmip.studies.design import is_study_file

        if len(inputs) == 1 and is_study_file(inputs[0]):
            if reading.overrides() or count:
                raise locmip.InputError("with a study file, set the keys of its instances in that file")
            source: Any = inputs[0]
        elif not (methods or warm_start):
            raise locmip.InputError(
                "compare needs --methods, such as --methods ga,pso; --warm-start; or a study file"
            )
        else:
            source = [reading.read(path, count) for path in inputs]
            terminal.tell(notice for instance in source for notice in instance.notices)
        names = [name.strip() for name in methods.split(",")] if methods else None
        with terminal.counting() as progress:
            answer = locmip.compare(
                source,
                names,
                out=out,
                runs=runs,
                scheduler=scheduler,
                progress=progress,
                baseline=baseline,
                warm_start=warm_start or None,
                quick=quick,
                **solving.arguments(),
            )
        terminal.show(answer)
        terminal.tell([*answer.notices, f"wrote {out / 'report.html'}"])


@app.command(cls=Command)
@with_flag_groups
def export(
    input: Input,
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The .lp or .mps file to write.")],
    reading: InstanceFlags,
    count: Count = None,
    grid: Annotated[int | None, flag("N x N sites under free siting. Default 10.", "N")] = None,
) -> None:
    """Write the MILP for another solver."""
    with attended() as terminal:
        instance = reading.read(input, count)
        locmip.export(instance, model, grid)
        terminal.tell([*instance.notices, f"wrote {model}"])


@app.command(cls=GroupedCommand)
@with_flag_groups
def matrix(
    input: Input,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .csv or .xlsx file to write.")],
    reading: InstanceFlags,
) -> None:
    """Write the distances from each site to each customer."""
    with attended() as terminal:
        from locmip.solving.matrix import write_matrix

        instance = reading.read(input)
        terminal.tell(instance.notices)
        write_matrix(instance, file)
        terminal.tell([f"wrote {file}"])


@app.command("app", cls=Command)
def open_app(
    input: Annotated[
        Path | None, typer.Argument(metavar="[INPUT]", help="An instance file, a table or a workbook.")
    ] = None,
    folder: Annotated[Path | None, flag("Where the work is saved. Default ~/locmip-projects.", "DIR")] = None,
    port: Annotated[int, flag("Default: any that is free.", "N")] = 0,
    browser: Annotated[bool, flag("With --no-browser, the address is only printed.")] = True,
) -> None:
    """Work in the browser: drop a spreadsheet, solve, and drag facilities on the map."""
    with attended() as terminal:
        from locmip.app.launch import run_app

        run_app(input, folder or Path.home() / "locmip-projects", port, browser, terminal.show)


@app.command(cls=Command)
def example(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="ioannina, greece, germany, helsinki, workbook, points, warehouses, centres or sparse.",
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    seed: Annotated[int | None, flag("Draw a fresh synthetic instance.", "N")] = None,
    size: Annotated[int | None, flag("The number of customers to draw.", "N")] = None,
    density: Annotated[float | None, flag("For 'sparse': the share of pairs that exist.", "SHARE")] = None,
) -> None:
    """Write a ready-to-run example into a folder."""
    with attended() as terminal:
        path = locmip.example(name, folder, seed=seed, size=size, density=density)
        terminal.show(str(path))
        terminal.tell([f"Next: locmip solve {path}"])


@app.command(cls=Command)
def methods(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the methods and their parameters."""
    with attended() as terminal:
        from locmip.solving.registry import METHODS, described

        terminal.show("\n\n".join(described(one) for one in ([name] if name else METHODS)))
