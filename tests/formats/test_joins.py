"""Tables that refer to each other: matrices, order lines and sheets."""

import json

import numpy as np
import pandas
import pytest

import locmip
from locmip.formats import sheets
from locmip.formats.tables import delimited

HOMES = "name,demand / Ash,10 / Elm,20 / Oak,50"
NUMBERED = "id,demand / 1,10 / 2,20 / 3,50"
LENGTHS = [[1, 9], [8, 2], [7, 3]]
PAIRS = [
    (home, j + 1, site, i + 1, LENGTHS[j][i])
    for j, home in enumerate(("Ash", "Elm", "Oak"))
    for i, site in enumerate("PQ")
]


def long(header, row):
    return " / ".join(
        [header, *(row.format(c=c, j=j, s=s, i=i, d=d, rank=1 + (d > 5)) for c, j, s, i, d in PAIRS)]
    )


def warnings_of(instance):
    return "\n".join(notice for notice in instance.notices if notice.startswith("warning"))


@pytest.mark.parametrize(
    ("homes", "matrix"),
    [
        (HOMES, long("InputID,TargetID,Distance", "{c},{s},{d}")),
        (HOMES, long("InputID,TargetID,Distance", "{s},{c},{d}")),
        (HOMES, "ID,P,Q / Ash,1,9 / Elm,8,2 / Oak,7,3"),
        (
            NUMBERED,
            long(
                "fid,origin_id,destination_id,entry_cost,network_cost,exit_cost,total_cost",
                "{j}{i},{j},{i},0,0,{d},{d}",
            ),
        ),
        (
            NUMBERED,
            long(
                "ObjectID,OriginID,DestinationID,DestinationRank,Total_Length,Shape_Length",
                "{j}{i},{j},{i},{rank},{d},5",
            ),
        ),
        (
            HOMES,
            long(
                "OID_,Name,OriginID,DestinationID,DestinationRank,Total_TravelTime",
                "{j}{i},{c} - {s},{j},{i},{rank},{d}",
            ),
        ),
        (
            HOMES,
            long(
                "OriginOID,DestinationOID,DestinationRank,Total_Time,OriginName,DestinationName",
                "{j},{i},{rank},{d},{c},{s}",
            ),
        ),
        (HOMES, long("from_id,to_id,travel_time_p50", "{c},{s},{d}")),
        (HOMES, long(",from_id,to_id,travel_time", "{j}{i},{c},{s},{d}")),
        (NUMBERED, long("start_vid,end_vid,agg_cost", "{i},{j},{d}")),
        (HOMES, long("source,destination,duration", "{c},{s},{d}")),
        (HOMES, long("Kunde,Lager,Weg", "{c},{s},{d}")),
        ("zone,demand / 3,10 / 1,20 / 2,50", "zone,P,Q / 1,8,2 / 2,7,3 / 3,1,9"),
        ("Ward,name,demand / N1,Mill,10 / N2,Mill,20 / S1,Quay,50", "Ward,P,Q / S1,7,3 / N1,1,9 / N2,8,2"),
        ("rank,zone,demand / 1,3,10 / 2,1,20 / 3,2,50", "zone,P,Q / 1,8,2 / 2,7,3 / 3,1,9"),
    ],
)
@pytest.mark.parametrize("in_bulk", [False, True])
def test_exports_are_joined_by_their_content(files, monkeypatch, homes, matrix, in_bulk):
    monkeypatch.setattr(delimited, "_BULK", 0 if in_bulk else 10**6)
    files({"homes.csv": homes, "od.csv": matrix})
    instance = locmip.read("homes.csv", matrix="od.csv")
    assert (instance.matrix.tolist(), instance.customers.demand.tolist()) == (LENGTHS, [10, 20, 50])
    assert not warnings_of(instance)


@pytest.mark.parametrize(
    "text",
    [
        'customer;site;km\n007;P;1,5\n\n"a;b";P;NULL\n007;Q; 2 \ncustomer;site;km\n"a;b";Q;1.200,25\n',
        "Distances\n\ncustomer,P,Q\n007,1.5,2e0\na;b,,\uff11200.25,,\n",
        'customer,site,km,note\n007,P,1.5,"two\nlines"\n007,Q,2\na;b,Q,"1,200.25"\n',
    ],
)
def test_the_bulk_reader_agrees_with_the_careful_one(tmp_path, monkeypatch, text):
    (tmp_path / "od.csv").write_text(text)
    for size in (0, 10**6):
        monkeypatch.setattr(delimited, "_BULK", size)
        instance = locmip.Instance({"id": ["007", "a;b"]}, matrix=tmp_path / "od.csv")
        assert instance.matrix.tolist() == [[1.5, 2], [np.inf, 1200.25]]


def test_the_bulk_reader_names_the_row_of_a_fault(files, monkeypatch):
    monkeypatch.setattr(delimited, "_BULK", 0)
    monkeypatch.setattr(delimited, "_STRETCH", 10)
    files(
        {
            "homes.csv": HOMES,
            "od.csv": "Title /  / " + long("from,to,km", "{c},{s},{d}").replace("P,7", "P,1_7"),
        }
    )
    with pytest.raises(locmip.InputError, match="row 8, column 'km': '1_7' is not a number"):
        locmip.read("homes.csv", matrix="od.csv")


def test_row_numbers_are_a_last_resort_with_a_warning(files):
    files({"homes.csv": "demand / 10 / 20 / 50", "od.csv": "zone,P,Q / 3,7,3 / 1,1,9 / 2,8,2"})
    instance = locmip.read("homes.csv", matrix="od.csv")
    assert (instance.matrix.tolist(), "row numbers" in warnings_of(instance)) == (LENGTHS, True)


@pytest.mark.parametrize(
    ("matrix", "usual", "turn"),
    [
        ("Freight,A,B / A,0,1 / B,9,0", [[0, 1], [9, 0]], "to-customer"),
        ("origin,destination,distance / A,A,0 / A,B,1 / B,A,9 / B,B,0", [[0, 9], [1, 0]], "to-facility"),
        ("from_id,to_id,time / A,A,0 / A,B,1 / B,A,9 / B,B,0", [[0, 1], [9, 0]], "to-customer"),
    ],
)
def test_an_open_direction_is_told_with_the_flag_that_turns_it(files, matrix, usual, turn):
    files({"towns.csv": "id / A / B", "od.csv": matrix})
    instance, turned = (locmip.read("towns.csv", matrix="od.csv", direction=way) for way in (None, turn))
    assert (instance.matrix.tolist(), turned.matrix.T.tolist()) == (usual, usual)
    assert (f"--direction {turn}" in warnings_of(instance), warnings_of(turned)) == (True, "")


def test_a_symmetric_matrix_needs_no_direction(files):
    files({"towns.csv": "id / A / B", "od.csv": ",A,B / B,4,0 / A,0,4"})
    assert not warnings_of(locmip.read("towns.csv", matrix="od.csv"))


@pytest.mark.parametrize("rows", [LENGTHS, np.transpose(LENGTHS).tolist()])
def test_the_answer_of_a_matrix_service_goes_by_order(files, rows):
    files({"homes.csv": HOMES, "table.json": json.dumps({"code": "Ok", "durations": rows, "sources": []})})
    assert locmip.read("homes.csv", matrix="table.json").matrix.tolist() == LENGTHS


@pytest.mark.parametrize(
    "matrix", ["from_id,P,Q / Ash,1,9 / Elm,8,2 / Oak,7,3", long("site,customer,km", "{s},{c},{d}")]
)
def test_a_matrix_alone_is_an_instance(files, matrix):
    files({"times.csv": matrix})
    result = locmip.solve(locmip.read("times.csv", count=1))
    assert (result.facilities[0].site, result.objective) == ("Q", 14)


def test_customers_with_unknown_coordinates_are_not_taken_for_a_matrix(files):
    files({"towns.csv": "name,Breite,Länge / A,50,8 / B,51,9"})
    with pytest.raises(locmip.InputError, match="no columns for lat and lon"):
        locmip.read("towns.csv")


BOOK = {
    "Customers": "ID,x,y / Ash,0,0 / Elm,1000,0 / Oak,5,0",
    "Orders": "Order,Customer ID,Product,Qty / 1,Ash,nuts,5 / 2,Elm,nuts,30 / "
    "3,Elm,bolts,45 / 4,Elm,bolts,-5 / Total,,,75",
}


def test_order_lines_are_summed_from_a_sheet_or_a_file(files):
    files({"book.xlsx": BOOK, "orders.csv": BOOK["Orders"]})
    assert "--sheet demand=Orders" in warnings_of(locmip.read("book.xlsx"))
    for keys in ({"sheet": {"demand": "Orders"}}, {"demand": "orders.csv"}, {"demand": "book.xlsx"}):
        instance = locmip.read("book.xlsx", **keys)
        assert instance.customers.demand.tolist() == [5, 70, 0]
        assert "no line for Oak" in warnings_of(instance)


def test_order_lines_name_a_stranger(files):
    files({"book.xlsx": BOOK, "orders.csv": "customer,amount / Ash,1 / Elm,1 / Yew,2"})
    with pytest.raises(locmip.InputError, match="row 4, column 'customer': 'Yew' is not among the customers"):
        locmip.read("book.xlsx", demand="orders.csv")


@pytest.mark.parametrize(
    ("title", "keys", "expected"),
    [("depots", {"sheet": {"sites": "depots"}}, 2), ("Sites", {}, 2), ("Sites", {"sheet": {"sites": ""}}, 0)],
)
def test_sites_come_from_a_sheet_of_the_same_workbook(files, title, keys, expected):
    files(
        {"book.xlsx": {"shops": "name,x,y,demand / A,0,0,1", title: "name,x,y,capacity / N,5,5,9 / S,5,0,9"}}
    )
    instance = locmip.read(
        "book.xlsx", **keys | {"sheet": keys.get("sheet", {}) | ({} if expected else {"customers": "shops"})}
    )
    assert len(instance.sites) == expected
    assert expected or f"--sheet sites={title}" in warnings_of(instance)


def test_the_example_workbook_is_a_whole_instance(tmp_path):
    instance = locmip.read(locmip.example("workbook", tmp_path))
    assert (instance.matrix.shape, warnings_of(instance)) == ((5, 3), "")
    assert locmip.solve(instance).objective == 900 + 700 + 40 * 14 + 15 * 6 + 60 * 14 + 25 * 4 + 35 * 5


def test_a_plan_that_overflows_its_sheet_reads_back_whole(tmp_path, monkeypatch, ioannina, ioannina_result):
    monkeypatch.setattr(sheets, "_XLSX_ROWS", 20)
    locmip.write(ioannina, ioannina_result, tmp_path / "plan.xlsx")
    assert len(locmip.read_plan(tmp_path / "plan.xlsx", ioannina).assignments) == 50


def test_frames_as_people_have_them():
    frame = pandas.DataFrame({"id": ["a", "b"], "x": [5, 7], "y": [6, 8], "demand": [1, 2]})
    lines = pandas.concat([frame, frame]).assign(demand=[1, 1, 0, 1])
    sources = [frame.to_dict(form) for form in ("dict", "list", "records", "split", "index", "series")]
    sources += [frame.set_index("id").to_dict(), frame.set_index("id").to_dict("index")]
    sources += [lines.groupby(["id", "x", "y"]).sum(), lines.groupby(["id", "x", "y"]).demand.sum()]
    sources += [lines.groupby("id").agg({"x": ["mean"], "y": ["first"], "demand": ["sum"]})]
    sources += [pandas.concat([frame, frame[["id", "x"]]], axis=1)]
    for source in sources:
        customers = locmip.Instance(source).customers
        assert (customers.ids, customers.points.tolist(), customers.demand.tolist()) == (
            ("a", "b"),
            [[5, 6], [7, 8]],
            [1, 2],
        )
    with pytest.raises(locmip.InputError, match="could each be x; choose with --column x=B or --column x=E"):
        locmip.Instance(pandas.concat([frame, frame[["x"]] + 1], axis=1))


def test_frames_are_joined_on_their_index():
    homes = pandas.DataFrame({"demand": [10, 20, 50]}, index=[2, 0, 1])
    wide = pandas.DataFrame([LENGTHS[1], LENGTHS[2], LENGTHS[0]], columns=["P", "Q"])
    for matrix in (wide, wide.to_dict(), wide.stack()):
        assert locmip.Instance(homes, matrix=matrix).matrix.tolist() == LENGTHS


def test_two_spellings_of_a_site_are_questioned(files):
    files(
        {
            "homes.csv": HOMES,
            "od.csv": "```csv / site,customer,km / Mill,Ash,1 / MILL,Elm,2 / Mill,Oak,3 / ```",
        }
    )
    assert "'Mill' and 'MILL' are taken as two sites" in warnings_of(
        locmip.read("homes.csv", matrix="od.csv")
    )


def test_row_numbers_of_sites_and_of_existing_facilities_do_not_clash():
    place = {"x": [0], "y": [0]}
    assert locmip.Instance(place, sites=place, existing=place).sites.ids == ("1", "existing 1")
