import json

import numpy as np
import pandas
import pytest

import locmip

INF = np.inf
CUSTOMERS = {"id": ["060.10", "b", "c"], "demand": [1, 2, 3]}
MATRIX = [[0, 5], [INF, 2.5], [7, 1]]
SQUARE = {"x": [0, 10], "y": [0, 10]}
LAKE = [[2, 2], [8, 2], [8, 8], [2, 8], [2, 2]]
ISLAND = [[4, 4], [6, 4], [6, 6], [4, 6], [4, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "site,customer,distance\nP,060.10,0\nQ,060.10,5\nQ,b,2.5\nP,c,7\nQ,c,1\n",
        "From;To;km\n060.10;P;0\n060.10;Q;5\nb;P;\nb;Q;2,5\nc;P;7\nc;Q;1\n",
        ",P,Q\n060.10,0,5\nb,,2.5\nc,7,1\n",
        "Road distances\n\ncustomer\tP\tQ\nc\t7\t1\nb\t-\t2.5\n060.10\t0\t5\n",
        "P,Q,customer\n0,5,060.10\n,2.5,b\n7,1,c\n",
        "customer,P,Q,Remarks\n060.10,0,5,checked\nb,n/a,2.5,\nc,7,1,new\n",
        "site,060.10,b,c\nP,0,,7\nQ,5,2.5,1\n",
    ],
)
@pytest.mark.parametrize("sites", [None, {"id": ["P", "Q"]}])
def test_long_and_wide_matrices_keep_zeros_and_gaps_apart(tmp_path, text, sites):
    (tmp_path / "roads.csv").write_text(text)
    instance = locmip.Instance(CUSTOMERS, sites=sites, matrix=tmp_path / "roads.csv")
    assert (instance.sites.ids, instance.matrix.tolist()) == (("P", "Q"), MATRIX)


def test_matrices_from_numpy_and_pandas():
    wide = pandas.DataFrame(
        np.where(np.isinf(MATRIX), np.nan, MATRIX), index=CUSTOMERS["id"], columns=["P", "Q"]
    )
    for matrix in (wide, wide.T, wide.to_numpy(), MATRIX):
        assert locmip.Instance(CUSTOMERS, matrix=matrix).matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (
            {"site": "PP", "customer": ["b", "60.1"], "distance": [1, 2]},
            "row 2, column 'customer': '60.1' is not among the customers",
        ),
        ({"site": "PP", "customer": "bb", "distance": [1, 2]}, "comes again with another distance"),
        (np.zeros((2, 3)), "should be 3 customers by"),
        (-np.ones((3, 2)), "row 1, column 1"),
    ],
)
def test_matrix_faults(matrix, words):
    with pytest.raises(locmip.InputError, match=words):
        locmip.Instance(
            CUSTOMERS, matrix={k: list(v) for k, v in matrix.items()} if isinstance(matrix, dict) else matrix
        )


@pytest.mark.parametrize(
    "zone",
    [
        {"type": "Polygon", "coordinates": [LAKE, ISLAND]},
        {
            "type": "Feature",
            "properties": None,
            "geometry": {"type": "MultiPolygon", "coordinates": [[LAKE, ISLAND]]},
        },
        {
            "type": "FeatureCollection",
            "features": [
                {
                    "type": "Feature",
                    "geometry": {
                        "type": "Polygon",
                        "coordinates": [[[*p, 9] for p in ring] for ring in (LAKE, ISLAND)],
                    },
                }
            ],
        },
        {"type": "GeometryCollection", "geometries": [{"type": "Polygon", "coordinates": [LAKE, ISLAND]}]},
    ],
)
def test_zones_drop_sites_on_the_water_but_not_on_the_island(tmp_path, zone):
    (tmp_path / "lake.geojson").write_text(json.dumps(zone))
    sites = {"id": ["dry", "shore", "wet", "island"], "x": [1, 2, 3, 5], "y": [5] * 4}
    instance = locmip.Instance(SQUARE, sites=sites, forbidden=tmp_path / "lake.geojson")
    assert instance.sites.ids == ("dry", "island")
    assert any("shore, wet" in notice for notice in instance.notices)


def test_zones_are_repaired_converted_or_questioned():
    bow = locmip.Instance(SQUARE, forbidden="POLYGON ((0 0, 4 4, 4 0, 0 4, 0 0))")
    assert (bow.region.forbidden.area, "repaired" in bow.notices[0]) == (8, True)
    town = {"lat": [39.6, 39.8], "lon": [20.7, 20.9]}
    metres = {
        "type": "Polygon",
        "coordinates": [[[2310000, 4810000], [2320000, 4810000], [2320000, 4820000], [2310000, 4810000]]],
    }
    with pytest.raises(locmip.InputError, match="export the zone as WGS 84"):
        locmip.Instance(town, forbidden=metres)
    converted = locmip.Instance(town, forbidden=metres | {"crs": {"properties": {"name": "EPSG:3857"}}})
    assert converted.region.forbidden.bounds[0] == pytest.approx(20.751, abs=1e-3)
    swapped = locmip.Instance(town, forbidden="POLYGON ((39.6 20.7, 39.7 20.7, 39.7 20.8, 39.6 20.7))")
    assert "swapped" in swapped.notices[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[facilities]\nfixed_cots = 3", "unknown key 'facilities.fixed_cots'; did you mean 'fixed_cost'?"),
        ("[facilities]\ntypes = [{name = 'a', rang = 3}]", "did you mean 'range'?"),
        ("[backup]\nloadshare = 1", "did you mean 'load_share'?"),
        ("[facilities]\nmin = 3\nmax = 2", "min = 3 is above max = 2"),
        ("[facilities]\ncount = 0", "facilities.count: should be greater than or equal to 1"),
        ("[facilities]\nhandling = [{up_to = 5, rate = 1}]", "leave out its up_to"),
        ("[transport]\nrate = nan", "transport.rate"),
        ("[transport]\nsplit = true\n[backup]", "split cannot be combined with backup"),
        (
            "[transport]\nsplit = true\n[facilities]\nhandling = [{rate = 1}]",
            "split cannot be combined with handling",
        ),
        (
            "[region]\nforbidden = ['POLYGON ((-1 -1, 9 -1, 9 9, -1 9, -1 -1))']",
            "the region is wholly forbidden",
        ),
        ("[region]\nforbidden = ['POLYGON ((0 0, 1 1']", "not valid WKT"),
        ("sites = 'missing.csv'", "missing.csv: cannot be read"),
        ("matrix = [[1], [2]]\nexisting = [{x = 1, y = 1}]", "free siting with a matrix"),
        ("sites = 'customers'\nplaced = [{id = 'A', x = 1, y = 1}]", "placed is for free siting"),
        ("placed = [{id = 'A', lat = 1, lon = 1}]", "A needs x and y"),
        ("placed = [{id = 'A', x = 1, y = 1}, {id = 'A', x = 2, y = 1}]", "two facilities have the id 'A'"),
        (
            "placed = [{id = 'A', x = 1, y = 1}]\nregion.forbidden = 'POLYGON ((0 0, 3 0, 0 3, 0 0))'",
            "forbidden zone",
        ),
        ("name = ", "not valid TOML"),
        ("", "nothing to limit the count"),
    ],
)
def test_instance_file_faults(tmp_path, text, words):
    (tmp_path / "i.toml").write_text("format = 1\ncustomers = [{x = 0, y = 0}, {x = 5, y = 5}]\n" + text)
    with pytest.raises(locmip.InputError) as error:
        locmip.solve(locmip.read(tmp_path / "i.toml"))
    assert words in str(error.value)


def test_a_placed_facility_pays_as_a_new_one_does():
    keys = {"count": 2, "opening_cost": 7, "fixed_cost": 1}
    standing = [{"id": "A", "x": 3, "y": 4}]
    placed, existing = (
        locmip.solve(locmip.Instance(SQUARE, **keys, **{key: standing})) for key in ("placed", "existing")
    )
    assert [one.site for one in placed.facilities] == ["A", None]
    assert (placed.objective, existing.objective) == pytest.approx((5 + 2 + 14, 5 + 2 + 7))


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "i.json").write_text('{"format": 2, "customers": []}')
    with pytest.raises(locmip.InputError, match="upgrade"):
        locmip.read(tmp_path / "i.json")


def test_paths_are_relative_to_the_file_and_overrides_to_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep/c.csv").write_text("x,y,POP\n1,2,7\n")
    (tmp_path / "c.csv").write_text("x,y,POP\n1,2,9\n")
    (tmp_path / "deep/i.toml").write_text(
        'format = 1\ncustomers = "c.csv"\n[columns]\ndemand = "POP"\n[facilities]\nmax = 3', "utf-16"
    )
    assert locmip.read("deep/i.toml").customers.demand[0] == 7
    other = locmip.read("deep/i.toml", customers="c.csv", count=5)
    assert (other.customers.demand[0], other.facilities.min, other.facilities.max) == (9, 5, 5)


@pytest.mark.parametrize("name", ["ioannina", "points", "warehouses", "centres", "sparse"])
def test_examples_are_seeded_and_called_synthetic(tmp_path, name):
    one, same, other = (
        locmip.read(locmip.example(name, tmp_path / str(k), seed=seed)) for k, seed in enumerate((1, 1, 2))
    )
    values = [i.customers.points if i.matrix is None else i.matrix for i in (one, same, other)]
    assert np.array_equal(values[0], values[1])
    assert not np.array_equal(values[0], values[2])
    assert "synthetic" in locmip.read(locmip.example(name, tmp_path / "shipped")).name
    with pytest.raises(locmip.InputError, match="not overwritten"):
        locmip.example(name, tmp_path / "0", seed=2)
