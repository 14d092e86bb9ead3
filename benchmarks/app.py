"""The app, timed in a browser."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.everyday import largest_places
from benchmarks.harness import places_of, suite, table
from locmip.formats.sheets import csv_text

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_COUNT, _DROPS = 10, 7
_TIME_NEXT_DROP = """() => { window.dropped = new Promise(done => addEventListener("pointerup", () => {
  const start = performance.now(), spinner = () => document.querySelector(".spinner");
  const wait = () => requestAnimationFrame(spinner() ? wait : () => done((performance.now() - start) / 1000));
  setTimeout(wait);
}, {once: true, capture: true})); }"""
"""The spinner goes when the new plan is in the page, and the frame after that one has shown it."""
_TIME_FRAMES = """() => { window.frames_at = [];
  const note = time => { frames_at.push(time); requestAnimationFrame(note); };
  requestAnimationFrame(note); }"""


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)


def _open_solved(
    page: Any, address: str, folder: Path, places: dict[str, np.ndarray], slack: float | None
) -> None:
    demand = np.minimum(places["demand"], places["demand"].sum() // (3 * _COUNT))
    rows = zip(places["lat"].tolist(), places["lon"].tolist(), demand.tolist(), strict=True)
    (folder / "places.csv").write_text(csv_text([("lat", "lon", "demand"), *rows]))
    page.goto(address)
    page.locator("#start input[type=file]").set_input_files(folder / "places.csv")
    page.get_by_role("tab", name="Rules").click()
    page.get_by_text("The search", exact=True).click()
    entries = {"Number of facilities": _COUNT, "Gap, in percent": 5}
    entries |= {"Capacity of a facility": round(slack * demand.sum() / _COUNT)} if slack else {}
    for label, value in entries.items():
        page.get_by_label(label).fill(str(value))
        page.keyboard.press("Enter")
    page.locator("#go").click()
    page.locator("#verdict").get_by_text("Open 10").wait_for()


def _drop_seconds(page: Any, number: int) -> float:
    pin = page.locator(".pin").nth(number).bounding_box()
    x, y = pin["x"] + pin["width"] / 2, pin["y"] + pin["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    for step in range(1, 16):
        page.mouse.move(x + 2 * step, y + step)
        page.wait_for_timeout(20)
    page.evaluate(_TIME_NEXT_DROP)
    page.mouse.up()
    return page.evaluate("dropped")


def _frame_milliseconds(page: Any) -> np.ndarray:
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + 20, box["y"] + box["height"] - 60
    page.mouse.move(x, y)
    page.mouse.down()
    page.evaluate(_TIME_FRAMES)
    page.mouse.move(x + 400, y - 200, steps=120)
    frames = np.diff(page.evaluate("frames_at"))
    page.mouse.up()
    return frames


@suite("The app")
def app() -> Iterator[str]:
    """Chromium without a graphics card shares the two cores with the app, in a window of 1366 by 768. Ten facilities
    stand anywhere among the largest places of the United States, or among 100,000 places of the world. Seven of them
    are dragged in turn, and a drop is timed from the release to the frame that shows the new, saved plan. The
    capacity is 1.15 times the mean load. A frame at 60 a second takes 17 ms."""
    from locmip.app.desk import Desk
    from locmip.app.launch import serving

    world = {name: column[:: len(column) // 100_000][:100_000] for name, column in places_of(None).items()}
    cases = [(largest_places("US", size), slack) for slack in (None, 1.15) for size in (2000, 20_000)]
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Desk(Path(folder, "projects"))) as address,
        chromium() as browser,
    ):
        for places, slack in [*cases, (world, None)]:
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.set_default_timeout(200_000)
            _open_solved(page, address, Path(folder), places, slack)
            drops = [_drop_seconds(page, number) for number in range(_DROPS)]
            frames = _frame_milliseconds(page)
            figures = [
                f"{np.median(drops):.2f}",
                f"{max(drops):.2f}",
                *(f"{ms:.0f}" for ms in np.quantile(frames, [0.5, 0.95])),
            ]
            rows.append([f"{len(places['lat']):,}", "yes" if slack else "no", *figures])
            page.close()
    header = (
        "Customers",
        "Capacities",
        "Median drop, s",
        "Slowest drop, s",
        "Median frame of a pan, ms",
        "95th percentile, ms",
    )
    yield table(header, rows)
