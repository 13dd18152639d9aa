"""Which column holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dacycler.api import suggest, usual_unit
from dacycler_plugins.readers.csv.table import NoHeader

# For each role, its spellings in order of preference.
_SPELLINGS = {
    "time": "time datetime timestamp validtime obstime observationtime valid unixtime epoch "
    "tijd zeit uhrzeit heure hora",
    "date": "date datum day fecha",
    "year": "year yyyy yr",
    "month": "month mon mo",
    "day": "day dd",
    "hour": "hour hr hh",
    "minute": "minute",
    "station": "station stationid stid stn stationname stationcode icao wmoid siteid platform id",
    "lat": "lat latitude",
    "lon": "lon longitude long lng",
    "value": "value val observation obs obsvalue observed",
    "error": "error err obserror sigma std stddev sd uncertainty",
    "variable": "variable var parameter",
    "elevation": "elevation elev stationelevation altitude alt",
    "quality": "quality qc qcflag qualityflag flag",
    "pressure": "pressure pres press p level",
    "height": "height altitude z",
    "depth": "depth z",
}
OPTIONAL = ("date", "year", "month", "minute", "station", "variable", "error")
COLUMN = ":"
"""Starts the role of a column that is taken by its own name."""
_MORE_UNITS = {"ms": "m s-1", "ugm3": "ug m-3", "kpa": "kPa"}
_MORE_UNITS |= {unit: unit for unit in ("mm", "cm", "km", "ft", "ppm", "ppb")}


def simplified(name: str) -> str:
    """A name without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name apart from its unit, as in t_degC or "wind (m/s)", and that unit."""
    match = re.fullmatch(r"(.+?) *[(\[] *([^()]+?) *[)\]]|(.+)[_ ]([^\d_ ][^_ ]*)", name.strip())
    if not match:
        return name, None
    text = match[2] or match[4]
    compound = match[2] and re.fullmatch(r"[^\W\d]+ ?(/ ?\S+|[a-z]+\^?-\d.*)", text)
    unit = usual_unit(text) or _MORE_UNITS.get(text.lower()) or (text if compound else None)
    return (match[1] or match[3], unit) if unit else (name, None)


def _spelling(name: str) -> str:
    """As `simplified`, and without endings that say nothing new, as in time_utc or depth_m."""
    plain = simplified(split_unit(name)[0])
    return re.sub(r"(?<=.)(utc|gmt|deg(rees?)?(n|e|north|east)?)$", "", plain)


@dataclass(frozen=True)
class Header:
    """Finds the roles in a line of names."""

    needed: Sequence[str]
    """Roles that must be there. One that ends in * is several columns: kernel_1, kernel_2."""
    mapped: Mapping[str, str]
    """The config's `columns`."""
    select: str | None = None
    variable: str = ""
    optional: Sequence[str] = ("date", "station", "variable")
    kinds: Mapping[str, str] = field(default_factory=dict)
    """For the vertical coordinate, whether it is a pressure, a height or a depth."""
    others: bool = False
    """Whether the columns without a role are wanted too."""

    def __call__(self, names: Sequence[str]) -> dict[str, int]:
        wanted = [*self.needed, *self.mapped, *self.optional]
        found = {role: self._find(role, names) for role in dict.fromkeys(wanted)}
        if "time" in found:
            self._settle_time(found, names)
        if self.select and "value" not in self.mapped and _named(self.select, names):
            found["value"], found["variable"] = _named(self.select, names), []
        elif self.select and not found["variable"]:
            found["value"] = []
        score = sum(map(bool, found.values()))
        roles: dict[str, int] = {}
        for role, indices in found.items():
            if not indices and (role in self.needed or role in self.mapped):
                raise NoHeader(self._lacking(role, names), score)
            if role.endswith("*"):
                roles |= {f"{role}{n}": index for n, index in enumerate(indices)}
            elif len(indices) == 1:
                roles[role] = indices[0]
            elif indices and (role in self.needed or not self.others):
                both = " and ".join(f'"{names[index].strip()}"' for index in indices)
                message = f"{both} could each be the {role}. Rename one, or set reader.columns."
                raise NoHeader(message, score)
        if self.others and len(names) < 2:
            raise NoHeader("there is only one column.", score)
        rest = (n for n, name in enumerate(names) if name.strip() and n not in roles.values())
        return roles | {f"{COLUMN}{n}": n for n in rest if self.others}

    def _settle_time(self, found: dict[str, list[int]], names: Sequence[str]) -> None:
        """The time may be in one column, or in up to five."""
        parts = {role: self._find(role, names) for role in ("year", "month", "day")}
        if all(parts.values()) and found["date"] == parts["day"]:
            found |= {"year": parts["year"], "month": parts["month"]}
        if not found["time"] and "time" not in self.mapped:
            hour = self._find("hour", names) if found["date"] else []
            found["time"] = hour or found["date"]
            found["minute"] = self._find("minute", names) if hour else []
        if found["date"] == found["time"] or not (found["date"] or "date" in self.mapped):
            del found["date"]

    def _find(self, role: str, names: Sequence[str]) -> list[int]:
        if role.endswith("*"):
            pattern = re.escape(simplified(role)) + r"(\d{1,4})"
            numbered = enumerate(re.fullmatch(pattern, simplified(name)) for name in names)
            return [n for _, n in sorted((int(match[1]), n) for n, match in numbered if match)]
        if role in self.mapped:
            return _named(self.mapped[role], names)
        spellings = _SPELLINGS.get(role, simplified(role)).split()
        spellings += _SPELLINGS.get(self.kinds.get(role, ""), "").split()
        if role == "value" and self.variable:
            spellings.append(simplified(self.variable))
        elif role == "station" and "site" not in self.needed:
            spellings.append("site")
        elif role == "variable" and self.select:
            spellings += ["type", "obstype"]  # Unless one is asked for, these may mean anything.
        taken = {index for name in self.mapped.values() for index in _named(name, names)}
        for spelling in spellings:
            for form in (simplified, _spelling):
                found = [
                    n for n, own in enumerate(names) if form(own) == spelling and n not in taken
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
        if role.endswith("*"):
            return f"there are no columns {role[:-1]}_1, {role[:-1]}_2 among: {', '.join(present)}."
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
    return [n for n, name in enumerate(names) if _spelling(name) == simplified(wanted) != ""]
