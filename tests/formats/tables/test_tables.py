import gzip
import json
import zipfile

import geopandas
import openpyxl
import pandas
import pytest

import locmip

CLEAN = "id,lat,lon,demand\n007,39.67,20.85,1200\nCafé,39.5,-20.25,3.5\n"
EXPECTED = (("007", "Café"), [[20.85, 39.67], [-20.25, 39.5]], [1200, 3.5])
ROWS = [["007", 39.67, 20.85, 1200], ["Café", 39.5, -20.25, 3.5]]
HEADER = ["id", "lat", "lon", "demand"]


def contents(instance):
    customers = instance.customers
    return customers.ids, customers.points.round(9).tolist(), customers.demand.tolist()


@pytest.fixture
def read(saved):
    return lambda content, name="customers.csv", **keys: locmip.read(saved(content, name), **keys)


@pytest.fixture
def workbook(tmp_path):
    def saving(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return saving


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace("é", "e\u0301"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("1200", "1\u202f200"),
        CLEAN.replace("1200", "1'200.00"),
        CLEAN.replace("1200", "1.2E+03").replace("-20", "\u221220"),
        CLEAN.replace("39.67", "39°40'12\"N").replace("-20.25", "20° 15' W"),
        "Customers, March 2024\n\n" + CLEAN,
        CLEAN + "Total,,,1203.5\n",
        CLEAN + ",,,1203.5\n",
        CLEAN + "TOTAL,79.17,0.6,1203.5\n",
        CLEAN.replace("demand\n", "demand\n,°,-,[kg]\n"),
        CLEAN + "Exported from the ERP on Monday\n",
        CLEAN.replace("id,lat,lon,demand", "Customer,LATITUDE,Lng,Demand (units)"),
        CLEAN.replace("id,lat,lon,demand", "Name,Lat,long,Qty"),
        'notes,id,lat,lon,population\n"a,\nb",007,39.67,20.85,1200\n,Café,39.5,-20.25,3.5',
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, content):
    assert contents(read(content)) == EXPECTED


def test_another_script_is_guessed_with_a_notice_or_given(read):
    content = "id,x,y\nΘεσσαλονίκη,1,2\nΙωάννινα,3,4\nΑλεξανδρούπολη,5,6\n".encode("cp1253")  # noqa: RUF001
    assert any("--encoding" in notice for notice in read(content).notices)
    assert read(content, encoding="cp1253").customers.ids[0] == "Θεσσαλονίκη"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("lon", "where"), "no column for lon among id, lat, where, demand"),
        (CLEAN.replace("39.5", "95"), "row 3, column 'lat': latitude 95 is outside -90 to 90"),
        (CLEAN.replace("3.5", "-3"), "row 3, column 'demand': -3 is negative"),
        (CLEAN.replace("3.5", ""), "row 3, column 'demand': the cell is blank"),
        (CLEAN.replace("3.5", "NaN"), "row 3, column 'demand': 'NaN' is not a number"),
        (CLEAN.replace("3.5", "1e999"), "row 3, column 'demand'"),
        (CLEAN.replace("Café", "007"), "row 3, column 'id': duplicate id '007', also in row 2"),
        (CLEAN.replace("Café", ""), "row 3, column 'id': the id is blank"),
        (CLEAN.replace("3.5", "3,5"), "row 3: 5 cells under 4 headers"),
        (CLEAN.replace("39.67", "39°40'E"), "is marked E"),
        (CLEAN.replace("39.67", "39°70'N"), "below 60"),
        (CLEAN + "Total,39.17,0.6,12\n", "called Total has coordinates"),
        ("x;y;demand\n1;2;1.234\n", "could be 1234 or 1 and a fraction; give --decimal"),
        ("x,y,qty,weight\n1,2,3,4\n", "'qty', 'weight' could each be demand; choose with --column"),
        ("x,y,demand,demand\n1,2,3,4\n", "could each be demand"),
        ("x,y\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04broken", "not a readable workbook"),
        (b"\x1f\x8bbroken", "cannot be read"),
    ],
)
def test_a_fault_is_one_line_that_names_its_place(read, content, words):
    with pytest.raises(locmip.InputError) as error:
        read(content)
    assert words in str(error.value)
    assert "customers.csv" in str(error.value)
    assert "\n" not in str(error.value)


def test_a_stray_byte_spoils_one_name_and_is_reported(read):
    instance = read("id,x,y\nRoë\xa0Séfâ,1,2\nMüller,3,4\n".encode() + b"b\xff,5,6\n")
    assert instance.customers.ids[:2] == ("Roë Séfâ", "Müller")
    assert "line 4: a byte is not UTF-8" in instance.notices[0]


def test_flags_settle_what_is_ambiguous(read):
    assert read("x;y;demand\n1;2;1.234\n", decimal="comma").customers.demand[0] == 1234
    assert read("x,y,qty,weight\n1,2,3,4\n", columns={"demand": "weight"}).customers.demand[0] == 4
    assert read("name,x,y\nSpringfield,1,2\nSpringfield,3,4\n", columns={"id": ""}).customers.ids == (
        "1",
        "2",
    )


def test_notices_say_what_was_used_and_what_looks_wrong(read):
    notices = "\n".join(read("x,y,POP2000\n20.851,39.672,5\n20.9,39.7,6\n").notices)
    for words in (
        "columns used: x = 'x', y = 'y'",
        "every demand is 1, but the numbers in 'POP2000'",
        "look like degrees",
    ):
        assert words in notices


def test_a_workbook_with_a_cover_sheet_a_title_and_numbers_as_text(workbook):
    path = workbook(
        Cover=[["Prepared for the board"]],
        Data=[["Customers"], [], HEADER, ["007", "39.67", "20.85", " 1200 "], ROWS[1]],
    )
    assert contents(locmip.read(path)) == EXPECTED


def test_two_likely_sheets_need_the_flag(workbook):
    path = workbook(Old=[HEADER, ROWS[0]], New=[HEADER, *ROWS])
    with pytest.raises(
        locmip.InputError, match=r"'Old', 'New' could each hold the customers; choose with --sheet"
    ):
        locmip.read(path)
    assert contents(locmip.read(path, sheet="new")) == EXPECTED


def test_formulas_without_saved_values(workbook):
    instance = locmip.read(
        workbook(Data=[["Customer", "Lat", "Lon", "Demand"], [1, 1, 2, 3], ["=A2+1", 4, 5, 6]])
    )
    assert instance.customers.ids == ("1", "2")
    assert any("numbered from 1" in notice for notice in instance.notices)
    with pytest.raises(locmip.InputError, match=r"cell D3\): the formula =D2\*2 has no saved value"):
        locmip.read(workbook(Data=[HEADER, ROWS[0], ["b", 4, 5, "=D2*2"]]))
    with pytest.raises(locmip.InputError, match=r"cell D2\): '#DIV/0!' is not a number"):
        locmip.read(workbook(Data=[HEADER, ["b", 4, 5, "#DIV/0!"]]))


def test_an_open_document_spreadsheet(tmp_path):
    def cell(value):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in (HEADER, *ROWS))
    sheet = f'<table:table table:name="Data">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{sheet}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    assert contents(locmip.read(tmp_path / "book.ods")) == EXPECTED


def test_geojson_points_and_data_frames(read):
    frame = pandas.DataFrame(ROWS, columns=HEADER)
    located = geopandas.GeoDataFrame(
        frame[["id", "demand"]], geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326
    )
    for source in (frame, frame.set_index("id"), located, located.to_crs(3857)):
        assert contents(locmip.Instance(source)) == EXPECTED
    for text in (located.to_json(), located.to_crs(3857).to_json(), json.dumps(frame.to_dict("records"))):
        assert contents(read(text, "customers.json")) == EXPECTED


def test_at_sixty_north_the_site_nearer_in_km_wins_and_frames_come_back():
    def frame(lon, lat):
        return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(lon, lat), crs=4326)

    instance = locmip.Instance(frame([10], [60]), sites=frame([10, 11.5], [61, 60]), count=1)
    frames = locmip.to_frames(instance, locmip.solve(instance), crs=3857)
    assert frames.facilities.site.tolist() == ["2"]
    assert frames.facilities.to_crs(4326).geometry.x[0] == pytest.approx(11.5)
    assert frames.assignments.distance[0] == pytest.approx(83.4, abs=0.1)
