"""The app as a planner uses it. No test may cause an error in the page, or a request to anywhere else."""

import contextlib
import re
from pathlib import Path

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from benchmarks.harness import ROOT
from tests.pages import watched
from tests.processes import gone, wait_for

PATIENCE = 90_000
"""In milliseconds: a solve may have to compile its kernels."""
HOSTILE = "<img src=//planner.example/x onerror=alert(1)>"


@pytest.fixture
def visit(browser):
    pages = []
    expect.set_options(timeout=PATIENCE)

    def open_page(address):
        origin = "/".join(address.split("/")[:3]) + "/"
        page = browser.new_page(viewport={"width": 1280, "height": 640})
        pages.append(watched(page, lambda url: url.removeprefix("blob:").startswith(origin)))
        page.goto(address)
        return page

    yield open_page
    trouble = [one for page in pages for one in page.trouble if "Failed to load resource" not in str(one)]
    for page in pages:
        page.close()
    assert trouble == []


def page_of(visit, client):
    return visit(f"{client.address}#{client.path.partition('/')[2]}")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def cost_of(page):
    return float(page.locator("#objective").inner_text().replace(",", ""))


@pytest.fixture
def searching(client, visit):
    """A page whose solve has a plan on the map, and would go on for long."""
    points = np.random.default_rng(0).uniform(0, 100, (1500, 2)).round(2)
    client.start({"many.csv": " / ".join(["x,y", *(f"{x},{y}" for x, y in points)])})
    client.enter("facilities.count", "40")
    client.do("allow", effort={"time_limit": 600, "gap": 0})
    page = page_of(visit, client)
    press(page, "Solve")
    expect(page.locator(".pin")).to_have_count(40)
    expect(page.locator("#gap")).to_contain_text("%")
    return page


def test_from_a_workbook_with_unusual_headers_to_a_report(address, visit, files, tmp_path):
    rows = f"Ort,Hoch,Quer,Paletten,Umsatz / {HOSTILE},48,11,5,1 / Sued,49,12,1,2 / Nord,53,10,7,3 / Ost,52,13,1,4"
    files({"kunden.xlsx": {"Vorjahr": "Ort,Hoch / a,1 / b,2", HOSTILE[:4] + " 2026": rows}})
    before, page = Path("kunden.xlsx").read_bytes(), visit(address)
    page.locator("#start input[type=file]").set_input_files("kunden.xlsx")
    page.get_by_label("Choose a sheet").select_option(label="<img 2026")
    page.get_by_label("Choose latitude").select_option(label="Hoch")
    expect(page.locator(".error")).to_contain_text("no column for lon")
    page.get_by_label("Role of Quer").select_option(label="longitude")
    page.get_by_label("Choose demand").select_option(label="Paletten")
    expect(page.locator(".ready")).to_contain_text("4 customers with a demand of 14")
    page.get_by_label("Role of Ort").select_option(label="name or id")
    page.get_by_label("Facilities may stand only where").click()
    expect(page.locator(".ready")).to_contain_text("4 sites")
    press(page, "Next: the rules")
    count = page.get_by_label("Number of facilities")
    count.fill("two")
    count.press("Enter")
    expect(page.locator(".field", has=count).locator(".fault")).to_contain_text("a whole number")
    count.fill("2")
    press(page, "Solve")
    expect(page.locator("#verdict")).to_contain_text("proved optimal")
    expect(page.locator(".pin")).to_have_text([HOSTILE, "Nord"])
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    with page.expect_download(timeout=PATIENCE) as started:
        press(page, "Download the report")
    report = started.value.path().read_text()
    assert (
        page.locator("#objective").inner_text() in report
        and "&lt;img src" in report
        and HOSTILE not in report
    )
    assert Path("kunden.xlsx").read_bytes() == before


def test_a_facility_is_priced_while_it_is_dragged_and_moved_by_keys(line, visit):
    line.solve()
    page = page_of(visit, line)
    east = page.get_by_role("button", name="Facility F2")
    east.hover()
    box = east.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] - 200, box["y"] + box["height"] / 2, steps=3)
    expect(page.locator("#versus")).to_contain_text("+")
    assert line.look()["undo"] == "solve"
    page.mouse.up()
    expect(page.get_by_role("button", name="Undo")).to_have_attribute("title", "Undo: move F2")
    assert cost_of(page) > 100 and float(page.locator("#gap").inner_text()[:-1]) > 60
    page.keyboard.press("Control+z")
    expect(page.locator("#objective")).to_have_text("40")

    page.locator("#map").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    expect(east).to_be_focused()
    for key in ("ArrowLeft", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("button", name="Undo")).to_have_attribute("title", "Undo: move F2")
    assert 40 < cost_of(page) < 50
    page.keyboard.press("Delete")
    expect(page.locator("#verdict")).to_contain_text("fewer than min = 2")
    page.get_by_role("button", name="Forbid a zone").press("Enter")
    for key in ("Enter", "ArrowLeft", "Enter", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    page.get_by_role("button", name="Finish").press("Enter")
    expect(page.get_by_text("Zone 1 is forbidden")).to_be_visible()


def test_stop_keeps_the_best_plan(searching):
    shown = cost_of(searching)
    searching.reload()
    press(searching, "Stop")
    expect(searching.locator("#verdict")).to_contain_text(
        re.compile("Stopped.*Open 40 facilities.*no plan costs less")
    )
    assert cost_of(searching) <= shown


def test_the_page_outlives_a_solver_that_dies(searching, line):
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if "locmip.app.solver" in child.cmdline():
                child.kill()
    expect(searching.locator("#verdict")).to_contain_text(re.compile("ended unexpectedly.*meets the rules"))
    expect(searching.locator(".pin:enabled")).to_have_count(40)
    assert line.solve()["plan"]["figures"]["objective"] == "40"


def test_two_tabs_show_the_same_and_never_overwrite_each_other(on_sites, visit):
    on_sites.do("place", site="west")
    first, second = page_of(visit, on_sites), page_of(visit, on_sites)
    first.get_by_label("Name of a site").fill("east")
    press(first, "Open it")
    expect(second.locator(".pin")).to_have_text(["west", "east"])
    second.route(
        re.compile(r"layer="), lambda route: route.fulfill(json={"project": None, "job": None, "outcome": ""})
    )
    press(first, "Undo")
    expect(first.locator(".pin")).to_have_count(1)
    press(second, "Undo")
    expect(second.locator("#alerts")).to_contain_text("changed in another tab")
    second.unroute_all()
    expect(second.locator(".pin")).to_have_text(["west"])


def test_work_survives_a_kill_and_a_restart(command, visit):
    def start():
        process = command("app", ROOT / "instances/points", "--no-browser", "--folder", "projects")
        return process, visit(process.stdout.readline().split()[-1])

    process, page = start()
    press(page, "Add a facility")
    page.locator("#map").click()
    page.get_by_role("tab", name="Compare").click()
    page.get_by_label("A name for the current plan").fill(HOSTILE)
    press(page, "Keep")
    expect(page.get_by_role("button", name=f"Open {HOSTILE}")).to_be_visible()
    cost, children = cost_of(page), psutil.Process(process.pid).children()
    process.kill()
    expect(page.locator("#alerts")).to_contain_text("The app has stopped")

    process, page = start()
    page.get_by_role("tab", name="Compare").click()
    expect(page.locator(".panel li")).to_contain_text(HOSTILE)
    assert cost_of(page) == cost
    process.terminate()
    assert process.wait(60) == 0 and process.stderr.read() == ""
    assert children and wait_for(lambda: gone(children))
