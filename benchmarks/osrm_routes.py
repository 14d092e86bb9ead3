"""OSRM's shortest routes by car, as a program of its own, because osrm-bindings needs Python 3.12 or later.

It reads an extract and pairs of points as JSON, and prints the metres of each route and of its ways to the road.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import osrm


def prepared(extract: str, folder: Path) -> str:
    home = Path(osrm.__file__).parent
    profile = shutil.copytree(home / "share/profiles", folder / "profiles") / "car.lua"
    lines = profile.read_text().replace(
        "weight_name                     = 'routability'", "weight_name = 'distance'"
    )
    assert lines != profile.read_text()
    profile.write_text(lines)
    copy, base = shutil.copy(extract, folder / "map.osm.pbf"), str(folder / "map.osrm")
    subprocess.run([home / "bin/osrm-extract", "-p", profile, copy], check=True, capture_output=True)
    subprocess.run([home / "bin/osrm-contract", base], check=True, capture_output=True)
    return base


def main() -> None:
    extract, pairs = json.load(sys.stdin)
    with tempfile.TemporaryDirectory() as folder:
        router = osrm.OSRM(storage_config=prepared(extract, Path(folder)), use_shared_memory=False)
        answers = [router.Route(osrm.RouteParameters(coordinates=list(map(tuple, pair)))) for pair in pairs]
        json.dump(
            [[a["routes"][0]["distance"], *(point["distance"] for point in a["waypoints"])] for a in answers],
            sys.stdout,
        )


if __name__ == "__main__":
    main()
