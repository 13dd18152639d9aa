"""The base class of file readers, which gives them globs, time templates and `dacycler obs`."""

import inspect
import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from dacycler._core.calendar import GREGORIAN, Calendar
from dacycler._core.errors import InputError, suggest
from dacycler._core.observations import Observations
from dacycler._core.remarks import understood
from dacycler._interfaces.reader import Reader, Request, Source
from dacycler._options.limits import Limits
from dacycler._options.values import HOUR, Duration, Location, Time
from dacycler._reading.columns import VERTICALS
from dacycler._reading.file_cache import FileCache, Lacking
from dacycler._reading.fitting import FROM_NAME, TEXTS, fitted

_FARTHEST_ZONE = 14 * HOUR


@dataclass(frozen=True)
class Contents:
    """The observations in one file, by variable. A time that is missing is NO_TIME."""

    variables: Mapping[str, Observations]
    calendar: Calendar = GREGORIAN
    units: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By variable: the units that the file gives to its `error`, coordinates and other columns.

    A unit is empty where the file states none, and what is then assumed is warned of. A column
    that is not listed is in the units that the request needs. An error may be a `variance`.
    """
    zoned: bool = False
    """True if the file says how far its times are from UTC, so that `timezone` does not apply."""
    timeless: bool = False
    """True if the file has no times at all. They then come from `constants`, or from its name."""


class FileReader(Reader):
    """The base class of readers of observation files. A subclass reads one file at a time."""

    path: Location
    """A file, a glob, or a template with %Y, %m, %d, %j, %H or %M for the time."""
    before: Duration | None = None
    """How long before the time in a file's name its observations may be, if path is a template."""
    after: Duration | None = None
    """How long after the time in a file's name its observations may be, if path is a template."""
    constants: dict[str, float | str] = Field(default={})
    """Coordinates or other columns that the file lacks: {depth: 0, time: 2020-01-31T12:00Z}."""
    where: dict[str, Limits | float | str | list[float | str]] = Field(default={})
    """Read only the rows whose columns have these values: {channel: [5, 6], depth_m: {max: 10}}."""
    columns: dict[str, str] = Field(default={})
    """The file's column names for time, station, value, error, quality, coordinates and so on."""
    column_units: dict[str, str] = Field(default={})
    """Units that the file lacks or has wrong: {depth: cm, lat: radian, error: variance}."""
    timezone: ZoneInfo | None = None
    """The time zone of times without an offset, such as Europe/Paris. By default it is UTC."""

    @field_validator("constants", mode="before")
    @classmethod
    def _read_constants(cls, given: Any) -> Any:
        """The time and the station are texts, and all else is a number."""
        if not isinstance(given, Mapping):
            return given
        read = dict(given)
        for name, value in given.items():
            if name == "time":
                read[name] = value if value == FROM_NAME else str(Time.parse(value, Path()))
            elif name == "station":
                read[name] = str(value)
            elif isinstance(value, str) and isinstance(number := _number_or_word(value), str):
                raise ValueError(f"{name} must be a number, and {value} is not")
            elif isinstance(value, str):
                read[name] = number
        return read

    @field_validator("where", mode="before")
    @classmethod
    def _read_choices(cls, given: Any) -> Any:
        """A station is a text, even if it is written in digits."""

        def read(name: str, choice: Any) -> Any:
            if isinstance(choice, list):
                return [read(name, item) for item in choice]
            if name == "station" and isinstance(choice, int | str):
                return str(choice)
            return _number_or_word(choice) if isinstance(choice, str) else choice

        if not isinstance(given, Mapping):
            return given
        return {name: read(name, choice) for name, choice in given.items()}

    @classmethod
    def applies_itself(cls, option: str) -> bool:
        """Tell whether a reader declares `columns` or `timezone` again, to apply it in `read`."""
        below = (kind for kind in cls.__mro__ if kind not in FileReader.__mro__)
        return any(option in inspect.get_annotations(kind) for kind in below)

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        """Rate how likely a file is to have this format, given its first bytes, unzipped.

        Return 0 if it has another format, 1 if it may have this one, and more if that is surer.
        """
        return 0

    @abstractmethod
    def read(self, path: Path, request: Request | None) -> Contents:
        """Read one file, and raise InputError if it is damaged.

        With a request, read the variable that `choose` gives, or none if the file lacks it. Without
        a request, read all variables.
        """

    def wanted(self, request: Request | None) -> tuple[str, ...]:
        """Return the further columns that `read` should put in `Observations.extra` if it can.

        These are the columns of the request and of `where`, and those that `columns` names.
        """
        mapped = {} if self.applies_itself("columns") else self.columns
        roles = (*(request.extras if request else ()), *self.where)
        given = (*self.constants, *mapped, *TEXTS, "value", "error")
        sources = [name for role, name in mapped.items() if role not in TEXTS]
        return tuple(dict.fromkeys([*(role for role in roles if role not in given), *sources]))

    def time_in_name(self, path: Path, calendar: Calendar) -> int | None:
        """Return the time in a file's name, if `path` is a template with a year."""
        return self.path.time_in(path, calendar) if self.path.time_codes else None

    def looks_whole(self, path: Path) -> bool:
        """Return False if a file may be cut short in a way that `read` would not notice.

        `serve` then waits longer for the rest of it.
        """
        return path.stat().st_size > 0

    def choose(self, names: Iterable[str], request: Request | None, path: Path) -> list[str]:
        """Choose which of a file's variables to read."""
        names = list(names)
        if request is None or not names:
            return names
        wanted = request.select or request.variable.name
        found = [n for n in names if n == wanted] or [n for n in names if _same(n, wanted)]
        if not found and len(names) == 1 and not request.select:
            understood(path, f"{names[0]}, its only variable, is taken for {wanted}")
            return names
        if found:
            return found[:1]
        if not request.select:
            raise InputError(f"{path}: it holds {', '.join(names[:30])}. Set the stream's select.")
        raise Lacking(path, f"it has no {wanted} to select. {suggest(wanted, names)}")

    def open(self, request: Request) -> Source:
        """Check the options against the request, and return the source of its observations."""
        self._check_roles(request)
        wanted = FileReader.wanted(self, request)  # An older reader may have an option so named.
        extras = tuple(name for name in wanted if name not in request.coordinates)
        asked = replace(request, extras=extras)
        empty = Observations.none(request.coordinates, request.extras)

        def load(path: Path) -> Observations:
            contents = self.read(path, asked)
            filled = (name for name, reports in contents.variables.items() if len(reports))
            parts = [fitted(self, contents, name, path, request) for name in filled]
            return Observations.join([empty, *parts])

        reach, slack = (self.before, self.after), _FARTHEST_ZONE if self.timezone else 0
        cache = FileCache(self, self.path, reach, load, empty, request.calendar, slack)
        return Source(cache) if request.live else cache.open()

    def known_roles(self, request: Request) -> tuple[str, ...]:
        """Return the keys that `constants`, `columns` and `column_units` may have."""
        variable = request.variable
        levels = (*VERTICALS, variable.layers[-1].name) if variable.layers else ()
        sphere = ("lat", "lon") if variable.mesh.projection else ()
        needed = (name.rstrip("*") for name in (*request.coordinates, *request.extras))
        further = (*self.offers(), *self.where, *TEXTS, "error")
        return tuple(dict.fromkeys((*needed, *levels, *sphere, *further)))

    def _check_roles(self, request: Request) -> None:
        known = self.known_roles(request)
        for name in self.constants.keys() - {*known, *request.extras}:
            raise self.fault(f"{name} is not read here. {suggest(name, known)}", "constants")
        axis, levels = request.variable.vertical, self.constants.keys() & set(VERTICALS)
        if axis and axis.name in self.where and levels - {axis.name}:
            raise self.fault(
                f"{axis.name} is the level that reader.constants gives. To choose by the file's "
                "own, use depth_m, height_m or pressure_Pa, and give the constant as "
                f"{axis.name}.",
                "where",
            )
        known += ("value", "quality", *VERTICALS)
        mapped = {} if self.applies_itself("columns") else self.columns
        for key, names in (("columns", mapped), ("column_units", self.column_units)):
            for name in names.keys() - set(known):
                raise self.fault(f"{name} is not read here. {suggest(name, known)}", key)


def _same(name: str, other: str) -> bool:
    first, second = (re.sub(r"[\W_]", "", text.casefold()) for text in (name, other))
    return first == second


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
