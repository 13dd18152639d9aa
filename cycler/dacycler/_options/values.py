"""Config values that are written as text: times, durations, distances and paths.

Durations are whole microseconds, so windows meet exactly.
"""

import glob
import importlib.util
import math
import os
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic_core import core_schema

from dacycler._core.calendar import DAY, Calendar, written

SECOND = 1_000_000
HOUR = 3600 * SECOND
_MICROSECOND = timedelta(microseconds=1)
_NUMBER = r"\d+(?:\.\d+)?"
_UNITS = {"d": 24 * HOUR, "h": HOUR, "min": 60 * SECOND, "s": SECOND}
_SPELLINGS = ("d|days?", "h|hrs?|hours?", "mins?|minutes?", "s|secs?|seconds?")
_PLAIN = re.compile("".join(rf"(?:({_NUMBER}) *(?:{unit}) *)?" for unit in _SPELLINGS))
_ISO = re.compile(rf"p(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?")
_CODES = re.compile("%([YymdjHM])")
_PACKAGED = re.compile(r"package:(\w+)/")


class Value:
    """A type that pydantic builds with `parse`, and that `str` writes back."""

    json_types: ClassVar[list[str]] = ["string"]

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        """Read a config's value, or raise ValueError. `folder` is where the config is."""
        raise NotImplementedError

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: Any, _handler: Any) -> core_schema.CoreSchema:
        def validate(value: object, info: core_schema.ValidationInfo) -> Value:
            folder = (info.context or {}).get("folder") or Path.cwd()
            return value if isinstance(value, cls) else cls.parse(value, folder)

        return core_schema.with_info_plain_validator_function(
            validate, serialization=core_schema.to_string_ser_schema()
        )

    @classmethod
    def __get_pydantic_json_schema__(cls, _schema: Any, _handler: Any) -> dict[str, Any]:
        return {"type": cls.json_types, "title": cls.__name__.lower()}


@dataclass(frozen=True, order=True)
class Time(Value):
    """A date and a time of day, written `2000-01-01T00:00:00Z`. Without an offset it is UTC."""

    year: int
    month: int
    day: int
    clock: int

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        # Some calendars have these days in every year.
        late = re.fullmatch(r"(\d{4}-02-)(29|30)(.*)", text)
        plain = f"{late[1]}15{late[3]}" if late else text
        try:
            moment = datetime.fromisoformat(plain.upper().removesuffix("UTC").strip())
            moment -= moment.utcoffset() or timedelta(0)
        except (ValueError, OverflowError):
            raise ValueError(f"{text} is not a time. Write it as 2000-01-31T06:00:00Z") from None
        clock = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
        day = moment.day + (int(late[2]) - 15 if late else 0)
        return cls(moment.year, moment.month, day, clock // _MICROSECOND)

    def on(self, calendar: Calendar) -> int:
        """Return the time in a calendar, or raise ValueError if the calendar lacks the day."""
        return calendar.midnight(self.year, self.month, self.day) + self.clock

    def __str__(self) -> str:
        return written(self.year, self.month, self.day, self.clock)


class Duration(Value, int):
    """A span of time, written `6h`, `30min`, `1d 12h` or `PT6H`."""

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        if isinstance(value, timedelta) and value >= timedelta(0):
            return cls(value // _MICROSECOND)
        text = str(value).strip().lower()
        match = _PLAIN.fullmatch(text) or _ISO.fullmatch(text)
        if not match or not any(match.groups()):
            raise ValueError(f"{value} is not a duration. Write it as 2d, 6h, 30min, 10s or PT6H")
        parts = zip(match.groups("0"), _UNITS.values(), strict=True)
        return cls(sum(Decimal(count) * unit for count, unit in parts))

    def __str__(self) -> str:
        for name, unit in _UNITS.items():
            if self and self % unit == 0:
                return f"{self // unit}{name}"
        return f"{Decimal(int(self)) / SECOND:f}s"


class Interval(Duration):
    """A duration, or calendar months: `1 month`, `P3M`, `1 year`. A month counts as 31 days."""

    months = 0

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        text = str(value).strip().lower()
        match = re.fullmatch(r"(\d+) *(mo|months?|y|yr|years?)|p(\d+)([my])", text)
        if not match:
            return super().parse(value, folder)
        months = int(match[1] or match[3]) * (12 if (match[2] or match[4])[0] == "y" else 1)
        interval = cls(months * 31 * DAY)
        interval.months = months
        return interval

    def __str__(self) -> str:
        return f"{self.months} month{'s' * (self.months > 1)}" if self.months else super().__str__()


@dataclass(frozen=True)
class Distance(Value):
    """A positive length: `500 km` on the sphere, a plain number in grid coordinates elsewhere."""

    value: float
    in_kilometres: bool
    json_types: ClassVar[list[str]] = ["string", "number"]

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        match = re.fullmatch(r"([\d.e+-]+) *(km|m)?", str(value).strip().lower())
        try:
            number = float(match[1]) if match else math.nan
        except ValueError:
            number = math.nan
        if not match or not 0 < number < math.inf:
            raise ValueError(
                f"{value} is not a positive distance. Write 500 km on the sphere, "
                "or a plain number on other grids"
            )
        return cls(number / 1000 if match[2] == "m" else number, match[2] is not None)

    def __str__(self) -> str:
        return repr(self.value).removesuffix(".0") + " km" * self.in_kilometres


@dataclass(frozen=True)
class Location(Value):
    """A path, relative to the config file. It is recorded as written, so a project can move."""

    written: str
    folder: Path

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
            raise ValueError(f"{value!r} is not a path")
        if (package := _PACKAGED.match(str(value))) and not _folder_of(package[1]):
            raise ValueError(f"it needs the package {package[1]}. Install that with pip")
        return cls(os.fspath(value), folder)

    @property
    def path(self) -> Path:
        """The path on this machine."""
        return self.folder / self.expanded

    @property
    def expanded(self) -> str:
        """The path as written, with ~ or package: replaced by the folder that it stands for."""
        if package := _PACKAGED.match(self.written):
            return os.path.join(_folder_of(package[1]), self.written[package.end() :])
        return os.path.expanduser(self.written)

    @property
    def time_codes(self) -> set[str]:
        """The letters of a template's time codes (%Y, %y, %m, %d, %j, %H, %M), or an empty set."""
        return set() if os.path.exists(self.path) else set(_CODES.findall(self.written))

    def at(self, time: int | None, calendar: Calendar) -> "Location":
        """Fill in a template for a time. With None, return a glob for all times."""
        year, month, day = calendar.date(time or 0)
        hour, minute = divmod((time or 0) % DAY // (60 * SECOND), 60)
        numbers = {"y": year % 100, "m": month, "d": day, "H": hour, "M": minute}
        texts = {code: f"{number:02}" for code, number in numbers.items()} | {"Y": f"{year:04}"}
        texts["j"] = f"{((time or 0) - calendar.midnight(year, 1, 1)) // DAY + 1:03}"
        if time is None:
            texts = {code: "[0-9]" * len(text) for code, text in texts.items()}
        return Location(_CODES.sub(lambda code: texts[code[1]], self.written), self.folder)

    def time_in(self, match: Path, calendar: Calendar) -> int | None:
        """Return the time in the name of a file that fits the template, or None without a year."""
        widths, pattern = {"Y": 4, "j": 3}, ""
        for part in re.findall(r"%[YymdjHM]|\*\*/|\[[^]]+\]|.", os.path.normpath(self.expanded)):
            if _CODES.fullmatch(part):
                named = f"(?P<{part[1]}>\\d{{{widths.get(part[1], 2)}}})"
                pattern += f"(?P={part[1]})" if named in pattern else named
            else:
                wild = {"**/": ".*?", "*": "[^/]*?", "?": "."}
                pattern += (
                    "." if len(part) > 1 and part[0] == "[" else wild.get(part, re.escape(part))
                )
        found = re.search(f"(?:^|/){pattern}$", os.path.normpath(match))
        parts = {code: int(text) for code, text in found.groupdict().items()} if found else {}
        if not parts.keys() & {"Y", "y"}:
            return None
        year = parts.get("Y") or 1969 + (parts["y"] - 69) % 100  # As strptime reads two digits.
        try:
            start = calendar.midnight(year, parts.get("m", 1), parts.get("d", 1))
        except ValueError:
            return None
        if "j" in parts:
            start = calendar.midnight(year, 1, 1) + (parts["j"] - 1) * DAY
        return start + parts.get("H", 0) * HOUR + parts.get("M", 0) * 60 * SECOND

    def matches(self) -> list[Path]:
        """Return the path if it exists, or else its matches as a glob, with 2 sorted before 10."""
        if os.path.exists(self.path):
            return [self.path]
        names = glob.glob(self.expanded, root_dir=self.folder, recursive=True)
        names.sort(key=lambda name: (re.sub(r"\d+", lambda run: run[0].zfill(24), name), name))
        return [self.folder / name for name in names]

    def name_of(self, match: Path) -> str:
        """Return a matching file's name in the archive: relative to the config if written so."""
        text = str(match)
        return text if os.path.isabs(self.expanded) else text.removeprefix(f"{self.folder}{os.sep}")

    def __str__(self) -> str:
        return self.written


def _folder_of(package: str) -> str:
    spec = importlib.util.find_spec(package)
    return next(iter((spec and spec.submodule_search_locations) or ()), "")
