"""Questions on real road networks, and their distances beside a peer's."""

import ast
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import locmip
from benchmarks.everyday import largest_places
from benchmarks.harness import DATA, solved, suite, table, usage
from locmip.problem.summary import percent


def along_the_roads(path: Path, count: int, scatter: float) -> dict[str, np.ndarray]:
    """Seeded places, each about `scatter` degrees from a point of the main network for cars."""
    from locmip.formats.files import Reading
    from locmip.formats.roads import lines, osm, profiles

    streets = osm.read_osm(Reading().content(path), str(path), profiles.PROFILES["car"])
    points, rng = (
        streets.points[np.unique(streets.ends[lines.in_main_part(streets)])],
        np.random.default_rng(0),
    )
    lon, lat = (rng.choice(points, count) + scatter * rng.normal(size=(count, 2))).T
    return {"lon": lon, "lat": lat, "demand": rng.integers(1, 100, count)}


def write_lines(path: Path, points: np.ndarray, ends: np.ndarray, km: np.ndarray) -> Path:
    features = [
        {
            "type": "Feature",
            "properties": {"km": length},
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for line, length in zip(points[ends].tolist(), km.tolist(), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def world_highways(folder: Path) -> tuple[Path, dict[str, np.ndarray]]:
    """scgraph-data keeps them as Python literals, which are parsed and not run."""
    text = (files("scgraph_data") / "world_highways.py").read_text()
    stated = dict(line.split("=", 1) for line in text.splitlines() if line.startswith(("graph=", "nodes=")))
    arcs = [
        (tail, head, km)
        for tail, own in enumerate(stated["graph"].strip()[2:-2].split("}, {"))
        for head, km in ast.literal_eval(f"{{{own}}}").items()
        if tail < head
    ]
    points, (tail, head, km) = np.array(json.loads(stated["nodes"]))[:, ::-1], np.transpose(arcs)
    ends = np.column_stack([tail, head]).astype(int)
    graph = scipy.sparse.csr_array((np.ones(len(ends)), ends.T), (len(points),) * 2)
    part = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    rng = np.random.default_rng(0)
    lon, lat = rng.choice(points[part == np.bincount(part).argmax()], 2000, replace=False).T
    customers = {"lon": lon, "lat": lat, "demand": rng.integers(1, 100, 2000)}
    return write_lines(folder / "highways.geojson", points, ends, km), customers


def street_grid(folder: Path, side: int = 710) -> tuple[Path, dict[str, np.ndarray]]:
    """Blocks of 111 m at the equator, whose streets are up to half as long again."""
    rng, number = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    points = np.column_stack(np.divmod(number.ravel(), side)) / 1000
    pairs = ((number[:-1], number[1:]), (number[:, :-1], number[:, 1:]))
    ends = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    lon, lat = rng.uniform(0, (side - 1) / 1000, (2, 2000))
    customers = {"lon": lon, "lat": lat, "demand": rng.integers(1, 100, 2000)}
    return write_lines(
        folder / "grid.geojson", points, ends, 0.112 * rng.uniform(1, 1.5, len(ends))
    ), customers


def _row(name: str, path: Path, customers: Any, count: int, gap: float) -> list[str]:
    keys = {"roads": path, "count": count, "columns": {} if path.suffix == ".pbf" else {"roads.length": "km"}}
    with usage() as first:
        locmip.Instance(customers, **keys)
    with usage() as second:
        instance = locmip.Instance(customers, **keys)
    case = solved(name, instance, gap=gap, time_limit=120)
    sizes = (len(instance.roads.junctions), len(instance.customers), count)
    seconds = (f"{part.seconds:.1f}" for part in (first, second, case))
    return [
        name,
        *map("{:,}".format, sizes),
        percent(case.result.gap),
        *seconds,
        f"{max(first.megabytes, case.megabytes):.0f}",
    ]


@suite("At any junction")
def roads() -> Iterator[str]:
    """The least cost by distance. The first two stop at `--gap 0.001`, and the others at 0.01. The freeways have
    the largest places of the United States; the other customers are seeded, and the grid is synthetic. Reading
    is timed with an empty cache, and again with the network in it."""
    with tempfile.TemporaryDirectory() as name:
        folder, pbf = Path(name), DATA / "roads/liechtenstein.osm.pbf"
        os.environ["LOCMIP_CACHE"] = name
        locmip.solve(
            locmip.Instance(along_the_roads(pbf, 2000, 1e-3), roads=pbf, count=3, profile="foot"), gap=0.1
        )
        rows = [
            _row("Liechtenstein", pbf, along_the_roads(pbf, 5000, 1e-3), 5, 1e-3),
            _row("US freeways", DATA / "roads/us-freeways.geojson.gz", largest_places("US", 2000), 10, 1e-3),
            _row("World highways", *world_highways(folder), 20, 1e-2),
            _row("Street grid", *street_grid(folder), 20, 1e-2),
        ]
    header = (
        "Network",
        "Junctions",
        "Customers",
        "Facilities",
        "Proven gap",
        "Read s",
        "Again s",
        "Solve s",
        "MB",
    )
    yield table(header, rows)


def beside_osrm(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seeded pairs of points, our metres for each, and OSRM's with its two straight ways."""
    places = along_the_roads(path, 400, 0.0)
    pairs = np.column_stack([places["lon"], places["lat"]]).reshape(200, 2, 2)
    program = [
        os.environ.get("LOCMIP_OSRM_PYTHON", sys.executable),
        Path(__file__).with_name("osrm_routes.py"),
    ]
    theirs = subprocess.check_output(program, input=json.dumps([str(path), pairs.tolist()]), text=True)
    instance, names = (
        locmip.Instance(places, sites="customers", roads=path, unit="m"),
        np.arange(1, 401).astype(str),
    )
    plan = locmip.Plan(
        tuple(locmip.Facility(name, site=name) for name in names[::2]),
        tuple(map(locmip.Assignment, names[1::2], names[::2])),
    )
    ours = [trip.distance for trip in locmip.evaluate(instance, plan).plan.assignments]
    return pairs, np.array(ours), np.array(json.loads(theirs))


@suite("Distances beside OSRM")
def osrm() -> Iterator[str]:
    """Trips by car between 200 seeded pairs of points on the main network, against OSRM's car profile weighted by
    distance. It needs osrm-bindings, in the Python that `LOCMIP_OSRM_PYTHON` names if this one is older than 3.12."""
    rows = []
    for name in ("Liechtenstein", "Andorra"):
        _, ours, theirs = beside_osrm(DATA / f"roads/{name.lower()}.osm.pbf")
        error = ours / theirs.sum(axis=1) - 1
        within = np.count_nonzero(np.abs(error) <= 0.03)
        rows.append(
            [name, within, f"{np.median(np.abs(error)):.2%}", f"{error.min():+.1%}", f"{error.max():+.1%}"]
        )
    yield table(("Extract", "Pairs within 3%", "Median difference", "Most under", "Most over"), rows)
