"""The names that columns usually go by."""

import re
import unicodedata

# For each role, the names in order of preference, as `simplified` leaves them.
NAMES = {
    role: tuple(names.split())
    for role, names in {
        "id": "id customerid siteid facilityid storeid clientid customer site facility client store warehouse "
        "depot code customerno customernumber name customername sitename facilityname storename location "
        "place city town label no number",
        "lat": "lat latitude latdeg latdd gpslat gpslatitude facilitylat",
        "lon": "lon lng long longitude londeg londd gpslon gpslongitude facilitylon",
        "x": "x xcoord xcoordinate coordx pointx easting facilityx",
        "y": "y ycoord ycoordinate coordy pointy northing facilityy",
        "demand": "demand demandunits qty quantity population pop weight volume units orders",
        "fixed_cost": "fixedcost fixedcosts openingcost setupcost fixed cost",
        "capacity": "capacity cap maxcapacity",
        "required": "required existing mustopen mandatory",
        "type": "type facilitytype",
        "distance": "distance dist distancekm km miles metres meters length cost traveltime time minutes",
        "site": "site siteid facility facilityid store warehouse depot origin originid originname from source",
        "customer": "customer customerid client destination destinationid destinationname to target",
        "facility": "facility facilityid site siteid warehouse depot store",
        "role": "role",
        "share": "share",
    }.items()
}
COORDINATES = frozenset(name for role in ("lat", "lon", "x", "y") for name in NAMES[role])
_ALL = frozenset(name for names in NAMES.values() for name in names)


def simplified(header: object) -> str:
    """A header without case, spacing, punctuation or a unit in brackets."""
    text = unicodedata.normalize("NFKC", str(header)[:200]).casefold()
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", text)


def is_known(header: object) -> bool:
    return isinstance(header, str) and simplified(header) in _ALL
