import random
import re

import pytest

import locmip
from locmip.formats.tables.numbers import parse_angle, parse_number

COSTS = [[4, 9], [5, 8], [6, 7]]
SAMPLES = {
    "cap": "2 3\n10 100.\n20 200.\n1\n4 9\n2\n5 8\n3\n6 7\n",
    "holmberg": "2 3\n10 100\n20 200\n1 2 3\n4 5 6 9 8 7\n\0\0",
    "diaz": "3 2\n4 9\n5 8\n6 7\n1 2 3\n100 200\n10 20\n\x1a",
    "ufllib": "FILE: tiny\n2 3 0\n1 100 4 5 6\n2 200 9 8 7\n",
    "pmed": "3 3 1\n1 2 9\n2 3 0\n2 1 4\n",
    "pmedcap": "1 99\n2 1 10\n1 0 0 3\n2 1 1 4\n",
    "sjc": "2 1\n0 0 10 3\n3 4 10 4\n",
    "taillard": "2\n0 0 1\n3 4 2\n\nbest known:\n1 5\n",
    "tsplib": "NAME: t\nDIMENSION : 2\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 39.30 -20.45\n2 1.00 2.00\nEOF\n",
    "centres": "/* two\ncities */ D = 1; nLocations = 2; loc_x = [0 5]; loc_y = [0 0]; nCities = 2; city_x = [1 4];\n"
    "city_y = [0 0]; city_pop = [10 20]; nCentres = 1; work_dist = [2]; centre_cap = [25]; instal_cost = [7];",
}


@pytest.fixture
def read(saved):
    """The file's name tells nothing of its format."""
    return lambda text, **keys: locmip.read(saved(text), **keys)


@pytest.mark.parametrize("name", ["cap", "holmberg", "diaz", "ufllib"])
def test_warehouse_formats_give_the_same_costs(read, name):
    instance = read(SAMPLES[name], format=name if name == "diaz" else None)
    assert (instance.matrix.tolist(), instance.sites.fixed_cost.tolist()) == (COSTS, [100, 200])
    assert locmip.solve(instance).objective == 115


@pytest.mark.parametrize(
    ("name", "expected"), [("pmed", 4), ("pmedcap", 1), ("sjc", 5), ("taillard", 5), ("centres", 14)]
)
def test_other_formats_solve_as_by_hand(read, name, expected):
    assert (
        locmip.solve(read(SAMPLES[name], **({"count": 1} if name == "taillard" else {}))).objective
        == expected
    )


def test_tsplib_geo_is_degrees_and_minutes(read):
    assert read(SAMPLES["tsplib"]).customers.points[0].tolist() == pytest.approx([-20.75, 39.5])


def test_unclear_content_asks_for_the_format(read):
    with pytest.raises(locmip.InputError, match="give --format"):
        read("2 2\n10 100\n20 200\n1 4 9\n2 5 8\n")
    with pytest.raises(locmip.InputError, match="give --capacity"):
        read(SAMPLES["cap"].replace("\n10 ", "\ncapacity "))


JUNK = [
    "",
    "-1",
    "0",
    "1e400",
    "nan",
    "inf",
    "99999999999",
    "1.5",
    "x",
    "[",
    "];",
    "/*",
    "\n",
    "=",
    "\0",
    "9" * 500,
    "²",
    '"',
    "1 2",
]


def mutated(text, chance):
    parts = re.split(r"(\s+|,)", text)
    for _ in range(chance.randint(1, 3)):
        place = chance.randrange(len(parts))
        parts[place] = chance.choice([*JUNK, parts[place] * 2, chance.choice(parts)])
    return "".join(parts[: chance.choice([None, None, None, chance.randrange(len(parts))])])


OTHERS = {
    "table": "id,lat,lon,demand\na,39°40'N,20.5,3\nb,39.1,20.2,4\nTotal,,,7\n",
    "instance": "format = 1\ncustomers = [ { x = 1 , y = 2 } ]\n"
    '[region]\nforbidden = [ "POLYGON (( 3 3, 4 3, 4 4, 3 3 ))" ]\n[facilities]\ncount = 2',
}


@pytest.mark.parametrize("name", [*SAMPLES, *OTHERS])
def test_mutated_files_give_an_instance_or_an_input_error(read, name):
    chance, refused = random.Random(name), 0
    for trial in range(300):
        try:
            assert (
                len(
                    read(
                        mutated((SAMPLES | OTHERS)[name], chance), format=name if trial % 2 else None
                    ).customers
                )
                > 0
            )
        except locmip.InputError:
            refused += 1
    assert 0 < refused < 300


def test_mutated_numbers_and_angles_give_a_number_or_a_value_error():
    chance, accepted = random.Random(0), 0
    for _ in range(5000):
        text = "".join(chance.choices("0123456789" * 2 + "°'\"NSEW-+., e:", k=chance.choice([3, 6, 12, 300])))
        for parse in (
            lambda t: parse_angle(t, "NS"),
            lambda t: parse_number(t, None),
            lambda t: parse_number(t, ","),
        ):
            try:
                accepted += isinstance(parse(text), float)
            except ValueError as error:
                assert text[:10] in str(error).replace("\\'", "'")
    assert accepted > 500
