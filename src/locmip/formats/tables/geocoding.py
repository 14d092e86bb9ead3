"""Coordinates for the rows of a table from their town names."""

import difflib
from functools import cached_property
from typing import Any, NamedTuple

from locmip.atlas.gazetteer import Gazetteer, Place, folded
from locmip.formats.tables.cells import as_text
from locmip.formats.tables.coordinates import has_coordinates
from locmip.formats.tables.table import Table
from locmip.problem.distances import distance
from locmip.problem.errors import InputError, listing, suggestion

_CLEARLY = 10.0
"""Of several towns, one that is this many times as large as the next is taken, with a warning."""
_SAME_TOWN = 8.0
"""Towns of one name within so many km are one."""
_FAULTS_SHOWN = 30


class _Query(NamedTuple):
    text: str
    name: str
    country: str | None
    state: str | None
    either: str
    """What follows a comma in the name, which may be a state or a country."""


class Geocoder:
    def __init__(self, country: str | None) -> None:
        self._country = country

    @cached_property
    def _gazetteer(self) -> Gazetteer:
        return Gazetteer()

    def locate(self, table: Table) -> bool:
        """Fills in `lat` and `lon` where they are missing, and notes the matches. Returns whether any were."""
        given = [table.candidates(role)[:1] for role in ("lat", "lon")]
        if has_coordinates(table) and not all(given):
            return False
        axes: list[list[Any]] = [
            table.cells(found[0]) if all(given) else [None] * len(table) for found in given
        ]
        rows = [row for row in range(len(table)) if not (as_text(axes[0][row]) or as_text(axes[1][row]))]
        if not rows:
            return False
        queries = self._queries(table, rows)
        matches = self._matches(table, queries)
        table.matched = [""] * len(table)
        for row, query in zip(rows, queries, strict=True):
            axes[0][row], axes[1][row], table.matched[row] = (
                matches[query].lat,
                matches[query].lon,
                str(matches[query]),
            )
        for role, found, cells in zip(("lat", "lon"), given, axes, strict=True):
            table.columns[found[0] if all(given) else table.add(role, cells)] = cells
        told = "; ".join(f"{query.text} = {place}" for query, place in matches.items())
        table.reading.notice(f"{table.place}: towns found in GeoNames (CC BY 4.0): {told}")
        return True

    def _queries(self, table: Table, rows: list[int]) -> list[_Query]:
        column, gazetteer = table.require("town"), self._gazetteer
        towns, countries, states = (
            list(map(as_text, table.cells(found))) if found is not None else [""] * len(table)
            for found in (column, table.find("country"), table.find("state"))
        )
        queries = []
        for row in rows:
            name, *rest = (" ".join(folded(part).split()) for part in towns[row].split(","))
            country = countries[row] or self._country
            code = gazetteer.countries.get(folded(country).removeprefix("the ")) if country else None
            if country and not code:
                cause = f"unknown country {country!r}; {suggestion(folded(country), gazetteer.countries)}"
                raise (
                    table.fault(row, table.used["country"], cause)
                    if countries[row]
                    else InputError(f"country: {cause}")
                )
            if len(rest) > 1 and rest[-1] in gazetteer.countries:
                code = gazetteer.countries[rest.pop()]
            text = ", ".join(filter(None, (towns[row], states[row], countries[row])))
            queries.append(_Query(text, name, code, folded(states[row]) or None, rest[0] if rest else ""))
        return queries

    def _matches(self, table: Table, queries: list[_Query]) -> dict[_Query, Place]:
        countries = {query.country for query in queries if query.country}
        found = self._gazetteer.search(
            {q.name for q in queries}, countries if all(q.country for q in queries) else None
        )
        matches, faults = {}, []
        for query in dict.fromkeys(queries):
            places = self._narrowed(table, query, found.get(query.name, []))
            if not places or (len(places) > 1 and places[0].weight < _CLEARLY * places[1].weight):
                faults.append((query, places or found.get(query.name, [])))
                continue
            matches[query] = places[0]
            if len(places) > 1:
                table.reading.notice(
                    f"warning: {table.place}: {query.text!r} is taken as {places[0]}, "
                    f"and not as the far smaller {listing(places[1:], 3)}"
                )
        if faults:
            told = "; ".join(self._fault(*fault) for fault in faults[:_FAULTS_SHOWN])
            more = f"; and {len(faults) - _FAULTS_SHOWN:,} more" if len(faults) > _FAULTS_SHOWN else ""
            remedy = "" if countries else "give --country CODE, or "
            raise InputError(
                f"{table.place}: {told}{more}. To settle these, {remedy}add a column for the country or the state, "
                "or fill in lat and lon for their rows"
            )
        return matches

    def _narrowed(self, table: Table, query: _Query, places: list[Place]) -> list[Place]:
        gazetteer = self._gazetteer
        places = [place for place in places if query.country in (None, place.country)]
        for part, may_be_country in ((query.state, False), (query.either, True)):
            state, country = (
                gazetteer.states.get(part or ""),
                gazetteer.countries.get(part or "") if may_be_country else None,
            )
            if country or (state and query.country in (None, "US")):
                places = [p for p in places if p.country == country or (p.country, p.state) == ("US", state)]
            elif part and (coded := [place for place in places if place.state.casefold() == part]):
                places = coded
            elif part and len(places) > 1:
                table.reading.notice(
                    f"{table.place}: only states of the USA are known by name, so others are not used"
                )
        distinct: list[Place] = []
        for place in places:
            if all(
                distance((place.lon, place.lat), (kept.lon, kept.lat), True) > _SAME_TOWN for kept in distinct
            ):
                distinct.append(place)
        return distinct

    def _fault(self, query: _Query, places: list[Place]) -> str:
        if places:
            return f"{query.text!r} could be {listing(places, 6)}"
        countries = [query.country] if query.country else None
        near = difflib.get_close_matches(
            query.name.title(), set(self._gazetteer.names_in(countries, query.text[:1])), 3, 0.8
        )
        return f"no town is called {query.text!r}" + (f" (did you mean {' or '.join(near)}?)" if near else "")
