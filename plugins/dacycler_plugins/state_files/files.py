"""Reading states from netCDF and Zarr, one member at a time."""

import contextlib
import itertools
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dacycler.api import (
    MEMBER_DIMS,
    NETCDF_LOCK,
    Array,
    Coordinate,
    Grid,
    GridHints,
    InputError,
    Location,
    Mask,
    Match,
    Matcher,
    Options,
    Variable,
    assumed,
    explaining,
    grid_of_dataset,
    is_gridded,
    open_bytes,
    suggest,
    warn,
)
from dacycler_plugins.state_files.fields import doubt_zeros, limits_of, read_field, refuse_huge
from dacycler_plugins.state_files.netcdf import decoded, open_raw

if TYPE_CHECKING:
    import xarray as xr

TIME_DIMS = ("time", "time_counter", "ocean_time", "valid_time")
_NO_HINTS = GridHints()
_LARGE = 1e20
"""A field is searched for undeclared fill values only if it exceeds this."""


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
        """Count the members in one or more files."""
        with opened(paths[0], hints) as dataset:
            inside = dataset.sizes.get("member", 1)
        if inside > 1 and len(paths) > 1:
            raise InputError(
                f"{paths[0]}: it has members, but is one of {len(paths)} files that match."
            )
        return cls(paths, inside * len(paths), hints)

    def grid(self, names: Sequence[str] | None = None) -> Grid:
        """Read the first member's grid, and also mask the points where every member is invalid."""
        path, invalid, limits = self.paths[0], {}, {}
        with opened(path, self.hints) as dataset:
            first, variables = _member(dataset, 0), []
            grid = grid_of_dataset(first, self._names(dataset, names), str(path), self.hints)
            for name, variable in grid.variables.items():
                field = read_field(first, name, variable.dims, self.hints)
                variables.append(_masked(replace(variable, mask=None), np.isnan(field.values)))
                doubt_zeros(field.values, first, name, path)
                if field.invalid is not None:
                    invalid[name], limits[name] = field.invalid.ravel(), limits_of(first, name)
        grid = Grid(variables, grid.coordinates)
        self._keep_shared(invalid, grid)
        for name, points in invalid.items():
            variable, (where, setting) = grid.variables[name], limits[name]
            points = points.reshape(variable.shape)
            grid.variables[name] = replace(_masked(variable, points), invalid=points)
            assumed(
                path,
                f"{name} has no value at the {points.sum():,} points where it is {where} in every "
                f"member. If those are values, set {setting}.",
            )
        return grid.reading_others(partial(self._read_other, grid.coordinates))

    def read(self, grid: Grid, member: int) -> Array:
        """Read one member's state."""
        return np.asarray(self.read_many(grid, range(member, member + 1))[0])

    def _read_other(
        self, coordinates: Mapping[str, Coordinate], variable: Variable, member: int
    ) -> Array:
        return self.read(Grid([variable], coordinates), member)

    def read_many(self, grid: Grid, members: range) -> Array:
        """Read states (member, point). Refuse them unless NaN just where the grid is masked."""
        states = np.empty((len(members), grid.size))

        def fill(number: int, file: _Matched) -> None:
            self._check_mask(file.fill(states[members.index(number)]), grid, file.path, number)

        self._visit(grid, members, fill)
        return states

    def read_output(self, grid: Grid) -> Array:
        """Read the state that a model wrote, with whatever it put at masked points."""
        with opened(self.paths[0], self.hints) as dataset:
            member, path = _member(dataset, 0), self.paths[0]
            matches = _matches(grid, member, path, trusted=True)
            return _Matched(grid, member, path, self.hints, matches).fill(np.empty(grid.size), True)

    def copy_member(self, member: int, target: Path) -> None:
        """Write a plain netCDF file of one member, with all else that its file holds."""
        path = self.paths[member % len(self.paths)]
        with open_raw(path) as raw:
            dims = [
                d for d in raw.dims if str(self.hints.rename.get(str(d), d)).lower() in MEMBER_DIMS
            ]
            if not dims and path.is_file():
                with explaining(path), open_bytes(path) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy, 2**20)
                return
            dataset = raw.isel(dict.fromkeys(dims[:1], member // len(self.paths)), drop=True).load()
            for variable in dataset.variables.values():
                variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
            with NETCDF_LOCK:
                dataset.to_netcdf(target, format=raw.encoding.get("format"), engine="netcdf4")

    def _names(self, dataset: "xr.Dataset", names: Sequence[str] | None) -> Sequence[str]:
        """The variables of the state: those that are named, or else all the fields."""
        first = _member(dataset, 0)
        present = [str(name) for name, array in dataset.items() if array.dtype.kind in "fiu"]
        levels = {str(name) for name in first.coords if is_gridded(first, str(name))}
        for name in set(names or ()) - {*present, *levels}:
            raise InputError(f"{self.paths[0]}: it has no {name}. {suggest(name, present)}")
        if names is None:
            present = [name for name in present if name not in self.hints.masks.values()]
            varying = [name for name in present if "member" in dataset[name].dims]
            fields = varying or [name for name in present if dataset[name].dtype.kind == "f"]
            # Without any field on a known grid, the largest variable explains why.
            largest = sorted(fields, key=lambda name: first[name].size)[-1:]
            names = [name for name in fields if is_gridded(first, name)] or largest
            if left := [name for name in varying if name not in names]:
                warn(
                    self.paths[0],
                    "left out of the state and the archive, for not being fields on a grid: "
                    f"{', '.join(left)}. List the variables to silence this.",
                )
        if not names:
            hint = f" Name its integers in variables: {', '.join(present)}." * bool(present)
            raise InputError(f"{self.paths[0]}: it holds no field to analyse.{hint}")
        return names

    def _visit(self, grid: Grid, members: range, use: Callable[[int, "_Matched"], None]) -> None:
        """Call `use` with each member's number and its open file."""
        count = len(self.paths)
        for index, numbers in itertools.groupby(members, lambda number: number % count):
            with opened(path := self.paths[index], self.hints) as dataset:
                matches = _matches(grid, _member(dataset, 0), path)
                for number in numbers:
                    member = _member(dataset, number // count)
                    use(number, _Matched(grid, member, path, self.hints, matches))

    def _keep_shared(self, invalid: dict[str, Mask], grid: Grid) -> None:
        """Narrow the first member's invalid points to those where no member has a valid value."""

        def narrow(number: int, file: _Matched) -> None:
            for name in list(invalid):
                match = file.matches[name]
                field = read_field(file.member, name, match.dims, self.hints)
                lacking = np.isnan(field.values) | (field.invalid is not None and field.invalid)
                invalid[name] = invalid[name] & match.reordered(lacking)
                if not invalid[name].any():
                    del invalid[name]

        if invalid:
            self._visit(grid, range(1, self.size), narrow)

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


@dataclass(frozen=True)
class _Matched:
    """One member of an open file, and how it holds each variable of the grid."""

    grid: Grid
    member: "xr.Dataset"
    path: Path
    hints: GridHints
    matches: dict[str, Match]

    def fill(self, state: Array, output: bool = False) -> Array:
        """Fill a state (point,). Huge values in an `output` are a model's failure, and pass."""
        for name in self.grid.variables:
            state[self.grid.slices[name]] = self.values(name, output=output)
        return state

    def values(self, name: str, leading: tuple[str, ...] = (), output: bool = False) -> Array:
        """Read a variable (*leading, point) in the grid's order and units."""
        variable, match = self.grid.variables[name], self.matches[name]
        field = read_field(self.member, name, leading + match.dims, self.hints)
        values = match.to_grid(field.values)
        live = True if variable.mask is None else ~variable.mask.ravel()
        if field.invalid is not None:
            invalid = match.reordered(field.invalid)
            values = np.where(invalid & ~np.asarray(live), np.nan, values)
            if kept := np.count_nonzero(invalid & live):
                where, setting = limits_of(self.member, name)
                warn(
                    self.path,
                    f"{name} is {where} at {kept:,} points that are not masked, and is used as it "
                    f"is. If those are values, silence this with {setting}.",
                )
        if variable.invalid is not None:
            values = np.where(variable.invalid.ravel(), np.nan, values)
        if not output and np.fmax.reduce(np.abs(values), axis=None) > _LARGE:
            stored = np.where(live, match.reordered(field.values), 0)
            refuse_huge(stored, self.member, name, self.path)
        return values


def read_series(
    options: Options, key: str, location: Location, grid: Grid, errors: bool = False
) -> Array:
    """Read all the states (state, point) in some files, along their times and members.

    With `errors` they are standard deviations, which a file may give as variances.
    """
    if not (paths := location.matches()):
        raise options.fault(f"there is no file {location.path}.", key)
    parts = []
    for path in paths:
        with opened(path, _NO_HINTS, series=True) as dataset:
            along = sorted(
                str(d) for d in dataset.dims if str(d).lower() in MEMBER_DIMS + TIME_DIMS
            )
            first = dataset.isel(dict.fromkeys(along, 0), drop=True)
            file = _Matched(grid, dataset, path, _NO_HINTS, _matches(grid, first, path, errors))
            fields = [
                file.values(name, tuple(d for d in along if d in dataset[name].dims), True)
                for name in grid.variables
            ]
        fields = [field.reshape(-1, field.shape[-1]).astype(float) for field in fields]
        if len({len(field) for field in fields}) > 1:
            raise InputError(f"{path}: its variables have different numbers of states.")
        parts.append(np.hstack(fields))
        lacking = ~(np.abs(parts[-1]) < 1e30).all(axis=0) & ~grid.masked()
        if lacking.any():
            raise InputError(
                f"{path}: {grid.describe(int(lacking.argmax()))} has no value. The file needs one "
                "wherever the state has one."
            )
    return np.concatenate(parts)


def _matches(
    grid: Grid, member: "xr.Dataset", path: Path, errors: bool = False, trusted: bool = False
) -> dict[str, Match]:
    matcher = Matcher(grid, member, str(path), trusted)
    return {name: matcher.match(name, errors) for name in grid.variables}


def _member(dataset: "xr.Dataset", index: int) -> "xr.Dataset":
    return dataset.isel(member=index, drop=True, missing_dims="ignore")


def _masked(variable: Variable, more: Mask) -> Variable:
    """A variable with further points masked."""
    if not more.any():
        return variable
    mask = more if variable.mask is None else more | variable.mask
    return replace(variable, mask=np.ascontiguousarray(mask))


@contextlib.contextmanager
def opened(path: Path, hints: GridHints, series: bool = False) -> Iterator["xr.Dataset"]:
    """Open a lazy dataset with members along `member` and no time. A `series` is left as it is."""
    with contextlib.ExitStack() as stack:
        extra = stack.enter_context(open_raw(hints.file.path)) if hints.file else None
        dataset = decoded(hints.amend(stack.enter_context(open_raw(path)), extra))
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
