"""What a variable's stored numbers mean: CF 2.2, 2.5.1 and 8.1, and the NetCDF Users Guide."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dacycler.api import Array, Mask

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
"""The attributes that no longer apply once a variable is decoded."""
_RANGE = ("valid_range", "valid_min", "valid_max")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


@dataclass(frozen=True)
class Encoding:
    """How one variable's values are stored."""

    stored: np.dtype[Any]
    """The type of the stored numbers, signed or unsigned as they are meant."""
    marks: NDArray[Any]
    """The stored numbers that stand for a missing value."""
    scale: Any
    offset: Any
    """The scale and offset have the type of their attributes, and are None if absent."""
    valid: tuple[float, float]
    """The least and the greatest stored number that is valid."""
    stated: bool = True
    """Whether the file names a mark itself. If not, the only one is netCDF's default."""

    @classmethod
    def of(cls, dtype: np.dtype[Any], attrs: Mapping[Any, Any]) -> Self:
        """Read the encoding from a numeric variable's type in its file, and its attributes."""
        from netCDF4 import default_fillvals

        dtype = dtype.newbyteorder("=")
        scale, offset = (next(iter(_numbers(attrs.get(key))), None) for key in PACKING[2:4])
        ends = _range_of(attrs)
        stored = _signedness(dtype, attrs, ends)
        marks = [mark for key in PACKING[:2] for mark in _numbers(attrs.get(key))]
        # Every value of a byte may be data, and so may a short's once another is its fill value.
        default = default_fillvals.get(dtype.str[1:])
        if default and (dtype.kind == "f" or (dtype.itemsize > 1 and "_FillValue" not in attrs)):
            marks.append(dtype.type(default))
        packing = 1.0 if scale is None else float(scale), float(offset or 0)
        valid = _valid(ends, dtype, stored, *packing)
        stated = any(key in attrs for key in PACKING[:2])
        return cls(stored, _marks(marks, dtype, stored, *packing), scale, offset, valid, stated)

    def numbers(self, raw: NDArray[Any]) -> Array:
        """Observed values: float64, and NaN where they are missing or not valid."""
        # A float32 scale of 0.01 stands for 0.01, and not for 0.0099999998.
        scale, offset = float(str(1 if self.scale is None else self.scale)), self.offset or 0
        stored = self._as_meant(raw)
        with np.errstate(invalid="ignore"):
            values = stored.astype(float)
            lacking = self.missing(raw) | self.invalid(raw) | ~(np.abs(values) < 1e30)
            return np.where(lacking, np.nan, scale * values + float(str(offset)))

    def unpack(self, raw: NDArray[Any], dtype: np.dtype[Any]) -> Array:
        """A field in floating point, with NaN at its marks. Its valid range is not applied."""
        values = self._as_meant(raw).astype(dtype)
        values[self.missing(raw)] = np.nan
        if self.scale is not None:
            values *= self.scale
        if self.offset is not None:
            values += self.offset
        return values

    def pack(self, values: Array, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Pack values, none missing, for storage. Raise ValueError if integers cannot hold them."""
        numbers = (values - (self.offset or 0)) / (1 if self.scale is None else self.scale)
        if self.stored.kind != "f":
            numbers, limits = np.rint(numbers), np.iinfo(self.stored)
            if ((numbers < limits.min) | (numbers > limits.max)).any():
                raise ValueError("goes beyond what its integers can hold")
            if self.stated and self.missing(numbers).any():
                raise ValueError("has a value that its integers hold as their fill value")
        return np.asarray(numbers.astype(self.stored).astype(dtype))

    def missing(self, raw: NDArray[Any]) -> Mask:
        """Where the stored numbers are marks for a missing value."""
        stored, found = self._as_meant(raw), np.zeros(np.shape(raw), bool)
        for mark in self.marks:
            found |= stored == mark
        return found

    def invalid(self, raw: NDArray[Any]) -> Mask:
        """Find the stored numbers that are outside the valid range, and are not fill values."""
        if not self.has_range:
            return np.zeros(np.shape(raw), bool)
        stored = self._as_meant(raw)
        return np.asarray(
            ((stored < self.valid[0]) | (stored > self.valid[1])) & ~self.missing(raw)
        )

    @property
    def has_range(self) -> bool:
        return bool(np.isfinite(self.valid).any())

    @property
    def unpacked_range(self) -> tuple[float, float]:
        """The valid range of the values themselves, widened by half a step of their packing."""
        half = 0.5 * (self.stored.kind != "f")
        scale = 1.0 if self.scale is None else float(self.scale)
        ends = (self.valid[0] - half, self.valid[1] + half)
        low, high = sorted(scale * end + float(self.offset or 0) for end in ends)
        return low, high

    def _as_meant(self, raw: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(raw).astype(self.stored, copy=False)


def _numbers(attribute: Any) -> NDArray[Any]:
    """An attribute's numbers, which some files write as text."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode("latin-1")
    if isinstance(attribute, str):
        return np.array(_NUMBER.findall(attribute), float)
    found = np.ravel(() if attribute is None else attribute)
    return found if found.dtype.kind in "fiu" else np.empty(0)


def _range_of(attrs: Mapping[Any, Any]) -> tuple[Any, Any]:
    """The two ends as the attributes have them. One that is not given is NaN."""
    whole, least, most = (_numbers(attrs.get(key)) for key in _RANGE)
    if len(whole) == 2:
        return whole[0], whole[1]
    return next(iter(least), np.nan), next(iter(most), np.nan)


def _signedness(dtype: np.dtype[Any], attrs: Mapping[Any, Any], ends: tuple[Any, Any]) -> Any:
    """Return the type with the sign that is meant. A byte's valid range can make it unsigned."""
    told = str(attrs.get("_Unsigned")).lower()
    if dtype.kind == "u" and told == "false":
        return np.dtype(f"i{dtype.itemsize}")
    if dtype.kind != "i":
        return dtype
    low, high = ends
    whole = isinstance(high, np.integer) or not {"scale_factor", "add_offset"} & attrs.keys()
    wide = whole and not low < 0 and dtype.itemsize == 1 and 127 < high < 256
    return np.dtype(f"u{dtype.itemsize}") if told == "true" or (wide and told != "false") else dtype


def _wrapped(number: float, dtype: np.dtype[Any], stored: np.dtype[Any]) -> Any:
    """A whole number of the file's type, as the type that is meant has it."""
    if dtype != stored and np.iinfo(dtype).min <= number <= np.iinfo(dtype).max:
        return np.array(number, dtype).astype(stored).item()
    return number


def _marks(
    marks: list[Any], dtype: np.dtype[Any], stored: np.dtype[Any], scale: float, offset: float
) -> NDArray[Any]:
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return np.unique(np.array([mark for mark in marks if mark == mark], stored))
    limits, found = np.iinfo(stored), []
    for mark in (mark for mark in marks if np.isfinite(mark)):
        number = _wrapped(int(mark), dtype, stored)
        if mark != int(mark) and scale:  # It is given unpacked, or was cut to fit the integers.
            number = round((mark - offset) / scale) if (scale, offset) != (1, 0) else number
        if limits.min <= number <= limits.max:
            found.append(number)
    return np.unique(np.array(found, stored))


def _valid(
    ends: tuple[Any, Any], dtype: np.dtype[Any], stored: np.dtype[Any], scale: float, offset: float
) -> tuple[float, float]:
    """The valid range in stored numbers. One whose ends are the wrong way round is passed over.

    CF gives it in the stored type. Many files give that of the unpacked values, which shows in
    its being floating point on packed integers. If it could be either, the wider reading holds.
    """
    low, high = float(np.fmax(ends[0], -np.inf)), float(np.fmin(ends[1], np.inf))
    given = [end for end in ends if end == end]
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            low, high = float(stored.type(low)), float(stored.type(high))
    elif all(isinstance(end, np.integer) for end in given):
        low, high = (_wrapped(end, dtype, stored) for end in (low, high))
    elif scale and (scale, offset) != (1, 0) and low <= high:
        first, last = sorted(float(np.rint((end - offset) / scale)) for end in (low, high))
        limits = np.iinfo(stored)
        # The unpacked reading is doubtful only if it goes beyond what the integers can hold.
        beyond = any(
            np.isfinite(end) and not limits.min <= end <= limits.max for end in (first, last)
        )
        if beyond and all(end % 1 == 0 and limits.min <= end <= limits.max for end in given):
            first, last = min(first, low), max(last, high)
        low, high = first, last
    return (low, high) if low <= high else (-np.inf, np.inf)
