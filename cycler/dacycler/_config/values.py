"""Config values that are written as text: times, durations, distances and paths.

Times and durations are whole microseconds, times since 1970 in UTC, so windows meet exactly.
"""

import glob
import math
import os
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic_core import core_schema

SECOND = 1_000_000
HOUR = 3600 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NUMBER = r"\d+(?:\.\d+)?"
_UNITS = {"d": 24 * HOUR, "h": HOUR, "min": 60 * SECOND, "s": SECOND}
_SPELLINGS = ("d|days?", "h|hrs?|hours?", "mins?|minutes?", "s|secs?|seconds?")
_PLAIN = re.compile("".join(rf"(?:({_NUMBER}) *(?:{unit}) *)?" for unit in _SPELLINGS))
_ISO = re.compile(rf"p(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?")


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


class Time(Value, int):
    """An instant, written `2000-01-01T00:00:00Z`. Without an offset it is UTC."""

    @classmethod
    def parse(cls, value: object, folder: Path) -> Self:
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        try:
            moment = datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
        except ValueError:
            raise ValueError(f"{text} is not a time. Write it as 2000-01-31T06:00:00Z") from None
        return cls((moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND)

    def __str__(self) -> str:
        return (_EPOCH + int(self) * _MICROSECOND).isoformat().replace("+00:00", "Z")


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
        return cls(os.fspath(value), folder)

    @property
    def path(self) -> Path:
        """Where it is on this machine."""
        return self.folder / os.path.expanduser(self.written)

    def matches(self) -> list[Path]:
        """The path if it exists, or what it matches as a glob, with 2 sorted before 10."""
        if os.path.exists(self.path):
            return [self.path]
        names = glob.glob(os.path.expanduser(self.written), root_dir=self.folder, recursive=True)
        names.sort(key=lambda name: (re.sub(r"\d+", lambda run: run[0].zfill(24), name), name))
        return [self.folder / name for name in names]

    def __str__(self) -> str:
        return self.written
