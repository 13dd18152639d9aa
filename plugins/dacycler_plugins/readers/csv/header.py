"""Which column holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dacycler.api import suggest
from dacycler_plugins.readers.csv.table import NoHeader

# For each role, its spellings in order of preference.
_SPELLINGS = {
    "time": "time datetime timestamp validtime obstime observationtime valid unixtime epoch",
    "date": "date datum day",
    "hour": "hour hr hh",
    "minute": "minute",
    "station": "station stationid stid stn stationname stationcode icao wmoid siteid platform id",
    "lat": "lat latitude",
    "lon": "lon longitude long lng",
    "value": "value val observation obs obsvalue observed",
    "error": "error err obserror sigma std stddev sd uncertainty",
    "variable": "variable var parameter",
}
OPTIONAL = ("date", "station", "variable", "error")


def simplified(name: str) -> str:
    """A name without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


def _spelling(name: str) -> str:
    """As `simplified`, and without endings that say nothing new, as in time_utc or lat_deg."""
    return re.sub(r"(?<=.)(utc|gmt|deg(rees?)?(n|e|north|east)?)$", "", simplified(name))


@dataclass(frozen=True)
class Header:
    """Finds the roles in a line of names."""

    needed: Sequence[str]
    """Roles that must be there."""
    mapped: Mapping[str, str]
    """The config's `columns`."""
    select: str | None
    variable: str

    def __call__(self, names: Sequence[str]) -> dict[str, int]:
        wanted = [*self.needed, *self.mapped, "date", "station", "variable"]
        found = {role: self._find(role, names) for role in dict.fromkeys(wanted)}
        if not found["time"] and "time" not in self.mapped:
            hour = self._find("hour", names) if found["date"] else []
            found["time"] = hour or found["date"]
            found["minute"] = self._find("minute", names) if hour else []
        if found["date"] == found["time"] or not (found["date"] or "date" in self.mapped):
            del found["date"]
        if self.select and "value" not in self.mapped and _named(self.select, names):
            found["value"], found["variable"] = _named(self.select, names), []
        elif self.select and not found["variable"]:
            found["value"] = []
        score = sum(map(bool, found.values()))
        for role, indices in found.items():
            if not indices and (role in self.needed or role in self.mapped):
                raise NoHeader(self._lacking(role, names), score)
            if len(indices) > 1:
                both = " and ".join(f'"{names[index].strip()}"' for index in indices)
                message = f"{both} could each be the {role}. Rename one, or set reader.columns."
                raise NoHeader(message, score)
        return {role: indices[0] for role, indices in found.items() if indices}

    def _find(self, role: str, names: Sequence[str]) -> list[int]:
        if role in self.mapped:
            return _named(self.mapped[role], names)
        spellings = _SPELLINGS.get(role, simplified(role)).split()
        if role == "value":
            spellings.append(simplified(self.variable))
        elif role == "station" and "site" not in self.needed:
            spellings.append("site")
        elif role == "variable" and self.select:
            spellings += ["type", "obstype"]  # Unless one is asked for, these may mean anything.
        taken = {index for name in self.mapped.values() for index in _named(name, names)}
        for spelling in spellings:
            found = [
                n for n, name in enumerate(names) if _spelling(name) == spelling and n not in taken
            ]
            if found:
                return found
        return []

    def _lacking(self, role: str, names: Sequence[str]) -> str:
        present = [name.strip()[:40] for name in names[:50] if name.strip()]
        if role == "value" and self.select:
            hint = suggest(self.select, present)
            return f'there is no column "{self.select}" to select, nor one of variables. {hint}'
        if role in self.mapped:
            name = self.mapped[role]
            return f'there is no column "{name}" (reader.columns.{role}). {suggest(name, present)}'
        remedy = "Give the stream an error, or set" if role == "error" else "Set"
        return (
            f"there is no column for {role} among: {', '.join(present)}. "
            f"{remedy} reader.columns.{role}."
        )


def _named(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns of a name: as written if any, and otherwise spelt loosely."""
    for form in (str.strip, lambda name: re.sub(r"[\W_]", "", name.casefold()), simplified):
        if found := [n for n, name in enumerate(names) if form(name) == form(wanted) != ""]:
            return found
    return []
