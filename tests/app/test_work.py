"""What the commands do to a project, without a browser."""

import json
import pickle
import shutil
from typing import Literal

import pytest

import locmip
from benchmarks.harness import ROOT
from locmip.app import form, jobs
from locmip.app.desk import Desk
from locmip.app.state import Unfinished
from locmip.formats.document import Document
from locmip.problem.rules import Transport


def fields_of(fields):
    for field in fields:
        yield field
        yield from fields_of(field.get("fields") or [one for row in field.get("rows", ()) for one in row])


def form_of(view):
    return {
        ".".join(map(str, f["path"])): f for section in view["form"] for f in fields_of(section["fields"])
    }


def controls_of(message):
    return [part for part in message["parts"] if isinstance(part, dict)]


def unpacked(client, folder):
    (folder / "all.zip").write_bytes(client.send(f"{client.path}/download/zip")[1])
    shutil.unpack_archive(folder / "all.zip", folder / "all")
    return folder / "all"


def test_a_new_key_appears_in_the_form_by_itself(line, monkeypatch):
    class Slower(Transport):
        gear: Literal["low", "high"] = "low"
        """How fast."""

    class Wider(Document):
        transport: Slower = Slower()

    monkeypatch.setattr(form, "Document", Wider)
    monkeypatch.setattr(form, "_schema", form._schema.__wrapped__)
    field = form_of(line.look())["transport.gear"]
    assert (field["kind"], field["choices"], field["help"]) == ("choice", ["low", "high"], "How fast.")


def test_every_field_is_explained_and_shows_what_was_entered(on_sites):
    entries = {
        "facilities.types": True,
        "facilities.types.0.name": "7",
        "facilities.handling": True,
        "facilities.handling.0.rate": "0.5",
        "transport.service": True,
        "transport.service.0.within": "50",
        "transport.service.0.share": "0.1",
        "transport.curve": "0:5, 50:5, 200:60",
        "transport.nearest": True,
        "backup": True,
        "backup.range_factor": "3",
        "where": "id = a, b, c",
        "added_limits": True,
        "added_limits.0.name": "2030",
        "added_limits.0.sum": "demand",
        "added_limits.0.sites": "id = west, east",
        "added_limits.0.min": "10%",
        "added_limits.0.max": "12.5",
    }
    for path, value in entries.items():
        view = on_sites.enter(path, value)
    fields = form_of(view)
    assert view["error"] is None and view["instance"]["about"].startswith("3 customers")
    assert {path: fields[path]["value"] for path in entries} == entries
    assert [path for path, field in fields.items() if not field["help"]] == []
    assert "added_limits.0.sum" not in form_of(on_sites.enter("added_limits.0", None))


@pytest.mark.parametrize(
    ("entries", "path", "cause"),
    [
        ({"facilities.count": "two"}, "facilities.count", "should be a whole number"),
        ({"transport.rate": "1,5"}, "transport.rate", "should be a plain number"),
        (
            {"transport.rate": "-1", "facilities.capacity": "9"},
            "transport.rate",
            "greater than or equal to 0",
        ),
        ({"facilities.min": "3"}, "facilities.min", "min = 3 is above max = 2"),
        ({"transport.cover_share": "0.5", "transport.rate": "2"}, "transport.cover_share", "applies only to"),
        ({"facilities.types": True}, "facilities.types.0.name", "this is needed"),
        (
            {"added_limits": True, "added_limits.0.sum": "demand", "added_limits.0.max": "x"},
            "added_limits.0.max",
            "should be a number",
        ),
        (
            {"added_limits": True, "added_limits.0.sum": "customers.size"},
            "added_limits.0.sum",
            "no column 'size'",
        ),
    ],
)
def test_an_error_stands_beside_its_field(line, entries, path, cause):
    for own, value in entries.items():
        fault = line.enter(own, value)["fault"]
    assert ".".join(map(str, fault["path"])) == path and cause in str(fault["message"])


def test_a_point_that_may_set_off_thousands_is_refused(line):
    assert (
        "30 or 30000" in line.attempt("enter", path=["facilities", "fixed_cost"], value="30.000")[1]["error"]
    )


def test_advice_becomes_choices_that_settle_the_reading(client):
    client.start({"odd.csv": 'Ort;Quer;Hoch;Paletten 2026 / a;1;2;"1,200" / b;3;4;"2,400"'})
    for label, header in (("x", "Quer"), ("y", "Hoch")):
        options = next(one for one in controls_of(client.view["error"]) if one.get("label") == label)[
            "options"
        ]
        client.do("choose", changes=next(one["changes"] for one in options if one["label"] == header))
    (offer,) = controls_of(next(one for one in client.view["notices"] if one["warns"]))
    assert offer["options"][0]["label"] == "“Paletten 2026” as demand"
    client.do("choose", changes=offer["options"][0]["changes"])
    assert "--" not in str(client.view["error"])
    client.do("choose", changes=controls_of(client.view["error"])[0]["options"][0]["changes"])
    assert "a demand of 3,600" in client.view["instance"]["about"]


def test_files_are_used_as_their_names_say_or_as_the_user_chooses(client):
    table = "id,x,y / a,0,0 / b,1,1"
    client.start({"shops.csv": table, "lots.csv": "id,x,y / p,0,0", "Existing.csv": "id,x,y / old,5,5"})
    assert [line["use"] for line in client.view["files"]] == ["existing", None, None]
    client.do("use", file="shops.csv", sheet=None, use="customers")
    assert client.do("use", file="lots.csv", sheet=None, use="sites")["instance"]["about"].endswith(
        "; 2 sites"
    )
    assert client.add({"shops.csv": table + " / c,2,2"})["instance"]["about"].startswith("3 customers")
    assert client.do("undo")["instance"]["about"].startswith("2 customers")
    assert client.do("use", file="lots.csv", sheet=None, use=None)["instance"]["free"]
    assert client.do("use", file="lots.csv", sheet=None, use="plan")["plan"]["layer"]["home"] == [0, 0]
    assert client.start({"matrix.csv": "customer,P,Q / a,1,2 / b,3,4"}).view["instance"]["sites"] == [
        "P",
        "Q",
    ]


def test_a_bound_belongs_to_the_rules_that_it_was_proved_under(line):
    line.solve()
    assert line.figures[0] == "40" and line.view["plan"]["layer"]["home"] == [0, 0, 1, 1]
    bound = line.figures[1]
    line.do("place", facility="F2", at=line.place_of("customers", "c"))
    assert float(line.figures[0]) == pytest.approx(50, abs=0.01) and line.figures[1] == bound
    line.enter("transport.rate", "0.5")
    assert float(line.figures[0]) == pytest.approx(25, abs=0.01) and line.figures[1:] == ("-", "-")
    line.enter("transport.rate", "oops")
    line.enter("transport.rate", "2")
    assert float(line.figures[0]) == pytest.approx(100, abs=0.01)
    for _ in range(3):
        line.do("undo")
    assert line.figures[1] == bound
    line.do("place", at=line.place_of("customers", "d"))
    assert line.view["plan"]["violations"] == ["3 facilities are open, more than max = 2"]
    assert line.figures[2] == "-" and b"more than max" in line.send(f"{line.path}/download/html")[1]


def test_the_folder_gives_the_same_answer_on_the_command_line(line, tmp_path, run):
    line.enter("facilities.opening_cost", "7")
    line.do("place", at=line.place_of("customers", "a"))
    line.do("keep", facility="F1")
    assert "let it go first" in line.attempt("place", facility="F1", at=[0, 0])[1]["error"]
    x, y = line.place_of("customers", "d")
    line.do("forbid", corners=[[x - 45, y - 200], [x + 200, y - 200], [x + 200, y + 200], [x - 45, y + 200]])
    line.solve()
    assert line.facilities["F1"]["at"] == pytest.approx(line.place_of("customers", "a"))
    folder = unpacked(line, tmp_path)
    stored = locmip.read_result(folder / "plan.json")
    solved = json.loads(run(f"solve {folder} --json").stdout)
    assert solved["objective"] == pytest.approx(stored.objective, rel=1e-3) and stored.costs.opening == 14
    assert 54.5 < stored.objective - 14 < 55.5
    assert run(f"check {folder} {folder}/plan.json --no-best").exit_code == 0
    before = line.figures[0]
    line.do("unmark", kind="placed", position=0)
    assert line.figures[0] == before and line.facilities["F1"]["site"] is None


def test_sites_are_kept_barred_and_snapped_to(on_sites, tmp_path):
    on_sites.solve()
    assert set(on_sites.facilities) == {"west", "east"}
    east = on_sites.facilities["east"]
    on_sites.do("place", facility=east["id"], at=on_sites.place_of("customers", "b"))
    assert on_sites.facilities["middle"]["colour"] == east["colour"]
    on_sites.do("keep", facility=east["id"])
    on_sites.do("bar", at=on_sites.place_of("sites", "west"))
    assert on_sites.view["plan"]["violations"] == ["barred, but still open: west"]
    on_sites.solve()
    assert set(on_sites.facilities) == {"middle", "east"} and on_sites.figures == ("160", "160", "0%")
    assert locmip.solve(locmip.read(unpacked(on_sites, tmp_path))).objective == 160
    assert on_sites.add({"notes.csv": "a,b / 1,2"})["plan"]["figures"]["gap"] == "0%"
    x, y = on_sites.place_of("sites", "east")
    on_sites.do("forbid", corners=[[x - 9, y - 9], [x + 9, y - 9], [x, y + 9]])
    assert on_sites.view["note"].startswith("The plan has lost east")
    on_sites.start({"all.zip": (tmp_path / "all.zip").read_bytes()})
    assert on_sites.figures == ("160", "-", "-")


def test_capacities_are_allocated_after_a_move(on_sites):
    on_sites.enter("facilities.capacity", "5")
    on_sites.do("place", site="west")
    assert "facility west has a load of 10" in str(on_sites.view["plan"]["violations"])
    report = on_sites.send(f"{on_sites.path}/download/html")[1].decode()
    assert "breaks a rule" in report and "facility west has" in report and "today" not in report.lower()
    assert on_sites.send(f"{on_sites.path}/download/xlsx")[0] == 200
    on_sites.do("place", site="east")
    assert on_sites.figures[0] == "390" and not on_sites.view["plan"]["breaches"]


def test_plans_are_kept_compared_ranked_and_priced(on_sites):
    on_sites.solve("kind=alternatives&count=2")
    on_sites.do("name", name="Best")
    assert on_sites.do("adopt", rank=1)["ranked"] == [False, True, False]
    assert on_sites.figures[:2] == ("160", "50")
    figures, changes = on_sites.send(f"{on_sites.path}/comparison?first=Best&second=")[1]["tables"]
    assert ["Total cost", "50", "160", "+110"] in figures["rows"]
    assert [row[0] for row in changes["rows"]] == ["Opens", "Closes", "Stays"]
    on_sites.enter("facilities.capacity", "5")
    assert "250" in on_sites.solve("kind=prices")["prices"]["tables"][0]["rows"][-1][1]
    on_sites.enter("facilities.capacity", "4")
    assert "No plan can meet the rules" in str(on_sites.solve()["failure"])
    rules = on_sites.send(f"{on_sites.path}/comparison?first=Best&second=")[1]["tables"][0]
    assert rules["rows"] == [["Capacity of a facility", "-", "4"]]
    on_sites.do("open", name="Best")
    assert on_sites.figures == ("50", "50", "0%")


def test_an_input_is_copied_with_the_files_that_it_names(tmp_path, files):
    (tmp_path / "study").mkdir()
    keys = 'format = 1 / customers = "../shops.csv" / sites = "sites.csv"'
    files({"shops.csv": "x,y / 0,0 / 1,1", "study/sites.csv": "x,y / 0,0", "study/instance.toml": keys})
    desk = Desk(tmp_path / "projects")
    name = desk.open_input(tmp_path / "study")
    assert desk.open_input(tmp_path / "study/instance.toml") == name
    files({"shops.csv": "x,y / 0,0 / 1,1 / 2,2"})
    assert len(desk.work(name).question.instance.customers) == 2
    assert desk.open_input(tmp_path / "study") == name
    assert len(desk.work(name).question.instance.customers) == 3
    assert sorted(path.name for path in (tmp_path / "study").iterdir()) == ["instance.toml", "sites.csv"]


def test_an_input_that_names_another_file_is_read_with_that_one(tmp_path, files):
    (tmp_path / "study").mkdir()
    files({"old.csv": "x,y / 0,0", "study/new.csv": "x,y / 0,0 / 1,1"})
    desk = Desk(tmp_path / "projects")
    for size, path in enumerate(["../old.csv", "new.csv"], 1):
        files({"study/instance.toml": f'format = 1 / customers = "{path}"'})
        assert len(desk.work(desk.open_input(tmp_path / "study")).question.instance.customers) == size


def test_a_name_that_is_used_again_has_none_of_the_old_data(client, desk):
    for rows in (" / 1,1", ""):
        client.start({"again.csv": "x,y / 0,0" + rows})
        shutil.rmtree(desk.home / "again-1")
    assert client.view["instance"]["about"].startswith("1 customer")


def test_an_alternative_claims_no_proof_of_the_second_aim(on_sites):
    rules = {
        "facilities.count": "1",
        "transport.max_distance": "200",
        "objective": "coverage",
        "then": "travel",
    }
    for path, value in rules.items():
        on_sites.enter(path, value)
    assert "is 310, and no plan" in on_sites.solve("kind=alternatives&count=2")["plan"]["verdict"]
    assert "is 690, and it is not known" in on_sites.do("adopt", rank=2)["plan"]["verdict"]


def test_the_forms_limits_stay_while_a_table_of_limits_comes_and_goes(line):
    line.do("place", at=[0, 0])
    for path, value in {"": True, ".0.sum": "facilities", ".0.name": "Own"}.items():
        line.enter(f"added_limits{path}", value)
    line.add({"limits.csv": "name,sum,max / Listed,facilities,9"})
    assert [row[0] for row in line.view["plan"]["tables"][-1]["rows"]] == ["Listed", "Own"]
    line.do("use", file="limits.csv", sheet=None, use=None)
    assert [row[0] for row in line.view["plan"]["tables"][-1]["rows"]] == ["Own"]
    assert "Limits" not in [table["title"] for table in line.enter("added_limits.0", None)["plan"]["tables"]]


def test_a_workbook_keeps_its_other_sheets_when_the_customers_come_from_elsewhere(client):
    client.open(client.send("examples/workbook", b"")[1]["id"])
    names = ["Bakery", "Florist", "Grocer", "Pharmacy", "School"]
    client.add({"new.csv": " / ".join(["id,lat,lon,area", *(f"{name},50,8,west" for name in names)])})
    view = client.do("use", file="new.csv", sheet=None, use="customers")
    assert view["instance"]["about"] == "5 customers with a demand of 5; 3 sites"
    assert [line["use"] for line in view["files"]] == [
        "customers",
        None,
        None,
        "sites",
        "matrix",
        None,
        "limits",
    ]


def test_a_quoted_cell_is_no_advice(client):
    client.start({"odd.csv": "x,y,demand / 0,0,1 / 1,1,--column demand=x"})
    assert controls_of(client.view["error"]) == [] and "--column demand=x" in str(client.view["error"])


@pytest.mark.parametrize(
    "keys", ['"sheet": null', '"columns": 5', '"limits": 5', '"region": []', '"placed": 1']
)
def test_an_odd_instance_file_is_read_or_refused_in_words(client, keys):
    client.start({"i.json": f'{{"format": 1, "customers": "c.csv", {keys}}}', "c.csv": "x,y / 0,0"})
    assert bool(client.view["error"]) == ("null" not in keys)
    assert client.attempt("use", file="c.csv", sheet=None, use="sites")[0] == 200


def test_the_facilities_of_a_solve_outlast_a_killed_app(line, desk):
    work = desk.work(line.path.partition("/")[2])
    facilities = (locmip.Facility("F1", x=0, y=0), locmip.Facility("F2", x=100, y=0))
    work.project.note_unfinished(Unfinished(setup=work.state.now.setup, facilities=facilities))
    line.look()
    assert line.figures == ("50", "-", "-") and "cut short" in line.news["outcome"]
    worse = (facilities[0], locmip.Facility("F2", x=50, y=0))
    work.project.note_unfinished(Unfinished(setup=work.state.now.setup, facilities=worse))
    assert line.look()["plan"]["figures"]["objective"] == "50"


def test_a_task_is_sent_although_its_instance_fills_a_cache_meanwhile(four):
    instance = four()

    class Meddler:
        def __reduce__(self):
            assert instance.customers.index
            return int, ()

    vars(instance.customers).pop("index", None)
    vars(instance.customers).update(first=Meddler(), second=None)
    assert pickle.loads(jobs._pickled(instance)).customers.ids == instance.customers.ids


def test_a_project_of_format_1_opens_whole(client, desk):
    shutil.copytree(ROOT / "tests/stored/format-1/project", desk.home / "stored")
    view = client.open("stored").view
    assert client.figures == ("160", "160", "0%") and [mark["name"] for mark in view["marks"]] == ["west"]
    client.do("open", name="Best")
    assert client.figures == ("50", "50", "0%") and client.view["alternatives"]["tables"]
