"""A plan as a still map."""

import textwrap

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from locmip.problem.instance import InstanceData
from locmip.problem.result import Result
from locmip.report.scene import UNSERVED, ZONE, scene_of

_LABELS = 60
"""Names are shown for up to this many customers, and facilities."""


def map_figure(instance: InstanceData, result: Result) -> Figure:
    scene = scene_of(instance, result)
    west, south, east, north = scene.box
    shape = np.clip((north - south) * scene.stretch / (east - west), 0.3, 1.25)
    figure = Figure(figsize=(8, 7.2 * shape + 1.4))
    axes, colours, many = figure.subplots(), np.array(scene.colours), len(scene.customers) > 5000

    if scene.zones:
        zones = Path.make_compound_path(*(Path(ring, closed=True) for ring in scene.zones))
        axes.add_patch(
            PathPatch(zones, facecolor=ZONE, edgecolor="#7fa9c9", linewidth=0.6, label="Forbidden zone")
        )
    axes.add_collection(LineCollection(scene.outline, colors="#b5b9c0", linewidths=0.6, linestyles="dashed"))
    for role, style in enumerate(("solid", "dotted")):
        customer, facility, _ = scene.links[scene.links[:, 2] == role].T
        lines = np.stack([scene.customers[customer], scene.facilities[facility]], axis=1)
        alpha = np.clip(12 / len(scene.customers) ** 0.65, 0.02, 0.5)
        drawn = LineCollection(
            list(lines), colors=colours[facility], linewidths=0.6, linestyles=style, alpha=alpha
        )
        axes.add_collection(drawn).set_rasterized(many)
    if not instance.free_siting and len(scene.sites) <= 300:
        axes.scatter(
            scene.sites[:, 0],
            scene.sites[:, 1],
            s=22,
            marker="s",
            facecolors="none",
            edgecolors="#70757d",
            linewidths=0.6,
            label="Site",
        )
    axes.scatter(
        scene.customers[:, 0],
        scene.customers[:, 1],
        s=scene.sizes**2,
        c=colours[scene.home],
        alpha=0.75,
        linewidths=0,
        zorder=3,
        rasterized=many,
    )
    axes.scatter([], [], s=30, color=scene.colours[0], linewidths=0, label="Customer, sized by demand")
    if result.unserved:
        axes.scatter([], [], s=30, color=UNSERVED, linewidths=0, label="Unserved")
    size = np.clip(700 / max(1, len(scene.facilities)) ** 0.6, 10, 110)
    axes.scatter(
        scene.facilities[:, 0],
        scene.facilities[:, 1],
        s=size,
        marker="D",
        c=colours[:-1],
        edgecolors="black",
        linewidths=0.9,
        zorder=5,
        label="Facility",
    )

    for name, point in zip(
        instance.customers.ids, scene.customers if len(scene.customers) <= _LABELS else (), strict=False
    ):
        axes.annotate(name, point, (5, 3), textcoords="offset points", fontsize=6, color="#555a62")
    plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    for opened, point in zip(
        result.facilities, scene.facilities if len(scene.facilities) <= _LABELS else (), strict=False
    ):
        axes.annotate(
            opened.site or opened.id,
            point,
            (8, -11),
            textcoords="offset points",
            weight="bold",
            fontsize=8,
            bbox=plate,
            zorder=6,
        )

    across, up = ("Longitude", "Latitude") if instance.geographic else ("x", "y")
    axes.set(xlim=(west, east), ylim=(south, north), aspect=scene.stretch, xlabel=across, ylabel=up)
    if instance.geographic and east > 180:
        axes.xaxis.set_major_formatter(lambda lon, _: f"{(lon + 180) % 360 - 180:g}")
    figure.suptitle(instance.name, weight="bold")
    axes.set_title(textwrap.fill(result.verdict(), 100), fontsize=9)
    figure.legend(loc="outside lower center", ncols=5)
    return figure
