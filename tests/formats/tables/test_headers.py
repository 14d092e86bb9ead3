"""Which column plays which role, and what is said of the rest."""

import io
import zipfile

import numpy as np
import pytest

import locmip

TOWNS = {"x": [0], "y": [0]}


@pytest.mark.parametrize(
    ("header", "cell", "role", "value"),
    [
        ("Annual Fixed Cost", "900", "fixed_cost", 900),
        ("fixedCostPerYear (EUR)", "900", "fixed_cost", 900),
        ("Max Capacity, pallets", "\uff11\uff12\uff0e\uff15", "capacity", 12.5),
        ("Must be open?", "Ja", "required", True),
        ("is_existing", "FALSE", "required", False),
        ("fixed", "yes", "required", True),
    ],
)
def test_a_header_is_matched_by_its_words(header, cell, role, value):
    instance = locmip.Instance(TOWNS, sites={"x": [1], "y": [1], header: [cell]})
    assert (getattr(instance.sites, role).tolist(), instance.notices) == ([value], ())


@pytest.mark.parametrize("header", ["Capacity cost", "Min capacity", "Capacity used"])
def test_a_header_with_other_words_is_left_with_a_warning(header):
    instance = locmip.Instance(TOWNS, sites={"x": [1], "y": [1], header: [5]})
    assert np.isnan([instance.sites.fixed_cost, instance.sites.capacity]).all()
    assert f"warning: sites: {header!r} is not used, but looks like" in instance.notices[-1]


@pytest.mark.parametrize("header", ["Cost per unit", "Variable Cost"])
def test_a_cost_for_each_unit_is_no_fixed_cost(header):
    sites = locmip.Instance(TOWNS, sites={"x": [1], "y": [1], header: [5]}).sites
    assert (sites.unit_cost[0], np.isnan(sites.fixed_cost[0])) == (5, True)


@pytest.mark.parametrize("text", ["who,east,north,much / p,1,2,7 / q,3,4,8", "p,1,2,7 / q,3,4,8"])
def test_columns_are_chosen_by_their_letters_with_or_without_a_header(files, text):
    files({"t.csv": text})
    customers = locmip.read("t.csv", columns={"id": "A", "x": "B", "y": "c", "demand": "D"}).customers
    assert (customers.ids, customers.points.tolist(), customers.demand.tolist()) == (
        ("p", "q"),
        [[1, 2], [3, 4]],
        [7, 8],
    )


def test_names_may_repeat_unless_something_refers_to_them(files):
    files({"t.csv": "town,x,y / Newton,0,0 / Newton,5,0 / ,9,0 / Newton (2),9,9"})
    assert locmip.read("t.csv").customers.ids == ("Newton", "Newton (2)+", "3", "Newton (2)")
    with pytest.raises(locmip.InputError, match="duplicate id 'Newton'"):
        locmip.read("t.csv", demand={"town": ["Newton"], "qty": [1]})


def test_a_sparse_row_is_not_taken_for_the_header(files):
    files({"t.csv": "name,note,phone,web,fax,lat,lon / A,old,t,w,f,50,8 / A,,,,,50,8.1"})
    instance = locmip.read("t.csv", columns={"id": ""})
    assert instance.customers.points.tolist() == [[8, 50], [8.1, 50]]
    assert "not used: 'name', 'note', 'phone', 'web', 'fax'" in instance.notices[0]


def test_a_strict_workbook(files):
    files({"t.xlsx": {"Data": "x,y,demand / 1,2,3"}})
    with zipfile.ZipFile("t.xlsx") as source, zipfile.ZipFile(strict := io.BytesIO(), "w") as target:
        for name in source.namelist():
            part = source.read(name)
            for kind in (b"spreadsheetml", b"officeDocument"):
                part = part.replace(
                    b"schemas.openxmlformats.org/%s/2006/" % kind, b"purl.oclc.org/ooxml/%s/" % kind
                )
            target.writestr(name, part)
    files({"t.xlsx": strict.getvalue()})
    assert locmip.read("t.xlsx").customers.demand.tolist() == [3]


def test_att_distances_are_over_the_root_of_ten(files):
    files(
        {
            "a.tsp": "NAME : a / DIMENSION : 2 / EDGE_WEIGHT_TYPE : ATT / NODE_COORD_SECTION / 1 0 0 / 2 30 10 / EOF"
        }
    )
    assert locmip.solve(locmip.read("a.tsp", sites="customers", count=1)).objective == pytest.approx(10)
