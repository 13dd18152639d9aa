"""The variables of an observation file, as numbers, texts or times."""

import contextlib
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dacycler.api import (
    NO_TIME,
    Array,
    Calendar,
    FileReader,
    InputError,
    Integers,
    Request,
    TimeUnits,
    assumed,
    decode_times,
    flag_code,
    suggest,
    understood,
    warn,
)
from dacycler_plugins.state_files.netcdf.encoding import Encoding
from dacycler_plugins.state_files.netcdf.opening import explained, open_netcdf

_Arrays = dict[str, NDArray[Any]]
"""The variables that have been read of a file which several streams share."""


class Times(NamedTuple):
    """A variable's times, which are NO_TIME where they are missing."""

    values: Integers
    calendar: Calendar
    zoned: bool
    """Whether the file says how far the times are from UTC."""


class Stored:
    """One variable of an open file. Its `name` starts with its groups: `MetaData/latitude`."""

    def __init__(
        self, variable: Any, name: str, dims: tuple[str, ...], path: Path, arrays: _Arrays | None
    ) -> None:
        self._variable, self.name, self.path, self._arrays = variable, name, path, arrays
        self.attrs: dict[str, Any] = _in_cf_terms(_attrs_of(variable))
        self.is_numeric = getattr(variable.datatype, "kind", "O") in "fiu" or hasattr(
            variable.datatype, "enum_dict"
        )
        self.stored_dims = dims
        self.dims = dims[:-1] if variable.dtype == "S1" else dims
        """The variable's dimensions, without that of a string's characters."""

    @property
    def units(self) -> str | None:
        return str(self.attrs.get("units", "")).strip() or None

    def raw(self) -> NDArray[Any]:
        """Read the numbers or characters, just as they are stored."""
        if self._arrays is not None and self.name in self._arrays:
            return self._arrays[self.name].copy()
        self._variable.set_auto_maskandscale(False)
        self._variable.set_auto_chartostring(False)
        raw = np.asarray(self._variable[...])
        if self._arrays is not None:
            self._arrays[self.name] = raw.copy()
        return raw

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding.of(np.dtype(self._variable.dtype), self.attrs)

    def numbers(self) -> Array:
        """Read the values, unpacked, and NaN where they are missing or outside the valid range."""
        return self.encoding.numbers(self.raw())

    def values(self) -> Array:
        """Read the observed variable as `numbers` does, and report losses to the valid range."""
        raw = self.raw()
        if "ScaleFactor" in self.attrs and "scale_factor" not in self.attrs:
            raise InputError(
                f"{self.path}: {self.name} has a ScaleFactor and an Offset, which makers apply in "
                "either order. Give CF's scale_factor and add_offset in reader.attributes."
            )
        values, outside = self.encoding.numbers(raw), int(self.encoding.invalid(raw).sum())
        if outside > np.isfinite(values).sum():
            warn(self.path, f"{outside} values, which is most, are missing: {self.beyond_range()}")
        elif outside:
            understood(self.path, f"values of {self.name} outside its valid range are missing")
        return values

    def flags(self) -> Array:
        """Read the numbers as flags, which no valid range or default fill value makes missing."""
        raw = self.raw()
        meant = np.ravel(self.attrs.get("flag_values", ()))
        blank = self.encoding.missing(raw) & self.encoding.stated
        blank &= ~np.isin(raw, meant) if meant.dtype.kind in "fiu" else True
        return np.where(blank, np.nan, raw.astype(self.encoding.stored))

    def codes(self) -> Array:
        """Read the numbers, or for a variable of texts, the numbers that stand for them."""
        if self.is_numeric:
            return self.numbers()
        texts = self.texts()
        distinct, rows = np.unique(texts, return_inverse=True)
        return np.array([flag_code(text) for text in distinct])[rows].reshape(texts.shape)

    def beyond_range(self) -> str:
        """The end of a message about numbers that its valid range makes missing."""
        unset = ", ".join(f"{key}: none" for key in self.attrs if key.startswith("valid_"))
        return (
            f"they are outside the valid range of {self.name}. If that is wrong, set "
            f"reader.attributes to {{{self.name}: {{{unset}}}}}."
        )

    def texts(self) -> NDArray[np.str_]:
        """Read the strings, the rows of characters, or numbers that serve as names."""
        if self.is_numeric:
            numbers = self.numbers()
            return np.where(np.isnan(numbers), "", np.char.mod("%.15g", numbers))
        raw = self.raw()
        if len(self.dims) < len(self.stored_dims):
            rows = raw.reshape(math.prod(raw.shape[:-1]), raw.shape[-1])
            raw = np.array([b"".join(row) for row in rows], bytes).reshape(raw.shape[:-1])
        texts = np.char.decode(raw, errors="replace") if raw.dtype.kind == "S" else raw.astype(str)
        return np.asarray(np.char.strip(texts))

    def times(self) -> Times:
        """The times of a CF time coordinate, or of ISO 8601 texts."""
        if not self.is_numeric:
            return times_of_texts(self.texts())
        units = self.units or ""
        try:
            values, calendar = decode_times(self.numbers(), self.attrs)
        except ValueError as error:
            wanted = "units: days since 2000-01-01, calendar: proleptic_gregorian"
            raise InputError(
                f"{self.path}: {self.name}: {error}. Say what it counts in reader.attributes, as "
                f"in {{{self.name}: {{{wanted}}}}}."
            ) from None
        parsed = None if "%" in units else TimeUnits.parse(units)
        if parsed and parsed.months and calendar.name != "360_day":
            assumed(
                self.path,
                f'{self.name}, in "{units}", counts calendar months or years. If it means those '
                'of UDUNITS, write "30.436849898 days" or "365.242198781 days" in its units, with '
                "reader.attributes.",
            )
        utc = str(self.attrs.get("calendar")).lower() in ("utc", "tai")
        return Times(values, calendar, utc or bool(parsed and parsed.zoned))


class StoredFile:
    """An open file, with the variables of all its groups."""

    def __init__(self, opened: Any, path: Path, arrays: _Arrays | None = None) -> None:
        self.path, self.attrs = path, _attrs_of(opened)
        groups = list(_groups(opened))
        repeated = Counter(name for group in groups for name in group.dimensions)

        def label(dimension: Any) -> str:
            plain = repeated[dimension.name] == 1
            return str(dimension.name if plain else _named(dimension.group(), dimension.name))

        self.sizes = {label(d): len(d) for group in groups for d in group.dimensions.values()}
        self.variables: dict[str, Stored] = {}
        for group in groups:
            for short, variable in group.variables.items():
                name, dims = _named(group, short), tuple(map(label, variable.get_dims()))
                self.variables[name] = Stored(variable, name, dims, path, arrays)
        numeric = {
            dim for stored in self.variables.values() if stored.is_numeric for dim in stored.dims
        }
        for variable in self.variables.values():  # One character for each number is a flag.
            if variable.stored_dims and variable.stored_dims[-1] in numeric:
                variable.dims = variable.stored_dims

    def find(self, name: str, key: str) -> Stored:
        """The variable that an option of the reader names, with or without its groups."""
        found = [known for known in self.variables if name in (known, known.rpartition("/")[2])]
        if name.lstrip("/") in self.variables or len(found) == 1:
            return self.variables.get(name.lstrip("/")) or self.variables[found[0]]
        hint = f"Choose from: {', '.join(found)}." if found else suggest(name, self.variables)
        raise InputError(f"{self.path}: it has no variable {name} (reader.{key}). {hint}")


class NetcdfReader(FileReader):
    """The base of the readers whose files are netCDF."""

    attributes: dict[str, dict[str, str | float | list[float]]] = Field(default={})
    """Corrections to attributes, by variable: {time: {units: days since 1996-01-05}}."""

    shares_files: ClassVar[bool] = True

    @contextlib.contextmanager
    def opened(self, path: Path, request: Request | None = None) -> Iterator[StoredFile]:
        """The file, with the config's `attributes` in place. Streams share what they read of it."""
        with contextlib.ExitStack() as stack:
            if request and request.files and request.is_shared:
                keep_open = partial(request.files.keep_open, open_netcdf(path))
                opened, arrays = request.once(path, "netCDF", lambda: (keep_open(), _Arrays()))
                stack.enter_context(explained(path, "netCDF"))
            else:
                opened, arrays = stack.enter_context(open_netcdf(path)), None
            file = StoredFile(opened, path, arrays)
            for name, attrs in self.attributes.items():
                file.find(name, "attributes").attrs.update(attrs)
            yield file


def times_of_texts(texts: NDArray[np.str_]) -> Times:
    """The times of ISO 8601 texts, which may have WRF's underscore for the T."""
    import pandas as pd

    flat = np.char.replace(texts.ravel(), "_", "T") if texts.size else texts.ravel()
    stamps = pd.to_datetime(flat, utc=True, format="ISO8601", errors="coerce")
    times = stamps.as_unit("us").tz_localize(None).to_numpy().view(np.int64)
    times = np.where(times < Calendar().midnight(9995, 1, 1), times, NO_TIME)
    first = next(iter(flat[times != NO_TIME]), "")
    zoned = re.search(r"Z$|UTC$|:\d\d(\.\d*)? *[+-]\d", first)
    return Times(times.reshape(texts.shape), Calendar(), bool(zoned))


def _attrs_of(holder: Any) -> dict[str, Any]:
    attrs: Mapping[str, Any] = holder.__dict__
    return dict(attrs)


def _in_cf_terms(attrs: dict[str, Any]) -> dict[str, Any]:
    """Add CF's names for the attributes that HDF-EOS and others spell in their own ways."""
    spelt = {key.lower().replace("_", ""): value for key, value in attrs.items()}
    known = {"units": "units", "missingvalue": "missing_value"}
    if not np.any(spelt.get("offset", spelt.get("addoffset", 0))):  # Makers differ on the order.
        known["scalefactor"] = "scale_factor"
    return {name: spelt[key] for key, name in known.items() if key in spelt} | attrs


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _groups(inner)


def _named(group: Any, name: str) -> str:
    return f"{group.path}/{name}".lstrip("/")
