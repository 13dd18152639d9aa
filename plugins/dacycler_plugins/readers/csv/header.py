"""Which column holds what."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from dacycler.api import suggest, usual_unit
from dacycler_plugins.readers.csv.table import NoHeader

# For each role, its spellings in order of preference.
_SPELLINGS = {
    "time": "time datetime timestamp validtime obstime observationtime valid unixtime epoch "
    "tijd zeit uhrzeit heure hora hhmm hrmn hhmmss utc gmt",
    "date": "date datum day fecha",
    "year": "year yyyy yr yy",
    "month": "month mon mo mm",
    "day": "day dd dy",
    "day_of_year": "dayofyear doy yday",
    "hour": "hour hr hh",
    "minute": "minute mn mi mm min",
    "second": "second sec ss",
    "station": "station stationid stid stn stationname stationcode icao wmoid siteid platform id",
    "lat": "lat latitude",
    "lon": "lon longitude long lng",
    "value": "value val observation obs obsvalue observed",
    "error": "error err obserror sigma std stddev sd uncertainty errorvariance obserrvar variance",
    "units": "units unit",
    "zone": "timezone tz tzcd",
    "variable": "variable var parameter",
    "elevation": "elevation elev stationelevation altitude alt",
    "quality": "quality qc qcflag qualityflag flag",
    "pressure": "pressure pres press p level",
    "height": "height altitude z",
    "depth": "depth z",
    "height_above_ground": "heightaboveground heightagl",
    "height_above_ground_m": "heightabovegroundm",
    "pressure_Pa": "pressurepa pressure",
    "height_m": "heightm height",
    "depth_m": "depthm depth",
}
_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute", "second")
TIME_ROLES = ("time", "date", *_PARTS)
WORDS = (*TIME_ROLES, "station", "variable", "units", "zone")
"""The roles whose cells are not read as numbers."""
_HINTS = ("units", "zone")
"""Roles that are passed over if several columns could have them."""
COLUMN = ":"
"""The prefix of the role of a column that is taken by its own name."""
_MORE_UNITS = {"ms": "m s-1", "ugm3": "ug m-3", "kpa": "kPa"}
_MORE_UNITS |= {unit: unit for unit in ("mm", "cm", "km", "ft", "feet", "fathoms", "radians")}
_MORE_UNITS |= {"rad": "radian", "gkg": "g kg-1", "kgkg": "kg kg-1", "cms": "cm s-1"}
_BRACKETED = re.compile(r"[^\W\d]+ ?(/ ?\S+|[a-z]+\^?-\d.*|\^?[2²])|bar|atm|mmHg|inch(es)?|DU")
"""More units, which are known as such only in brackets."""
_COMPASS = re.compile(r"(?:°|deg(?:rees?)?)[ _]?([nsew])(?:orth|outh|ast|est)?", re.IGNORECASE)
_WAYS = {"n": "north", "s": "south", "e": "east", "w": "west"}


def simplified(name: str) -> str:
    """A name without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name apart from its unit, as in t_degC or "wind (m/s)", and that unit."""
    match = re.fullmatch(r"(.+?) *[(\[] *([^()]+?) *[)\]]|(.+)[_ ]([^\d_ ][^_ ]*)", name.strip())
    if not match:
        return name, None
    text = match[2] or match[4]
    unit = usual_unit(text) or _MORE_UNITS.get(text.lower())
    if not unit and text != "degs" and (compass := _COMPASS.fullmatch(text)):
        unit = f"degrees_{_WAYS[compass[1].lower()]}"
    elif not unit and match[2] and _BRACKETED.fullmatch(text):
        unit = text
    return (match[1] or match[3], unit) if unit else (name, None)


def _spelling(name: str) -> str:
    """Simplify a name, and drop endings that say nothing new, as in time_utc or depth_m."""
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
    shared: Sequence[str] = ()
    """The roles whose columns are also wanted as `others`."""
    substitutes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a role that is needed, others that can stand in for it."""
    elsewhere: Sequence[str] = ()
    """Mapped roles that another file may have."""
    dated: bool = False
    """Whether the file's name gives its day, so that a time of day is enough."""
    advice: Callable[[str], str] = lambda role: ""
    """A function that says what else may help if a role is lacking."""
    spare: Sequence[str] = ()
    """Roles that are taken if just one column that has no other role fits them."""

    def __call__(self, names: Sequence[str]) -> dict[str, int]:
        mapped = (role for role in self.mapped if f"{role}*" not in self.needed)
        wanted = [*self.needed, *mapped, *self.optional]
        found = {role: self._find(role, names) for role in dict.fromkeys(wanted)}
        if "time" in found:
            self._settle_time(found, names)
        replaced = self._substitute(found, names)
        if self.select and "value" not in self.mapped and _named(self.select, names):
            found["value"], found["variable"] = _named(self.select, names), []
        elif self.select and not found["variable"]:
            found["value"] = []
        score = sum(map(bool, found.values()))
        roles: dict[str, int] = {}
        for role, indices in found.items():
            required = role in self.needed or role in self.mapped.keys() - set(self.elsewhere)
            if not indices and required and role not in replaced:
                raise NoHeader(self._lacking(role, names), score)
            if role.endswith("*"):
                roles |= {f"{role}{n}": index for n, index in enumerate(indices)}
            elif len(indices) == 1:
                roles[role] = indices[0]
            elif indices and (role in self.needed or not (self.others or role in _HINTS)):
                both = " and ".join(f'"{names[index].strip()}"' for index in indices)
                message = f"{both} could each be the {role}. Rename one, or set reader.columns."
                raise NoHeader(message, score)
        for role in (role for role in self.spare if role not in roles):
            if len(indices := self._find(role, names)) == 1 and indices[0] not in roles.values():
                roles[role] = indices[0]
        if self.others and len(names) < 2:
            raise NoHeader("there is only one column.", score)
        taken = {index for role, index in roles.items() if role not in self.shared}
        rest = (n for n, name in enumerate(names) if name.strip() and n not in taken)
        return roles | {f"{COLUMN}{n}": n for n in rest if self.others}

    def _substitute(self, found: dict[str, list[int]], names: Sequence[str]) -> set[str]:
        """Look for what can stand in for the roles that are lacking, and name those it can."""
        replaced = set()
        for role, others in self.substitutes.items():
            if role in self.mapped or role not in found:
                continue
            if self.mapped.keys() & set(others):
                found[role] = []
            for other in () if found[role] else sorted(others, key=lambda o: o not in self.mapped):
                if (indices := self._find(other, names)) and indices != _named(
                    self.select or "", names
                ):
                    found[other] = indices
                    replaced.add(role)
                    break
        return replaced

    def _settle_time(self, found: dict[str, list[int]], names: Sequence[str]) -> None:
        """The time may be in one column, or in up to six."""
        parts = {role: self._find(role, names) for role in _PARTS}
        if (both := parts["month"]) == parts["minute"]:  # Of MM and mm, the month comes first.
            parts |= {"month": both[:1], "minute": both[1:]}
        date, mapped = found.pop("date", []), self.mapped.keys()
        for before, role in (("hour", "minute"), ("minute", "second")):
            # A column min or mm that stands elsewhere is more likely a minimum or millimetres.
            plain = [n for n in parts[role] if role in mapped or simplified(names[n]) == role]
            parts[role] = plain or [n for n in parts[role] if n - 1 in parts[before]]
        day = parts["day"] or (date if "date" in mapped else [])
        by_parts = not date or date == day or bool(mapped & {"year", "month", "day", "day_of_year"})
        if by_parts and parts["year"] and parts["month"] and day:
            found |= {"year": parts["year"], "month": parts["month"]}
            date = day
        elif by_parts and parts["year"] and parts["day_of_year"]:
            found |= {"year": parts["year"]}
            date = parts["day_of_year"]
        if "time" not in mapped and ("hour" in mapped or not found["time"]):
            hour = parts["hour"] if date or self.dated else []
            found["time"] = hour or date
            if hour:
                found |= {"hour": hour, "minute": parts["minute"]}
                found["second"] = parts["second"] if parts["minute"] else []
        if (date and date != found["time"]) or ("date" in mapped and not date):
            found["date"] = date

    def _find(self, role: str, names: Sequence[str]) -> list[int]:
        if role.endswith("*"):
            pattern = re.escape(simplified(self.mapped.get(role[:-1], role))) + r"(\d{1,4})"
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
                    n for n, name in enumerate(names) if form(name) == spelling and n not in taken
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
        constant = f" If it is always the same, set reader.constants.{role}." * (
            role not in ("value", "error")
        )
        return (
            f"there is no column for {role} among: {', '.join(present)}. "
            f"{remedy} reader.columns.{role}.{constant}{self.advice(role)}"
        )


def _named(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns of a name: as written if any, and otherwise spelt loosely."""
    for form in (str.strip, lambda name: re.sub(r"[\W_]", "", name.casefold()), simplified):
        if found := [n for n, name in enumerate(names) if form(name) == form(wanted) != ""]:
            return found
    return [n for n, name in enumerate(names) if _spelling(name) == simplified(wanted) != ""]
