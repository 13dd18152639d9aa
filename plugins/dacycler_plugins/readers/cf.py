"""CF netCDF: discrete sampling geometries, swaths and gridded products.

All are read alike. Each value has an index along its variable's dimensions, and through any
ragged links along further ones. Whatever variable lies along those has a value for it.
"""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dacycler.api import (
    NO_TIME,
    Array,
    Calendar,
    Contents,
    FileReader,
    InputError,
    Integers,
    Observations,
    Request,
    depth_of,
    measure_of,
    role_of,
    suggest,
)
from dacycler_plugins.netcdf.old import (
    attrs_of,
    is_netcdf,
    is_numeric,
    numbers_of,
    open_netcdf,
    texts_of,
    times_of,
)

_BAD = re.compile(r"bad|fail|suspect|missing|no_data|worst|reject|invalid", re.IGNORECASE)
_IDENTITIES = ("timeseries_id", "trajectory_id", "profile_id")
_SUFFIXES = {"error": ("_error", "_err", "_uncertainty"), "quality": ("_qc", "_flag", "_quality")}
_GHRSST = {"error": ("sses_standard_deviation", "analysis_error"), "quality": ("quality_level",)}
_PLACING = ("time", "station", "lat", "lon", "x", "y", "site", "z")
_STRUCTURAL = {"sample_dimension", "instance_dimension", "grid_mapping_name", "cf_role"}


class Cf(FileReader, name="cf"):
    """CF netCDF: points, time series, profiles and trajectories, or a gridded product."""

    columns: dict[str, str] = Field(default={})
    """The file's names for time, station, error, quality, a coordinate or more."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 2 * is_netcdf(head)

    def read(self, path: Path, request: Request | None) -> Contents:
        with open_netcdf(path) as opened:
            file = _File(opened, path, self.columns)
            wanted = (*request.coordinates, *request.extras) if request else ()
            names = self.choose(file.measured(), request, path)
            found = {name: _Values(file, name).reports(wanted) for name in names}
            return Contents(found, file.calendar)


class _File:
    """The roles and links of a file's variables."""

    def __init__(self, opened: Any, path: Path, mapped: Mapping[str, str]) -> None:
        self.variables, self.path, self.mapped = opened.variables, path, mapped
        self.sizes = {name: len(own) for name, own in opened.dimensions.items()}
        self.attrs = {name: attrs_of(own) for name, own in self.variables.items()}
        self.calendar, self.stamp = Calendar(), attrs_of(opened).get("time_coverage_start")
        for name in set(mapped.values()) - set(self.variables):
            raise InputError(f"{path}: it has no variable {name}. {suggest(name, self.variables)}")
        self.roles = {name: self._role(name) for name in self.variables}

    def measured(self) -> list[str]:
        """The variables that hold observations."""
        bounds = {own.get(key) for own in self.attrs.values() for key in ("bounds", "climatology")}
        names = [
            name
            for name, own in self.variables.items()
            if is_numeric(own) and own.dimensions not in ((), (name,)) and name not in bounds
            and self.roles[name] not in _PLACING and not _STRUCTURAL & self.attrs[name].keys()
        ]  # fmt: skip
        placed = [n for n in names if {"lat", "x", "site"} & {self.roles[o] for o in self.along(n)}]
        if not placed:
            raise InputError(
                f"{self.path}: no variable has a position. Name lat and lon in reader.columns."
            )
        return placed

    def along(self, name: str) -> list[str]:
        """The variables that have one value for each of a variable's, the likeliest first."""
        dims = set(self.variables[name].dimensions)
        while more := {to for dim, to in self.links if dim in dims} - dims:
            dims |= more
        listed = str(self.attrs[name].get("coordinates", "")).split()
        fitting = [
            n for n in self.variables if all(d in dims or self.sizes[d] == 1 for d in self.dims(n))
        ]
        return sorted(fitting, key=lambda n: (n not in self.mapped.values(), n not in listed))

    def dims(self, name: str) -> tuple[str, ...]:
        """Without that of a string's characters."""
        own = self.variables[name]
        return tuple(own.dimensions[:-1] if own.dtype == "S1" else own.dimensions)

    @cached_property
    def links(self) -> dict[tuple[str, str], Integers]:
        """From one dimension to another, the index of each element's instance, or -1."""
        links = {}
        for name, attrs in self.attrs.items():
            sample, instance = attrs.get("sample_dimension"), attrs.get("instance_dimension")
            if (sample or instance) not in self.sizes or len(self.dims(name)) != 1:
                continue
            numbers, (own,) = numbers_of(self.variables[name]), self.dims(name)
            if instance:
                links[own, instance] = np.where(numbers < self.sizes[instance], numbers, -1).astype(
                    int
                )
                continue
            ends = np.nan_to_num(numbers).clip(0).cumsum()
            if ends[-1:].sum() > self.sizes[str(sample)]:
                raise InputError(f"{self.path}: {name} counts more than {sample} holds.")
            rows = ends.searchsorted(np.arange(self.sizes[str(sample)]), side="right")
            links[str(sample), own] = np.where(rows < len(ends), rows, -1)
        return links

    def _role(self, name: str) -> str:
        attrs = self.attrs[name]
        if given := [role for role, own in self.mapped.items() if own == name]:
            return given[0]
        counted = " since " in str(attrs.get("units")) and "reference" not in name
        if attrs.get("standard_name") == "time" or name.lower() == "time" or counted:
            return "time"
        role = role_of(name, attrs)
        if role in ("lat", "lon", "x", "y", "site") or attrs.get("axis") != "Z":
            return role
        return "z"


class _Values:
    """Those of one variable that are not missing."""

    def __init__(self, file: _File, name: str) -> None:
        self.file, self.name, self.along = file, name, file.along(name)
        values = numbers_of(file.variables[name])
        self.index = dict(zip(file.dims(name), np.nonzero(~np.isnan(values)), strict=True))
        for _ in file.links:
            for (dim, to), link in file.links.items():
                if dim in self.index and to not in self.index:
                    self.index[to] = np.where(self.index[dim] < 0, -1, link[self.index[dim]])
        self.values = values[~np.isnan(values)]

    def reports(self, wanted: tuple[str, ...]) -> Observations:
        file, attrs = self.file, self.file.attrs[self.name]
        found = {file.roles[name]: name for name in reversed(self.along)}
        roles = ("lat", "lon") if "lat" in found else ("x", "y", "site")
        position = {role: self._numbers(found[role]) for role in roles if role in found}
        extra = dict(self._vertical(position)) | self._quality()
        for role in (own for own in wanted if own not in position):
            name = file.mapped.get(role, role.rstrip("*"))
            if role.endswith("*") and name in file.variables:
                extra[role] = self._profile(name)
            elif name in self.along and is_numeric(file.variables[name]):
                extra[role] = self._numbers(name)
        identities = {file.attrs[name].get("cf_role"): name for name in self.along}
        label = found.get("station") or next(filter(None, map(identities.get, _IDENTITIES)), None)
        station = np.full(len(self.values), "")
        if label:
            station = self._take(label, texts_of(file.variables[label]), "")
        error, units = self._numbers(self._ancillary("error")), str(attrs.get("units", "")) or None
        return Observations(self._times(), station, position, self.values, error, extra, units)

    def _take(self, name: str, values: NDArray[Any], lacking: Any) -> NDArray[Any]:
        """Another variable's values, for each of these."""
        zeros = np.zeros(len(self.values), int)
        index = [
            self.index.get(dim, zeros)
            for dim in self.file.dims(name)
            if dim in self.index or self.file.sizes[dim] == 1
        ]
        if not index:
            return np.broadcast_to(values, (len(zeros), *values.shape)).copy()
        taken = values[tuple(index)]
        taken[np.min(index, axis=0) < 0] = lacking
        return np.asarray(taken)

    def _numbers(self, name: str | None) -> Array:
        if name is None:
            return np.full(len(self.values), np.nan)
        return self._take(name, numbers_of(self.file.variables[name]), np.nan)

    def _profile(self, name: str) -> Array:
        """A variable that has one more dimension."""
        dims = self.file.dims(name)
        more = [
            n for n, dim in enumerate(dims) if dim not in self.index and self.file.sizes[dim] > 1
        ]
        if len(more) != 1:
            raise InputError(f"{self.file.path}: {name} needs one dimension more than {self.name}.")
        return self._take(
            name, np.moveaxis(numbers_of(self.file.variables[name]), more[0], -1), np.nan
        )

    def _times(self) -> Integers:
        file = self.file
        timed = [name for name in self.along if file.roles[name] == "time"]
        standard = [name for name in timed if file.attrs[name].get("standard_name") == "time"]
        if (name := next(iter(timed if "time" in file.mapped else standard + timed), None)) is None:
            if not file.stamp:
                raise InputError(
                    f"{file.path}: {self.name} has no time. Name it in reader.columns."
                )
            return file.calendar.decode(np.zeros(len(self.values)), f"days since {file.stamp}")
        times, file.calendar = times_of(file.variables[name], file.path)
        times = self._take(name, times, NO_TIME)
        if "sst_dtime" in self.along:  # GHRSST's seconds from the file's time to each pixel's.
            later = np.nan_to_num(1e6 * self._numbers("sst_dtime")).astype(np.int64)
            times += later * (times != NO_TIME)
        return times

    def _vertical(self, position: dict[str, Array]) -> Iterator[tuple[str, Array]]:
        """Later ones are the more trusted."""
        file, listed = self.file, str(self.file.attrs[self.name].get("coordinates", "")).split()
        for name in reversed([n for n in self.along if is_numeric(file.variables[n])]):
            attrs, role = file.attrs[name], file.roles[name]
            standard, told = (
                attrs.get("standard_name"),
                role in ("z", "depth", "height", "pressure"),
            )
            if standard == "surface_altitude":
                yield "elevation", self._numbers(name)
            elif told or "positive" in attrs or name in listed or file.dims(name) == (name,):
                values = self._numbers(name)
                measure = measure_of(name if role == "z" else role, attrs, values)
                # Without any sign of its direction, a z is most often a depth in the sea.
                if measure := measure or (
                    measure_of("depth", attrs, values) if role == "z" else None
                ):
                    yield measure.column, values * measure.scale
                    wet = measure.scale == 1e4 or str(standard).startswith("sea_water")
                    if (
                        measure.kind == "pressure"
                        and wet
                        and "lat" in position
                        and not self._has_depth()
                    ):
                        yield "depth_m", depth_of(values * measure.scale, position["lat"])
                    if standard == "altitude":
                        yield "elevation", values * measure.scale

    def _has_depth(self) -> bool:
        return any(self.file.attrs[own].get("standard_name") == "depth" for own in self.along)

    def _ancillary(self, role: str) -> str | None:
        """The variable of errors, or of quality flags."""
        file = self.file

        def fits(name: str) -> bool:
            standard = str(file.attrs[name].get("standard_name"))
            if role == "error":
                return standard.endswith("standard_error")
            return "flag_values" in file.attrs[name] or standard.endswith("_flag")

        listed = str(file.attrs[self.name].get("ancillary_variables", "")).split()
        usual = [(self.name + suffix).lower() for suffix in _SUFFIXES[role]]
        usual += _GHRSST[role] if re.search("sst|sea_surface_temp", self.name) else ()
        along = [
            name for name in self.along if name != self.name and is_numeric(file.variables[name])
        ]
        choices = [name for name in along if name == file.mapped.get(role)]
        choices += [name for name in listed if name in along and fits(name)]
        return next(iter(choices + [name for name in along if name.lower() in usual]), None)

    def _quality(self) -> dict[str, Array]:
        if (name := self._ancillary("quality")) is None:
            return {}
        attrs, quality = self.file.attrs[name], self._numbers(name)
        meanings, values = str(attrs.get("flag_meanings", "")).split(), attrs.get("flag_values", ())
        values = re.findall(r"-?\d+", values) if isinstance(values, str) else np.ravel(values)
        if not meanings or len(meanings) != len(values):
            return {"quality": quality}
        bad = [
            float(n) for n, meaning in zip(values, meanings, strict=True) if _BAD.search(meaning)
        ]
        return {"quality": quality, "suspect": np.isin(quality, bad).astype(float)}
