"""Reading states from netCDF and Zarr, one member at a time."""

import contextlib
import itertools
import math
import shutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dacycler.api import (
    MEMBER_DIMS,
    NETCDF_LOCK,
    Array,
    Grid,
    GridHints,
    InputError,
    Location,
    Options,
    Variable,
    grid_of_dataset,
    is_gridded,
    log,
    role_of,
    suggest,
)
from dacycler_plugins.netcdf import open_raw

if TYPE_CHECKING:
    import xarray as xr

TIME_DIMS = ("time", "time_counter", "ocean_time", "valid_time")


@dataclass(frozen=True)
class MemberFiles:
    """One file with all the members, or a file for each."""

    paths: Sequence[Path]
    size: int
    hints: GridHints

    @classmethod
    def find(
        cls, options: Options, key: str, path: Location, hints: GridHints, single: bool = False
    ) -> "MemberFiles":
        """The files that a key of the config names."""
        paths = path.matches()
        if not paths:
            raise options.fault(f"there is no file {path.path}.", key)
        files = cls.of(paths, hints)
        if single and files.size > 1:
            raise options.fault(f"{path} holds several members, and one state is needed.", key)
        return files

    @classmethod
    def of(cls, paths: Sequence[Path], hints: GridHints) -> "MemberFiles":
        """One or more files."""
        with _opened(paths[0], hints) as dataset:
            inside = dataset.sizes.get("member", 1)
        if inside > 1 and len(paths) > 1:
            raise InputError(
                f"{paths[0]}: it has members, but is one of {len(paths)} files that match."
            )
        return cls(paths, inside * len(paths), hints)

    def grid(self, names: Sequence[str] | None = None) -> Grid:
        """The grid of the first member."""
        with _opened(self.paths[0], self.hints) as dataset:
            first = dataset.isel(member=0, drop=True, missing_dims="ignore")
            present = [str(name) for name, own in dataset.items() if own.dtype.kind in "fiu"]
            for name in set(names or ()) - set(present):
                raise InputError(f"{self.paths[0]}: it has no {name}. {suggest(name, present)}")
            if names is None:
                present = [name for name in present if name not in self.hints.masks.values()]
                varying = [name for name in present if "member" in dataset[name].dims]
                fields = varying or [name for name in present if dataset[name].dtype.kind == "f"]
                # Without any field on a known grid, the largest variable explains why.
                largest = sorted(fields, key=lambda name: first[name].size)[-1:]
                names = [name for name in fields if is_gridded(first, name)] or largest
                if left := [name for name in varying if name not in names]:
                    log.warning(
                        f"{self.paths[0]}: left out of the state and the archive, for not being "
                        f"fields on a grid: {', '.join(left)}. List the variables to silence this."
                    )
            if not names:
                raise InputError(f"{self.paths[0]}: it holds no field to analyse.")
            return grid_of_dataset(first, names, str(self.paths[0]), self.hints)

    def read(self, grid: Grid, member: int) -> Array:
        """A member's state."""
        return np.asarray(self.read_many(grid, range(member, member + 1))[0])

    def read_many(self, grid: Grid, members: range) -> Array:
        """States (member, point), refused unless they are NaN just where the grid is masked."""
        states, files = np.empty((len(members), grid.size)), len(self.paths)
        for index, rows in itertools.groupby(enumerate(members), lambda pair: pair[1] % files):
            with _opened(path := self.paths[index], self.hints) as dataset:
                for row, member in rows:
                    own = dataset.isel(member=member // files, drop=True, missing_dims="ignore")
                    self._check_mask(self._fill(states[row], grid, own, path), grid, path, member)
        return states

    def read_output(self, grid: Grid) -> Array:
        """The state that a model wrote, with whatever it put at masked points."""
        with _opened(self.paths[0], self.hints) as dataset:
            own = dataset.isel(member=0, drop=True, missing_dims="ignore")
            return self._fill(np.empty(grid.size), grid, own, self.paths[0])

    def copy_member(self, member: int, target: Path) -> None:
        """Write a netCDF file of one member, with all else that its file holds."""
        path = self.paths[member % len(self.paths)]
        with open_raw(path) as raw:
            dims = [
                d for d in raw.dims if str(self.hints.rename.get(str(d), d)).lower() in MEMBER_DIMS
            ]
            if not dims and path.is_file():
                shutil.copyfile(path, target)
                return
            own = raw.isel(dict.fromkeys(dims[:1], member // len(self.paths)), drop=True).load()
            for variable in own.variables.values():
                variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
            with NETCDF_LOCK:
                own.to_netcdf(target, format=raw.encoding.get("format"), engine="netcdf4")

    def _fill(self, state: Array, grid: Grid, own: "xr.Dataset", path: Path) -> Array:
        for name, field in grid.fields(state).items():
            sizes = dict(zip(grid.variables[name].dims, field.shape, strict=True))
            if name not in own or dict(own[name].sizes) != sizes:
                raise InputError(f"{path}: it needs a variable {name} with dimensions {sizes}.")
            field[...] = self.hints.field(own, name).transpose(*sizes).to_numpy()
        _check_alike(own, grid, path)
        return state

    def _check_mask(self, state: Array, grid: Grid, path: Path, member: int) -> None:
        odd = np.isnan(state) != grid.masked()
        if odd.any():
            point = int(odd.argmax())
            lacking, having = (member, 0) if np.isnan(state[point]) else (0, member)
            fault = f"NaN in member {lacking} but not in member {having}"
            fault = fault if member else "masked in only some files"
            raise InputError(
                f"{path}: {grid.describe(point)} is {fault} "
                f"({odd.sum()} such points). To be masked, it must be NaN in every member."
            )


def read_series(options: Options, key: str, location: Location, grid: Grid) -> Array:
    """All the states (state, point) in some files, along their times and members."""
    if not (paths := location.matches()):
        raise options.fault(f"there is no file {location.path}.", key)
    parts = []
    for path in paths:
        with _opened(path, GridHints(), series=True) as dataset:
            fields = [_series(dataset, variable, path) for variable in grid.variables.values()]
            _check_alike(dataset, grid, path)
        if len({len(field) for field in fields}) > 1:
            raise InputError(f"{path}: its variables have different numbers of states.")
        parts.append(np.hstack(fields))
        lacking = ~np.isfinite(parts[-1]).all(axis=0) & ~grid.masked()
        if lacking.any():
            raise InputError(f"{path}: {grid.describe(int(lacking.argmax()))} has no value.")
    return np.concatenate(parts)


def _series(dataset: "xr.Dataset", variable: Variable, path: Path) -> Array:
    name, sizes = variable.name, dict(zip(variable.dims, variable.shape, strict=True))
    found = dataset[name].sizes if name in dataset else {}
    if {d: n for d, n in found.items() if str(d).lower() not in MEMBER_DIMS + TIME_DIMS} != sizes:
        raise InputError(
            f"{path}: it needs a variable {name} with dimensions {sizes}, and no others but time "
            "and member."
        )
    values = dataset[name].transpose(*sorted(found.keys() - sizes, key=str), *sizes).to_numpy()
    return values.reshape(-1, math.prod(variable.shape)).astype(float)


def _check_alike(dataset: "xr.Dataset", grid: Grid, path: Path) -> None:
    for name, variable in grid.variables.items():
        units, first = dataset[name].attrs.get("units"), variable.attrs.get("units")
        if units and first and units != first:
            raise InputError(f"{path}: {name} is in {units}, but the state's is in {first}.")
    for name, coordinate in grid.coordinates.items():
        role, found = role_of(name, coordinate.attrs), dataset.variables.get(name)
        if found is None or not (coordinate.dims == (name,) or role in ("lat", "lon")):
            continue
        if found.dtype.kind in "fiu" and set(found.dims) == set(coordinate.dims):
            own, wanted = found.transpose(*coordinate.dims).to_numpy(), coordinate.values
            if role == "lon" and own.shape == wanted.shape:
                own = wanted + (own - wanted + 180) % 360 - 180
            if own.shape != wanted.shape or not np.allclose(own, wanted, atol=1e-4, equal_nan=True):
                raise InputError(f"{path}: its {name} differs from that of the state's grid.")


@contextlib.contextmanager
def _opened(path: Path, hints: GridHints, series: bool = False) -> Iterator["xr.Dataset"]:
    """A lazy dataset whose members are along `member`, without its time. A series is as it is."""
    import xarray as xr

    with contextlib.ExitStack() as stack:
        extra = stack.enter_context(open_raw(hints.file.path)) if hints.file else None
        raw = hints.amend(stack.enter_context(open_raw(path)), extra)
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
            dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
        yield dataset if series else _tidied(dataset, path)


def _tidied(dataset: "xr.Dataset", path: Path) -> "xr.Dataset":
    dims = {str(dim).lower(): dim for dim in dataset.dims}
    members = [dims[name] for name in MEMBER_DIMS if name in dims]
    if members and members[0] != "member":
        dataset = dataset.drop_vars("member", errors="ignore").rename({members[0]: "member"})
    for dim in (dims[name] for name in TIME_DIMS if name in dims):
        if dataset.sizes[dim] != 1:
            raise InputError(
                f"{path}: it holds {dataset.sizes[dim]} times, and one is needed. Choose it with "
                f"grid: {{index: {{{dim}: 0}}}}."
            )
        dataset = dataset.isel({dim: 0}, drop=True)
    stale = [name for name in dataset.variables if str(name).lower() in (*TIME_DIMS, "member")]
    return dataset.drop_vars(stale)
