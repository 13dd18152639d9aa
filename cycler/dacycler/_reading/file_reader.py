"""The base class of file readers, which gives them globs, time templates and `dacycler obs`."""

import inspect
import re
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from dacycler._core.calendar import GREGORIAN, Calendar
from dacycler._core.checksums import file_digest
from dacycler._core.errors import InputError, suggest
from dacycler._core.observations import Observations
from dacycler._core.quantities import canonical, is_quantity
from dacycler._core.remarks import muted, understood
from dacycler._interfaces.reader import Reader, Request, Source
from dacycler._options.limits import Limits
from dacycler._options.values import HOUR, Duration, Location, Time
from dacycler._reading.columns import VERTICALS
from dacycler._reading.file_cache import FileCache, Lacking
from dacycler._reading.fitting import FROM_NAME, TEXTS, fitted

_FARTHEST_ZONE = 14 * HOUR
_PEEKED = 5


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
    quantities: Mapping[str, str] = field(default_factory=dict)
    """By variable: the CF standard name that the file gives it."""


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

    shares_files: ClassVar[bool] = False
    """True if `read` decodes a file within `Request.once`. All the streams with the same path then
    read a file in turn, and before their `open` if need be, so that it is decoded once."""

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

    def choose(
        self,
        names: Iterable[str],
        request: Request | None,
        path: Path,
        quantities: Mapping[str, str] | None = None,
    ) -> list[str]:
        """Choose which of a file's variables to read: by name, or else by their quantities."""
        names = list(names)
        if request is None or not names:
            return names
        wanted = request.select or request.variable.name
        found = [n for n in names if n == wanted] or [n for n in names if _same(n, wanted)]
        if not found and request.quantity and not request.select and len(names) > 1:
            held = {
                n: canonical((quantities or {}).get(n) or self.quantity_named(n)) for n in names
            }
            found = [
                n for n in names if held[n] == request.quantity and not n.endswith("_ADJUSTED")
            ]
            if len(found) > 1:
                raise InputError(
                    f"{path}: {', '.join(found[:30])} are all {request.quantity}. Set the stream's "
                    "select, with a stream for each."
                )
            if not found and request.quantity == wanted and any(held.values()):
                raise Lacking(
                    path, f"it has no {wanted}. {suggest(wanted, filter(None, held.values()))}"
                )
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
        empty, files = Observations.none(request.coordinates, request.extras), request.files
        load = partial(_load, self, request)
        if files is not None:
            load = partial(files.load, self, request, read=_load)
        reach, slack = (self.before, self.after), _FARTHEST_ZONE if self.timezone else 0
        digest = files.digest if files else file_digest
        cache = FileCache(self, self.path, reach, load, empty, request.calendar, slack, digest)
        return Source(cache) if request.live else cache.open()

    def files_key(self) -> Hashable:
        key = type(self), str(self.path.path), self.before, self.after
        return key if self.shares_files else None

    def quantity_named(self, name: str) -> str | None:
        """Give the CF standard name of a variable or observation type, if the format fixes it."""
        return None

    def quantity_read(self, select: str | None, name: str | None) -> str | None:
        """Go by the name that is selected, or else by the first file's only variable."""
        if type(self).quantity_named is FileReader.quantity_named:
            return None
        if chosen := self.columns.get("value") or select:
            return self.quantity_named(chosen)
        if name and is_quantity(name):
            return None
        return self.quantity_named(name or "") or self.peek(self._only_quantity, not name)

    def peek(self, look: Callable[[Path], str | None], needed: bool) -> str | None:
        """Look into the first files in turn, without remarks, until one tells something.

        A file that cannot be read is left to the run, unless the answer is `needed`.
        """
        paths = (self.path.at(None, GREGORIAN) if self.path.time_codes else self.path).matches()
        if needed and not paths:
            raise self.fault(f"there is no file {self.path.path} to tell its quantity.", "path")
        for path in paths[:_PEEKED]:
            try:
                with muted():
                    return look(path)
            except Exception as error:  # A parser may meet damage in any way.
                if needed and path == paths[:_PEEKED][-1] and isinstance(error, InputError):
                    raise
        return None

    def _only_quantity(self, path: Path) -> str | None:
        names = list(self.read(path, None).variables)
        return self.quantity_named(names[0]) if len(names) == 1 else None

    def known_roles(self, request: Request) -> tuple[str, ...]:
        """Return the keys that `constants`, `columns` and `column_units` may have."""
        variable = request.variable
        levels = (*VERTICALS, variable.layers[-1].name) if variable.layers else ()
        sphere = ("lat", "lon") if variable.mesh.projection else ()
        needed = (
            name.rstrip("*") for name in (*request.coordinates, *request.extras, *request.optional)
        )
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


def _load(reader: FileReader, request: Request, path: Path) -> Observations:
    """Read one file for a stream, and apply the options that all file readers have."""
    wanted = FileReader.wanted(reader, request)  # An older reader may have an option so named.
    extras = tuple(name for name in wanted if name not in request.coordinates)
    contents = reader.read(path, replace(request, extras=extras))
    filled = (name for name, reports in contents.variables.items() if len(reports))
    parts = [fitted(reader, contents, name, path, request) for name in filled]
    return Observations.join([Observations.none(request.coordinates, request.extras), *parts])


def _same(name: str, other: str) -> bool:
    first, second = (re.sub(r"[\W_]", "", text.casefold()) for text in (name, other))
    return first == second


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
