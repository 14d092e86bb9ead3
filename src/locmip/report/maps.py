"""Plans as still maps, one alone or several side by side."""

import math
import textwrap
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from locmip.atlas.towns import Town
from locmip.problem.arrays import Floats
from locmip.problem.instance import InstanceData
from locmip.problem.result import Result
from locmip.problem.summary import number
from locmip.report.backdrop import (
    BORDER,
    COAST,
    LAND,
    SEA,
    TOWN,
    backdrop_of,
    credit_of,
    round_length,
    unnamed,
)
from locmip.report.labels import HALO, Labeller, Style
from locmip.report.scene import CLOSED, MOST_LABELS, MOST_SITES, SUPPLY, UNSERVED, ZONE, Scene, scenes_of

_TOWNS, _TRIED_TOWNS = 28, 150
"""A map of full size names so many towns, and tries so many for that."""
_WIDTHS = (8.0, 5.6, 4.0)
"""The inches for each map, where one, two or three stand in a row."""
_INK = "#1d2129"


def map_figure(
    instance: InstanceData, plans: Sequence[tuple[str, Result]], title: str, caption: str
) -> Figure:
    """A map for each plan under its own heading, if it has one, with a title and a caption above them all."""
    scenes = scenes_of(instance, [result for _, result in plans])
    west, south, east, north = scenes[0].frame.box
    shape = np.clip((north - south) * scenes[0].frame.stretch / (east - west), 0.3, 1.25)
    across = 2 if len(plans) == 4 else min(len(plans), len(_WIDTHS))
    rows, width = math.ceil(len(plans) / across), _WIDTHS[across - 1]
    lines = [line for part in caption.split("\n") for line in textwrap.wrap(part, int(13 * width * across))]
    top = 0.45 + 0.17 * len(lines)
    height = rows * (0.92 * width * shape + 0.4 * (len(plans) > 1)) + top + 0.6
    figure = Figure(figsize=(width * across, height))
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - top / height))
    figure.text(0.5, 1 - 0.1 / height, title, ha="center", va="top", weight="bold", size=11)
    figure.text(0.5, 1 - 0.38 / height, "\n".join(lines), ha="center", va="top", size=9)

    panels, towns = [figure.add_subplot(rows, across, k + 1) for k in range(len(plans))], []
    for axes, scene, (heading, result) in zip(panels, scenes, plans, strict=True):
        towns = _draw_backdrop(axes, instance, scene) if instance.geographic else []
        _draw_plan(axes, instance, scene, result, width / _WIDTHS[0])
        axes.set_title(heading, fontsize=9, weight="bold")
    entries = {
        name: mark for axes in panels for mark, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=int(width * across / 1.9)
    )
    for mark, name in zip(legend.legend_handles, entries, strict=True):
        if name == "Facility":
            mark.set_sizes([45])  # type: ignore[union-attr]

    # Labels are set in points, so the maps must have their final size first.
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine("none")
    for axes, scene in zip(panels, scenes, strict=True):
        axes.apply_aspect()
        _draw_labels(axes, instance, scene, towns, width / _WIDTHS[0])
    return figure


def _draw_plan(axes: Axes, instance: InstanceData, scene: Scene, result: Result, scale: float) -> None:
    """`scale` is the map's size, as a share of that of a map which stands alone."""
    colours = np.array(scene.colours)
    if scene.zones:
        zones = Path.make_compound_path(*(Path(ring, closed=True) for ring in scene.zones))
        axes.add_patch(
            PathPatch(zones, facecolor=ZONE, edgecolor="#7fa9c9", linewidth=0.6, label="Forbidden zone")
        )
    axes.add_collection(LineCollection(scene.outline, colors="#b5b9c0", linewidths=0.6, linestyles="dashed"))
    for facility, lines in scene.roads.items():
        axes.add_collection(LineCollection(lines, colors=colours[facility], linewidths=0.6, alpha=0.6))
    if not instance.free_siting and len(scene.sites) <= MOST_SITES:
        outline = {"facecolors": "none", "edgecolors": "#70757d", "linewidths": 0.6}
        x, y = scene.sites.T
        axes.scatter(x, y, s=22 * scale, marker="s", label="Site", **outline)  # type: ignore[arg-type]
    _draw_customers(axes, scene, bool(result.unserved), scale)
    axes.scatter(
        scene.facilities[:, 0],
        scene.facilities[:, 1],
        s=_pin_area(scene, scale),
        marker="D",
        c=colours[:-1],
        edgecolors="black",
        linewidths=0.9,
        zorder=5,
        label="Facility",
    )
    if len(scene.closed):
        x, y = scene.closed.T
        axes.scatter(
            x,
            y,
            s=90 * scale,
            marker="X",
            c=CLOSED,
            edgecolors="white",
            linewidths=0.8,
            zorder=5,
            label="Closed" if len(result.closed) == len(scene.closed) else "Not kept",
        )
    for ends in scene.moves:
        hollow: dict[str, Any] = {
            "marker": "D",
            "markevery": [0],
            "markerfacecolor": "white",
            "markersize": 5,
        }
        axes.plot(
            *ends.T, color=_INK, linewidth=0.9, linestyle="dashed", zorder=4.7, label="Moved from", **hollow
        )
    if len(scene.suppliers):
        _draw_supplies(axes, scene, scale)

    west, south, east, north = scene.frame.box
    axes.set(xlim=(west, east), ylim=(south, north), aspect=scene.frame.stretch)
    if not instance.geographic:
        unit = f", {instance.unit}" if instance.unit not in ("", "min") and instance.matrix is None else ""
        axes.set(xlabel="x" + unit, ylabel="y" + unit)
    if credit := credit_of(instance):
        size = 6 if scale > 0.6 else 5
        axes.text(
            0.985,
            0.005,
            credit,
            transform=axes.transAxes,
            ha="right",
            va="bottom",
            fontsize=size,
            path_effects=HALO,
            zorder=6,
            in_layout=False,
        )


def _pin_area(scene: Scene, scale: float) -> float:
    return scale * float(np.clip(700 / max(1, len(scene.facilities)) ** 0.6, 10, 110))


def _draw_customers(axes: Axes, scene: Scene, has_unserved: bool, scale: float) -> None:
    colours, many = np.array(scene.colours), len(scene.customers) > 5000
    for role, style in enumerate(("solid", "dotted")):
        customer, facility, _ = scene.links[scene.links[:, 2] == role].T
        spokes = np.stack([scene.customers[customer], scene.facilities[facility]], axis=1)
        alpha = np.clip(12 / len(scene.customers) ** 0.65, 0.02, 0.5)
        drawn = LineCollection(
            list(spokes), colors=colours[facility], linewidths=0.6, linestyles=style, alpha=alpha
        )
        axes.add_collection(drawn).set_rasterized(many)
    x, y = scene.customers.T
    sizes = scale * scene.sizes**2
    axes.scatter(x, y, s=sizes, c=colours[scene.home], alpha=0.75, linewidths=0, zorder=3, rasterized=many)
    axes.scatter([], [], s=30, color=scene.colours[0], linewidths=0, label="Customer, sized by demand")
    if has_unserved:
        axes.scatter([], [], s=30, color=UNSERVED, linewidths=0, label="Unserved")


def _draw_supplies(axes: Axes, scene: Scene, scale: float) -> None:
    for supplier, facility, width in scene.supplies:
        ends = np.transpose([scene.suppliers[supplier], scene.facilities[facility]])
        axes.plot(*ends, color=SUPPLY, linewidth=0.75 * width, alpha=0.7, zorder=4.5)
    x, y = scene.suppliers.T
    axes.scatter(x, y, s=110 * scale, marker="^", c=SUPPLY, edgecolors="white", zorder=4.8, label="Supplier")
    for amount, width in scene.supply_key:
        axes.plot(
            [], [], color=SUPPLY, linewidth=0.75 * width, alpha=0.7, label=f"Supply of {number(amount)}"
        )


def _draw_labels(axes: Axes, instance: InstanceData, scene: Scene, towns: list[Town], scale: float) -> None:
    labeller = Labeller(axes)
    labeller.keep_bottom_clear(24 if instance.geographic else 9 * bool(credit_of(instance)))
    radius = 0.7 * math.sqrt(_pin_area(scene, scale))
    for points in (scene.facilities, scene.closed, scene.suppliers):
        labeller.keep_clear(points, radius)
    has_few = len(scene.customers) <= MOST_LABELS
    if has_few:
        labeller.spare(scene.customers, math.sqrt(scale) * scene.sizes[:, None] / 2)
    size, gaps = 8 if scale > 0.6 else 7, (radius + 0.1, radius + 9, radius + 20, radius + 34)
    kinds = [
        (scene.facility_names, scene.facilities, Style(size, _INK, "bold", gaps)),
        (scene.closed_names, scene.closed, Style(size, CLOSED, gaps=gaps)),
        (
            instance.suppliers.ids if len(scene.suppliers) and instance.suppliers else (),
            scene.suppliers,
            Style(size, _INK, gaps=gaps),
        ),
    ]
    named: list[tuple[str, Floats]] = []
    for names, points, style in kinds:
        if len(points) <= MOST_LABELS:
            labeller.add_all(names, points, style)
            named += zip(names, points, strict=True)
    if has_few:
        said = {(name, *point) for name, point in named}
        for name, point in zip(instance.customers.ids, scene.customers, strict=True):
            if (name, *point) not in said and labeller.add(
                name, point, Style(6.5, "#3d424a", gaps=(1.0, 5.0, 12.0))
            ):
                named.append((name, point))
    style, written = (
        Style(
            7 if scale > 0.6 and not has_few else 6,
            TOWN,
            directions=((0, 1), (0, -1), (1, 0), (-1, 0)),
            is_backdrop=True,
        ),
        set[str](),
    )
    for name, x, y in islice(unnamed(towns, named), _TRIED_TOWNS):
        if name not in written and len(written) < _TOWNS * scale**1.5:
            # A town under a facility is worth naming from a little farther.
            beside = style._replace(gaps=(radius + 0.1,))
            if labeller.add(name, np.array([x, y]), style) or (
                len(written) < 8 and labeller.add(name, np.array([x, y]), beside)
            ):
                written.add(name)


def _draw_backdrop(axes: Axes, instance: InstanceData, scene: Scene) -> list[Town]:
    """Draws the land, the borders and the scale, and returns the towns that may be named."""
    west, south, east, north = scene.frame.box.tolist()
    size = max(east - west, (north - south) * scene.frame.stretch)
    world = backdrop_of(
        (west - size / 100, south - size / 100, east + size / 100, north + size / 100), bool(scene.roads)
    )
    axes.set(facecolor=SEA, xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color="#d9dce1")
    if world.land:
        land = Path.make_compound_path(*(Path(ring, closed=True) for ring in world.land))
        axes.add_artist(PathPatch(land, facecolor=LAND, edgecolor=COAST, linewidth=0.5, zorder=0))
    for lines, width in ((world.states, 0.3), (world.borders, 0.7)):
        axes.add_collection(LineCollection(lines, colors=BORDER, linewidths=width, zorder=0.5))

    per_degree = np.radians(instance.radius) / scene.frame.stretch
    span = round_length(0.18 * (east - west) * per_degree)
    corner = offset_copy(axes.transAxes, axes.figure, 8, 12, "points")  # type: ignore[arg-type]
    axes.plot(
        [0, span / per_degree / (east - west)], [0, 0], color=_INK, linewidth=1.5, zorder=6, transform=corner
    )
    text = f"{span:,g} {instance.straight_unit}"
    axes.annotate(text, (8, 15), xycoords="axes points", fontsize=7, path_effects=HALO, zorder=6)
    return world.towns
