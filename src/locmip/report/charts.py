"""Charts of convergence, of studies and of sweeps."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from locmip.problem.instance import InstanceData
from locmip.problem.result import Result
from locmip.problem.summary import MEASURES, number
from locmip.report.scene import COLOURS
from locmip.studies.series import Series
from locmip.studies.statistics import Row

_MOST_TICKS = 20

Runs = Mapping[str, Sequence[tuple[Row, Result]]]
_TARGET = 0.01


def _chart(title: str, across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 3.6))
    axes = figure.subplots()
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.set_prop_cycle(color=[*COLOURS, *colormaps["tab20b"](np.arange(0, 20, 2))])
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside right center")
    return figure


def convergence(result: Result) -> Figure:
    figure, axes = _chart("Convergence", "Seconds", MEASURES[result.goal])
    seconds = [*(point.seconds for point in result.trace), result.seconds]
    costs = np.array([*(point.objective for point in result.trace), result.objective], dtype=float)
    bounds = np.array([*(point.bound or None for point in result.trace), result.bound], dtype=float)
    axes.step(seconds, costs, where="post", label="Best plan")
    axes.step(seconds, bounds, where="post", label="Proven bound")
    if result.objective:
        # The first bounds and plans are far off, and would flatten the part that matters.
        span = max(0.03, 3 * (result.gap or 0)) * result.objective
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, result.objective - span), min(high, result.objective + span))
    axes.set_xlim(left=0)
    return _with_legend(figure)


def demand_by_distance(instance: InstanceData, result: Result) -> Figure:
    across = f"Distance, {instance.unit}" if instance.unit else "Distance"
    figure, axes = _chart("Demand served within a distance", across, "Share of all demand")
    customers, trips = (
        instance.customers,
        sorted((a for a in result.assignments if a.role == "primary"), key=lambda a: a.distance),
    )
    served = np.cumsum([0.0, *(a.share * customers.demand[customers.index[a.customer]] for a in trips)])
    axes.step([0.0, *(a.distance for a in trips)], served / (customers.demand.sum() or 1.0), where="post")
    axes.set(xlim=(0, None), ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color="#e6e8ec")
    return figure


def study_charts(runs: Runs) -> list[Figure]:
    goal = next(iter(runs.values()))[0][1].goal
    figures = [_boxes(runs, "objective", MEASURES[goal]), _boxes(runs, "last_hit", "Last hit (evaluations)")]
    figures += [_median_convergence(runs), _time_to_target(runs)]
    if any(result.diversity for own in runs.values() for _, result in own):
        figures.append(_diversity(runs))
    return figures


def _boxes(runs: Runs, measure: str, label: str) -> Figure:
    figure, axes = _chart(f"{label} over the runs", label, "")
    samples = [
        [getattr(row, measure) for row, _ in own if row.objective is not None] for own in runs.values()
    ]
    axes.boxplot(samples, tick_labels=list(runs), orientation="horizontal", medianprops={"color": COLOURS[1]})
    axes.invert_yaxis()
    bounds = {row.bound for own in runs.values() for row, _ in own if row.bound is not None}
    if measure == "objective" and bounds:
        axes.axvline(min(bounds), color="black", linestyle="dashed", linewidth=0.8, label="Proven bound")
    return _with_legend(figure)


def _median_convergence(runs: Runs) -> Figure:
    figure, axes = _chart(
        "Convergence against the bound (median run)", "Evaluations", "Gap to the proven bound"
    )
    for method, own in runs.items():
        marks, gaps = np.geomspace(1, max(2, *(row.evaluations for row, _ in own)), 150), []
        for row, result in own:
            found = [
                (p.evaluations, 1 - (row.bound or 0) / p.objective if p.objective else 0)
                for p in result.trace
                if p.objective is not None
            ]
            at, gap = np.array([(-1, np.inf), *found]).T
            gaps.append(gap[np.searchsorted(at, marks * (1 + 1e-9), side="right") - 1])
        axes.step(marks, np.maximum(np.median(gaps, axis=0), 1e-6), where="post", label=method)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=1e-6)
    shown = np.concatenate([line.get_ydata() for line in axes.lines])
    axes.set_ylim(shown.min(initial=0.02) / 2, 1.2)
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(lambda value, _: number(value))
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    return _with_legend(figure)


def _time_to_target(runs: Runs) -> Figure:
    figure, axes = _chart(
        f"Time to come within {_TARGET:.0%} of the best known plan", "Seconds", "Share of runs"
    )
    end = max(row.seconds for own in runs.values() for row, _ in own)
    for method, own in runs.items():
        hits = [
            [
                p.seconds
                for p in result.trace
                if p.objective is not None and p.objective <= (row.best_known or 0) * (1 + _TARGET)
            ]
            for row, result in own
        ]
        times = sorted(found[0] for found in hits if found)
        axes.step(
            [0, *times, end],
            np.append(np.arange(len(times) + 1), len(times)) / len(own),
            where="post",
            label=method,
        )
    axes.set_ylim(-0.03, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure)


def _diversity(runs: Runs) -> Figure:
    figure, axes = _chart("Population diversity (mean run)", "Generation", "Genes that differ in a pair")
    for method, own in runs.items():
        series = [result.diversity for _, result in own if result.diversity]
        axes.plot(
            np.mean(list(zip(*series, strict=False)), axis=1) if series else [],
            label=method if series else None,
        )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure)


def sweep_figure(sweep: Series) -> Figure:
    figure, records = Figure(figsize=(9, 3.6)), sweep.records()
    costs, service = figure.subplots(1, 2)

    def column(name: str) -> np.ndarray:
        return np.array([record[name] for record in records], dtype=float)

    settings = sweep.settings()
    is_by_count = list(settings[0]) == ["p"]
    across, style = (
        ([own["p"] for own in settings], "o-") if is_by_count else (list(range(len(settings))), "o")
    )
    costs.plot(across, column("objective"), style, color=COLOURS[0], label="Best plan")
    costs.plot(across, column("bound"), "_", markersize=14, color=COLOURS[1], label="Proven bound")
    costs.set_ylabel(MEASURES[sweep.results[0].goal])
    costs.legend()
    service.plot(across, column("within_share"), style, color=COLOURS[2])
    service.set(ylabel=f"Demand within {sweep.within()}", ylim=(0, 1.03))
    service.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (costs, service):
        if is_by_count:
            axes.set_xlabel("Facilities")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            shown = slice(None, None, 1 + len(across) // _MOST_TICKS)
            labels = [label[:40] for label in sweep.labels()[shown]]
            axes.set_xticks(across[shown], labels, rotation=30, ha="right", fontsize=7)
    return figure
