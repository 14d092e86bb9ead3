import csv
import itertools
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from matplotlib.text import Text

import locmip
from benchmarks.harness import ROOT
from locmip.report import figures, pictures
from tests.pages import watched

NAMES = ["<script>alert(1)</script>", "=1+1", "$x_1$", "50% & more", r"$\frac{$"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Writes a plan whose customers, sites and instance have awkward names."""
    customers = {"id": NAMES, "x": [0, 1, 9, 10, 5], "y": [0, 3, 0, 3, 9]}
    instance = locmip.Instance(customers, sites="customers", count=4, name=" ".join(NAMES))
    result, folder = locmip.solve(instance), tmp_path_factory.mktemp("out")

    def write(kind):
        locmip.write(instance, result, folder / f"plan.{kind}")
        return folder / f"plan.{kind}"

    write.instance, write.result = instance, result
    return write


@pytest.fixture
def visit(browser):
    """Opens a file in Chromium. The page's `trouble` lists its errors, dialogs and requests."""
    pages = []

    def open_page(path):
        pages.append(watched(browser.new_page(offline=True), path.as_uri().__eq__))
        pages[-1].goto(path.as_uri())
        return pages[-1]

    yield open_page
    for page in pages:
        page.close()


def test_names_stay_text_in_spreadsheets(written):
    cells = [row[0] for row in openpyxl.load_workbook(written("xlsx"))["Assignments"].iter_rows(min_row=2)]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]
    with written("csv").open(newline="") as file:
        assert [row["customer"] for row in csv.DictReader(file)] == [
            name.replace("=", "'=") for name in NAMES
        ]
    for kind in ("csv", "xlsx", "json"):
        assert (
            locmip.evaluate(written.instance, locmip.read_plan(written(kind), written.instance)).plan
            == written.result.plan
        )


def test_names_stay_text_in_pictures_and_latex(written):
    assert set(NAMES) <= {node.text for node in ElementTree.parse(written("svg")).iter()}
    assert written("png").read_bytes().startswith(b"\x89PNG")  # The last name is broken as a formula.
    latex = written("tex").read_text()
    assert all(words in latex for words in (r"\textless{}script\textgreater{}", r"\$x\_1\$", r"50\% \& more"))


def test_geojson_has_the_plan(written):
    kinds = [
        feature["properties"]["kind"] for feature in json.loads(written("geojson").read_text())["features"]
    ]
    assert kinds == ["facility"] * 4 + ["customer"] * 5 + ["assignment"] * 5


def test_a_notebook_shows_escaped_tables(written):
    assert "<table>" in written.result._repr_html_()
    assert "<script>" not in written.result._repr_html_()


def test_the_page_pans_zooms_and_shows_names_as_text(written, visit):
    page = visit(written("html"))
    assert page.inner_text(".verdict") == written.result.verdict()
    assert all(name in page.text_content("details") for name in NAMES)
    dots = page.locator("g[stroke-linecap=round] path").first
    assert dots.evaluate("dots => getComputedStyle(dots).strokeLinecap") == "round"
    pin = page.locator(".pin path").first.bounding_box()
    page.mouse.move(pin["x"] + pin["width"] / 2, pin["y"] + pin["height"] / 2)
    assert page.inner_text("#tip").startswith(written.result.facilities[0].site)
    views = [page.get_attribute("#map", "viewBox")]
    page.mouse.down()
    page.mouse.move(pin["x"] + 60, pin["y"])
    page.mouse.up()
    views.append(page.get_attribute("#map", "viewBox"))
    page.click("#in")
    views.append(page.get_attribute("#map", "viewBox"))
    page.click("#reset")
    assert (len(set(views)), page.get_attribute("#map", "viewBox"), page.trouble) == (3, views[0], [])


def test_a_page_for_twenty_thousand_customers(visit, tmp_path):
    instance = locmip.Instance(
        dict(zip("xy", np.random.default_rng(0).normal(size=(2, 20_000)), strict=True)), count=6
    )
    locmip.write(instance, locmip.solve(instance, gap=1), tmp_path / "plan.html")
    page = visit(tmp_path / "plan.html")
    assert (page.locator(".pin").count(), page.trouble) == (6, [])


def test_the_study_report(written, visit, tmp_path):
    methods = [{"method": "ea", "name": name, "params": {"population": 6}} for name in NAMES]
    locmip.compare(written.instance, methods, runs=2, iterations=3, out=tmp_path, threads=1)
    page = visit(tmp_path / "report.html")
    assert (page.locator(".charts > svg").count(), page.trouble) == (6, [])
    assert all(name in page.inner_text("table") for name in NAMES)


@pytest.mark.parametrize("kind", ["json", "html", "csv", "xlsx", "png", "geojson", "tex"])
def test_a_result_without_a_plan_is_written_too(four, tmp_path, kind):
    instance = four(capacity=1)
    locmip.write(instance, locmip.solve(instance), tmp_path / f"none.{kind}")
    assert (tmp_path / f"none.{kind}").stat().st_size > 0


def test_a_result_reads_back_whole(ioannina, ioannina_result, tmp_path):
    locmip.write(ioannina, ioannina_result, tmp_path / "plan.json")
    assert locmip.read_result(tmp_path / "plan.json") == ioannina_result


def test_files_stored_in_format_1_open_whole(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "stored/format-1", tmp_path / "stored")
    instance, result = locmip.read(stored / "instance.toml"), locmip.read_result(stored / "result.json")
    written = json.loads((stored / "result.json").read_text())
    assert {key: result.to_dict()[key] for key in written} == written
    assert locmip.evaluate(instance, result.plan).objective == pytest.approx(result.objective)
    progress = []
    locmip.compare(stored / "study.toml", out=stored / "study", progress=lambda *news: progress.append(news))
    assert progress == [("Bounds", 1, 1), ("Runs", 2, 2)]


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """Writes the page of a plan in degrees."""

    def write(lat, lon, tiles=None):
        customers = {"id": NAMES[: len(lat)], "lat": lat, "lon": lon, "demand": range(1, len(lat) + 1)}
        instance = locmip.Instance(customers, sites="customers", count=2, max_distance=900)
        path = tmp_path_factory.mktemp("map") / "plan.html"
        locmip.write(instance, locmip.solve(instance), path, tiles)
        return path

    return write


GREEK = {"lat": [40.64, 40.5, 37.98, 38.25, 35.33], "lon": [22.93, 21.7, 23.73, 21.73, 25.13]}


def test_a_click_on_a_facility_picks_out_its_customers(mapped, visit):
    page = visit(mapped(**GREEK))
    page.locator(".pin path").first.click(force=True)
    assert all(
        words in page.inner_text("#panel")
        for words in ("own costs", "customers, load", "mean distance", " km")
    )
    faded = page.eval_on_selector_all(".faded", "marks => marks.map(mark => mark.dataset.facility)")
    assert set(faded) == {"1"}
    page.click("#map", position={"x": 5, "y": 150})
    assert (page.locator(".faded").count(), page.inner_text("#panel"), page.trouble) == (0, "", [])


def test_zooming_brings_smaller_towns_and_a_shorter_scale(mapped, visit):
    page = visit(mapped(**GREEK))
    before = set(page.locator("#towns text").all_text_contents()), page.inner_text("#scale")
    for _ in range(3):
        page.click("#in")
    assert set(page.locator("#towns text").all_text_contents()) - before[0]
    assert int(page.inner_text("#scale").split()[0]) < int(before[1].split()[0])
    assert ("GeoNames" in page.inner_text("#credit"), page.trouble) == (True, [])


def test_a_map_across_the_antimeridian(mapped, visit):
    page = visit(mapped(lat=[-18.14, -17.6, -21.14, -13.83], lon=[178.44, 177.45, -175.2, -171.77]))
    land, frame = page.locator("#land").bounding_box(), page.locator("#map").bounding_box()
    assert (
        land["x"]
        < frame["x"] + frame["width"] / 3
        < frame["x"] + 2 * frame["width"] / 3
        < land["x"] + land["width"]
    )
    assert {"Nasinu", "Suva", "Nadi", "Lautoka", "Labasa"} & set(
        page.locator("#towns text").all_text_contents()
    )
    assert page.trouble == []


def test_tiles_come_only_from_the_users_server(mapped, visit):
    page = visit(mapped(**GREEK, tiles="http://tiles.invalid/{z}/{x}/{y}.png"))
    addresses = page.eval_on_selector_all(
        "#tiles image", "tiles => tiles.map(tile => tile.getAttribute('href'))"
    )
    level = int(addresses[0].split("/")[3])
    athens = (
        int((23.73 + 180) / 360 * 2**level),
        int((1 - np.arcsinh(np.tan(np.radians(37.98))) / np.pi) / 2 * 2**level),
    )
    assert "http://tiles.invalid/{}/{}/{}.png".format(level, *athens) in addresses
    with pytest.raises(locmip.InputError, match="web address"):
        mapped(**GREEK, tiles="javascript:{z}{x}{y}")


def test_the_tables_sort_and_the_page_fits_a_phone(mapped, visit):
    page = visit(mapped(**GREEK))
    table = page.locator("table", has_text="Latitude")
    for expected in (sorted, lambda loads: sorted(loads, reverse=True)):
        table.get_by_text("Load").click()
        loads = [float(text) for text in table.locator("td:nth-last-child(2)").all_text_contents()]
        assert loads == expected(loads)
    assert "900 km" in page.locator("table", has_text="Asked for").inner_text()
    assert "Handling" not in page.inner_text("body")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def _assert_apart(boxes):
    """`boxes` are pairs of a label's text and its left, low, right and high edges."""
    assert len({text for text, _ in boxes}) == len(boxes) > 0
    for (one, a), (other, b) in itertools.combinations(boxes, 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1], (one, other)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("germany", {"service": "0.9:100"}), ("greece", {"count": 20}), ("ioannina", {}), ("warehouses", {})],
)
def test_no_label_covers_another_or_repeats_it(name, keys, visit, tmp_path):
    instance = locmip.read(ROOT / "instances" / name, **keys)
    result = locmip.solve(instance, gap=0.1)
    with figures.styled():
        figure = pictures.result_picture(instance, result)
        figure.draw_without_rendering()
        labels = [(text.get_text(), Text.get_window_extent(text).extents) for text in figure.axes[0].texts]
    _assert_apart(labels)
    assert {facility.site or facility.id for facility in result.facilities} <= {text for text, _ in labels}
    locmip.write(instance, result, tmp_path / "plan.html")
    script = """texts => texts.map(text => [text.textContent, text.getBoundingClientRect()])
        .filter(([, box]) => box.width).map(([text, box]) => [text, [box.left, box.top, box.right, box.bottom]])"""
    _assert_apart(visit(tmp_path / "plan.html").eval_on_selector_all("#map text", script))


def test_the_two_maps_of_a_check_move_apart_and_show_names_as_text(written, visit, tmp_path):
    instance = written.instance.replace(count=2)
    locmip.write(instance, locmip.check(instance, {"site": NAMES[:2]}), tmp_path / "check.html")
    page = visit(tmp_path / "check.html")
    before = page.get_attribute("#map", "viewBox")
    page.click("#in-2")
    assert page.get_attribute("#map", "viewBox") == before != page.get_attribute("#map-2", "viewBox")
    assert NAMES[0] in page.locator("table", has_text="Load today").inner_text()
    assert (page.locator("#map-2 .closed").count() > 0, page.trouble) == (True, [])


def test_the_pages_of_prices_and_alternatives_show_names_as_text(written, visit, tmp_path):
    instance = written.instance.replace(count=2)
    for answer in (locmip.explain(instance, NAMES), locmip.solve(instance, alternatives=9)):
        locmip.write(instance, answer, tmp_path / "page.html")
        page = visit(tmp_path / "page.html")
        assert (all(name in page.inner_text("body") for name in NAMES), page.trouble) == (True, [])
