"""The charts of a study."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from locmip.problem.arrays import Floats
from locmip.problem.summary import MEASURES, number
from locmip.report.charts import chart, with_legend
from locmip.report.scene import COLOURS
from locmip.studies.findings import Runs, Trend

_TARGET = 0.01
_PANELS_ACROSS = 3


def study_charts(runs: Runs) -> list[Figure]:
    goal = next(iter(runs.values()))[0][1].goal
    figures = [_boxes(runs, "objective", MEASURES[goal]), _boxes(runs, "last_hit", "Last hit (evaluations)")]
    figures += [_median_convergence(runs), _time_to_target(runs)]
    if any(len(result.diversity) > 1 for own in runs.values() for _, result in own):
        figures.append(_diversity(runs))
    if populations := _typical_populations(runs):
        figures.append(_by_generation(populations, MEASURES[goal]))
    return figures


def _boxes(runs: Runs, measure: str, label: str) -> Figure:
    figure, axes = chart(f"{label} over the runs", label, "")
    figure.set_figheight(max(figure.get_figheight(), 1 + 0.2 * len(runs)))
    samples = [
        [getattr(row, measure) for row, _ in own if row.objective is not None] for own in runs.values()
    ]
    axes.boxplot(samples, tick_labels=list(runs), orientation="horizontal", medianprops={"color": COLOURS[1]})
    axes.invert_yaxis()
    bounds = {row.bound for own in runs.values() for row, _ in own if row.bound is not None}
    if measure == "objective" and bounds:
        axes.axvline(min(bounds), color="black", linestyle="dashed", linewidth=0.8, label="Proven bound")
    return with_legend(figure)


def _median_convergence(runs: Runs) -> Figure:
    figure, axes = chart(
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
    return with_legend(figure)


def _time_to_target(runs: Runs) -> Figure:
    figure, axes = chart(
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
    return with_legend(figure)


def _diversity(runs: Runs) -> Figure:
    figure, axes = chart("Population diversity (mean run)", "Generation", "Genes that differ in a pair")
    for method, own in runs.items():
        series = [result.diversity for _, result in own if result.diversity]
        axes.plot(
            np.mean(list(zip(*series, strict=False)), axis=1) if series else [],
            label=method if series else None,
        )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return with_legend(figure)


def _typical_populations(runs: Runs) -> dict[str, Floats]:
    """For each method that prices several plans in a generation, the generations of its median run."""
    found = {}
    for method, own in runs.items():
        results = sorted((r for _, r in own if len(r.generations) > 1), key=lambda r: r.objective or np.inf)
        if results and any(g.best < g.worst for g in results[len(results) // 2].generations):
            found[method] = np.array(results[len(results) // 2].generations)
    return found


def _by_generation(populations: Mapping[str, Floats], measure: str) -> Figure:
    across = min(_PANELS_ACROSS, len(populations))
    down = -(-len(populations) // across)
    figure = Figure(figsize=(7, max(3.6, 0.9 + 1.6 * down)))
    panels = figure.subplots(down, across, squeeze=False, sharey=True).ravel()
    for axes, (method, generations) in zip(panels, populations.items(), strict=False):
        numbers, *series = generations.T
        for label, values, colour in zip(("Best", "Mean", "Worst"), series, COLOURS, strict=False):
            axes.plot(numbers, values, color=colour, linewidth=0.9, label=label)
        axes.set_title(method, fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    for axes in panels[len(populations) :]:
        axes.remove()
    figure.suptitle("Valid plans by generation, before polish (median run)", fontsize=10)
    figure.supxlabel("Generation", fontsize=9)
    figure.supylabel(measure, fontsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def trend_charts(trend: Trend) -> list[Figure]:
    figures = []
    for measure in trend.measures():
        figure, axes = chart(f"Mean {measure} by {trend.key}", trend.key.capitalize(), measure.capitalize())
        for method, means in trend.means(measure).items():
            axes.plot(trend.steps, np.array(means, dtype=float), "o-", markersize=4, label=method)
        figures.append(with_legend(figure))
    return figures
