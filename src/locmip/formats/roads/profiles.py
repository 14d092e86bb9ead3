"""Which of OpenStreetMap's ways a car or a walker may use, in which direction, and how fast."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from locmip.problem.distances import KM_PER_UNIT

Tags = Mapping[str, str]
WALKING = 5.0
"""All speeds here are in km/h."""
_FERRY = 20.0
_CAR_SPEEDS = {
    "motorway": 110.0,
    "motorway_link": 60.0,
    "trunk": 85.0,
    "trunk_link": 45.0,
    "primary": 65.0,
    "primary_link": 40.0,
    "secondary": 55.0,
    "secondary_link": 35.0,
    "tertiary": 45.0,
    "tertiary_link": 30.0,
    "unclassified": 35.0,
    "residential": 30.0,
    "road": 30.0,
    "service": 15.0,
    "living_street": 10.0,
}
_PATHS = ("footway", "path", "pedestrian", "steps", "track", "corridor", "platform", "elevator")
_WALKED = {*_CAR_SPEEDS, *_PATHS} - {"motorway", "motorway_link"}
_OPEN = {"yes", "permissive", "designated", "official", "destination", "delivery", "customers", "discouraged"}
_UNSTATED = {"", "unknown", "variable"}
_FORWARD, _BACKWARD = ("yes", "true", "1"), ("-1", "reverse")
_MINOR_WORKS = ("no", "minor", "widening")
_ZONES = {"urban": 50.0, "living_street": 10.0, "walk": 7.0}
_KM_PER = {"mph": KM_PER_UNIT["mi"], "knots": 1.852}


class Profile(NamedTuple):
    speeds: Mapping[str, float]
    """For the classes of `highway` that are open unless a tag closes them."""
    by_leave: Mapping[str, float]
    """For those that a tag has to open."""
    modes: tuple[str, ...]
    """The keys that give access, the most specific first."""
    barriers: frozenset[str]
    """Those that are closed unless a tag opens them."""
    off_road: float
    """The top speed on the straight way to a road."""
    drives: bool


PROFILES = {
    "car": Profile(
        _CAR_SPEEDS,
        {"track": 15.0, "pedestrian": 7.0},
        ("motorcar", "motor_vehicle", "vehicle"),
        frozenset(
            [
                "bollard",
                "block",
                "chain",
                "cycle_barrier",
                "jersey_barrier",
                "kissing_gate",
                "stile",
                "turnstile",
                "bus_trap",
                "sump_buster",
                "motorcycle_barrier",
                "debris",
                "log",
                "wall",
                "fence",
            ]
        ),
        20.0,
        True,
    ),
    "foot": Profile(
        dict.fromkeys(_WALKED, WALKING),
        dict.fromkeys(("cycleway", "bridleway", "busway"), WALKING),
        ("foot",),
        frozenset(["wall", "fence"]),
        WALKING,
        False,
    ),
}


def _leave(tags: Tags, keys: tuple[str, ...], suffix: str = "") -> bool | None:
    """What the first of these keys that is stated says."""
    for key in keys:
        if (value := tags.get(key + suffix, "")) not in _UNSTATED:
            return not _OPEN.isdisjoint(map(str.strip, value.split(";")))
    return None


def blocks(tags: Tags, profile: Profile) -> bool:
    """Whether a node with a `barrier` cannot be passed."""
    leave = _leave(tags, (*profile.modes, "access"))
    return tags.get("barrier") in profile.barriers if leave is None else not leave


def speeds(tags: Tags, profile: Profile) -> tuple[float, float]:
    """Of a way, forward and back; 0 where it is closed."""
    usual = _usual_speed(tags, profile)
    if not usual or _leave(tags, (*profile.modes, "access")) is False:
        return 0.0, 0.0
    found = []
    for suffix, is_open in zip((":forward", ":backward"), _directions(tags, profile), strict=True):
        limit = profile.drives and speed_limit(tags.get("maxspeed" + suffix) or tags.get("maxspeed", ""))
        is_closed = not is_open or _leave(tags, (*profile.modes, "access"), suffix) is False
        found.append(0.0 if is_closed else limit or usual)
    return found[0], found[1]


def is_ferry(tags: Tags) -> bool:
    return tags.get("route") in ("ferry", "shuttle_train")


def _usual_speed(tags: Tags, profile: Profile) -> float:
    kind, own_leave = tags.get("highway", ""), _leave(tags, profile.modes)
    if tags.get("construction", "no") not in _MINOR_WORKS or tags.get("smoothness") == "impassable":
        return 0.0
    if is_ferry(tags):
        # A ferry that names only walkers or cyclists is taken to carry no cars.
        light = _leave(tags, ("foot",)) or _leave(tags, ("bicycle",))
        return _FERRY if own_leave or not (profile.drives and light) else 0.0
    if profile.drives and tags.get("area") == "yes":
        return 0.0
    if not profile.drives and tags.get("motorroad") == "yes" and not own_leave:
        return 0.0
    # `access` speaks for all who would use such a way anyhow, which on a track includes cars.
    own_leave = own_leave or (kind == "track" and _leave(tags, ("access",)))
    return profile.speeds.get(kind) or (profile.by_leave.get(kind, 0.0) if own_leave else 0.0)


def _directions(tags: Tags, profile: Profile) -> tuple[bool, bool]:
    keys = [f"oneway:{mode}" for mode in profile.modes] + ["oneway"] * profile.drives
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    stated = next((tags[key] for key in keys if key in tags), "yes" if implied and profile.drives else "no")
    if stated == "reversible":
        return False, False  # It changes by the hour, so neither way can be relied on.
    return stated not in _BACKWARD, stated not in _FORWARD


def speed_limit(text: str) -> float:
    """A `maxspeed` in km/h; 0 if it names no number, as "none" and "signals" do."""
    if found := re.fullmatch(
        r"(?:[A-Z]{2}:zone:?)?\s*(\d+(?:\.\d+)?)\s*(mph|knots|km/h|kmh|kph)?(;.*)?", text
    ):
        return float(found[1]) * _KM_PER.get(found[2], 1.0)
    return _ZONES.get(text.rpartition(":")[2], 0.0)


def duration(text: str) -> float:
    """A ferry's `duration` in minutes, from mm, hh:mm, hh:mm:ss or ISO 8601; NaN if there is none."""
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return float(text)
    found = re.fullmatch(r"(\d+):(\d\d?)(?::(\d\d?))?", text) or re.fullmatch(
        r"PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?", text
    )
    hours, minutes, seconds = (float(part or 0) for part in found.groups()) if found else (0, 0, 0)
    return 60 * hours + minutes + seconds / 60 or math.nan
