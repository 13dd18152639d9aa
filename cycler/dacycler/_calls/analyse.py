"""One analysis of an ensemble in memory, made by the same cycle as in a run."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PrivateAttr

from dacycler._config.load import load_config
from dacycler._core.arrays import Array
from dacycler._core.errors import InputError, suggest
from dacycler._core.observations import Observations
from dacycler._core.quantities import is_quantity
from dacycler._cycle.cycle import first_cycle
from dacycler._cycle.cycling.particles import Particles
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.workers import one_blas_thread
from dacycler._grid.grid import Grid
from dacycler._grid_metadata.dataset import MEMBER_DIMS, grid_of_dataset, is_gridded
from dacycler._grid_metadata.horizontal import role_of
from dacycler._interfaces.initial import Initial, Outset
from dacycler._interfaces.model import Leg, Model
from dacycler._interfaces.reader import Reader, Request, Source
from dacycler._options.values import HOUR

_ROW = "row_of_the_table"
_OTHER_KEYS = ("seed", "bounds", "anamorphosis", "compute")


class Analysed(NamedTuple):
    """The analysed members, in the form of those given, and the table with its feedback."""

    members: Any
    observations: pd.DataFrame


class _Still(Model, name="analyse"):
    def advance(self, state: Array, leg: Leg) -> Array:
        return state


class _Members(Initial, name="ensemble"):
    _grid: Grid = PrivateAttr()
    _states: Array = PrivateAttr()

    def make_grid(self) -> Grid:
        return self._grid

    def open(self, outset: Outset) -> Callable[[int], Array]:
        return self._states.__getitem__


class _Rows(Reader, name="table"):
    _table: pd.DataFrame = PrivateAttr()

    def offers(self) -> tuple[str, ...]:
        return (_ROW,)

    def open(self, request: Request) -> Source:
        table, count = self._table, len(self._table)
        names = {role_of(str(name), {}): name for name in table} | {
            str(name): name for name in table
        }

        def column(name: str) -> Array:
            if name not in names:
                known = ", ".join(str(label) for label in table if label != _ROW)
                other = ", or give error= for all" * (name == "error")
                raise InputError(
                    f"The observations need a column {name}{other}. They have {known}."
                )
            try:
                return np.asarray(table[names[name]].to_numpy(float, na_value=np.nan))
            except (TypeError, ValueError):
                raise InputError(
                    f"The observations' column {names[name]} must hold numbers."
                ) from None

        stations = (
            table["station"].astype("string").fillna("") if "station" in table else [""] * count
        )
        optional = [name for name in request.optional if name in names]
        reports = Observations(
            np.full(count, HOUR),
            np.array(list(stations), str),
            {name: column(name) for name in request.coordinates},
            column("value"),
            column("error") if request.needs_error else np.full(count, np.nan),
            {name: column(name) for name in (*request.extras, *optional, _ROW)},
        )
        return Source(lambda _: reports)


def analyse(
    members: xr.Dataset | xr.DataArray,
    observations: pd.DataFrame | Mapping[str, Any],
    analysis: Mapping[str, Any] | None = None,
    **options: Any,
) -> Analysed:
    """Analyse an ensemble with a table of observations, all valid at one time. Nothing is written.

    `members` has a dimension such as `member`. The table has `value`, `error` and the grid's
    coordinates, and `variable` or `quantity` if the ensemble has several variables. `analysis` is
    that section of a config, and by default the ETKF. `options` are `seed`, `bounds`,
    `anamorphosis` and `compute`, or else keys of a stream, such as `error` and `filters`.

    The table comes back with `background`, `background_spread`, `analysis` and `flag`. A particle
    filter's members come back resampled.
    """
    plain = (
        members if isinstance(members, xr.Dataset) else members.to_dataset(name=members.name or "x")
    )
    initial, dim = _initial(plain)
    table, grid = pd.DataFrame(observations), initial.make_grid()
    config = {key: options.pop(key) for key in _OTHER_KEYS if key in options} | {
        "cycle": {"start": "1970-01-01", "interval": "1h", "count": 1},
        "model": _Still(),
        "ensemble": {"size": plain.sizes[dim], "initial": initial},
        "observations": _streams(table, grid, options),
        "analysis": analysis or {"type": "etkf"},
        "archive": {"path": "unused"},
    }
    with one_blas_thread():
        experiment = Experiment(load_config(config, {"compute.storage": "memory"}))
        result, following = first_cycle(experiment)
    weighted = isinstance(experiment.cycling, Particles)
    if weighted and following.start.members is following.analysis:
        raise InputError(
            "The members would have weights. Set the scheme's min_effective_share to 1."
        )
    assert following.analysis
    found = following.start.members if weighted else following.analysis
    analysed = plain.copy()
    for name, field in grid.fields(found.read(range(experiment.size))).items():
        variable = xr.Variable((dim, *grid.variables[name].dims), field).set_dims(plain[name].sizes)
        analysed[name] = plain[name].copy(
            data=variable.to_numpy().astype(grid.variables[name].dtype)
        )
    feedback = _feedback(table, result.observations, experiment)
    if isinstance(members, xr.DataArray):
        return Analysed(analysed[members.name or "x"].rename(members.name), feedback)
    return Analysed(analysed, feedback)


def _initial(members: xr.Dataset) -> tuple[_Members, Any]:
    dim = next((name for name in members.dims if str(name).lower() in MEMBER_DIMS), None)
    if dim is None:
        raise InputError(f"The ensemble needs a dimension called {' or '.join(MEMBER_DIMS[:3])}.")
    if members.sizes.get("time", 1) != 1:
        raise InputError("The ensemble must be of one time. Choose that, as by .isel(time=-1).")
    members = members.isel(time=0, drop=True, missing_dims="ignore")
    first = members.isel({dim: 0}, drop=True)
    varying = [str(name) for name, array in members.items() if dim in array.dims]
    names = [name for name in varying if is_gridded(first, name)] or varying[:1]
    if not names:
        raise InputError(f"No variable of the ensemble has its dimension {dim}.")
    if empty := [name for name in names if members[name].isnull().all()]:
        raise InputError(
            f"The ensemble's {empty[0]} is all NaN. An archive has members only at the times "
            "that archive.members keeps."
        )
    initial = _Members()
    grid = initial._grid = grid_of_dataset(first, names, "the ensemble")
    initial._states = np.empty((members.sizes[dim], grid.size))
    for name, field in grid.fields(initial._states).items():
        field[...] = members[name].transpose(dim, *grid.variables[name].dims).to_numpy()
    if (np.isnan(initial._states) != grid.masked()).any():
        raise InputError("To be masked, a point of the ensemble must be NaN in every member.")
    return initial, dim


def _streams(table: pd.DataFrame, grid: Grid, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Configure one stream for each variable or quantity that is observed."""
    options = dict(options)
    given = {key: options.pop(key, None) for key in ("variable", "quantity")}
    if len(grid.variables) == 1 and not given["quantity"]:
        given["variable"] = given["variable"] or next(iter(grid.variables))
    # A column `quantity` beside a known variable may be anything, unless it names a known one.
    columns = [key for key in given if key in table]
    if "quantity" in columns and ("variable" in columns or given["variable"]):
        named = table["quantity"].dropna().astype(str)
        columns = columns if all(is_quantity(name) for name in named) else columns[:-1]
    if not columns and not any(given.values()):
        raise InputError(
            f"The observations need a column variable, with {' or '.join(grid.variables)}, or "
            "else a column quantity."
        )
    kinds = pd.DataFrame(given | {key: table[key].to_numpy() for key in columns}, range(len(table)))
    numbered, streams = table.assign(**{_ROW: np.arange(len(table))}), []
    groups = kinds.astype("string").fillna("").groupby(list(given), sort=False)
    for number, ((name, quantity), rows) in enumerate(groups):
        if name not in grid.variables and (name or not quantity):
            hint = suggest(str(name), grid.variables)
            raise InputError(
                f"The observations are of {name or 'nan'}, which the ensemble lacks. {hint}"
            )
        reader = _Rows()
        reader._table = numbered.iloc[rows.index]
        observed = {"variable": name or None, "quantity": quantity or None}
        streams.append({"name": f"s{number}", "reader": reader} | observed | options)
    return streams


def _feedback(
    table: pd.DataFrame, streams: Mapping[str, Any], experiment: Experiment
) -> pd.DataFrame:
    """Add the feedback in the table's units. A row merged into another keeps its own flag."""
    names = "background", "background_spread", "analysis"
    found = {name: np.full(len(table), np.nan) for name in names} | {
        "qc": np.zeros(len(table), int)
    }
    for stream, given in zip(experiment.streams, streams.values(), strict=True):
        scale, offset = stream.conversion_from(stream.options.units)
        columns = given | {key: (given[key] - offset) / scale for key in ("background", "analysis")}
        columns["background_spread"] = given["background_spread"] / abs(scale)
        order = np.argsort(columns["qc"], kind="stable")
        rows = np.rint(columns[_ROW][order]).astype(int)
        for name, values in found.items():
            values[rows] = columns[name][order]
    return table.assign(
        **{name: found[name] for name in names}, flag=np.array(experiment.flags)[found["qc"]]
    )
