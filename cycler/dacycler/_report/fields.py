"""A run's fields at some of its cycles, as pictures for a slider, and as profiles."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dacycler._archive.layout import SUMMARIES
from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.observations import ASSIMILATED, LATE, RESENT, WITHHELD
from dacycler._core.remarks import muted
from dacycler._diagnosis.departures import read_rows
from dacycler._diagnosis.study import Study
from dacycler._grid.grid import Variable
from dacycler._grid_metadata.dataset import grid_of_dataset
from dacycler._report import charts
from dacycler._report.canvas import FLAGS, Canvas, Line, Map, Scale, Side

MOST_VARIABLES = 6
_MOST_FRAMES, _MOST_PICTURES = 24, 60
_AXES = {"lat": "latitude (°N)", "lon": "longitude (°E)"}


@dataclass(frozen=True)
class Panel:
    """One quantity at each frame."""

    title: str
    frames: list[str]
    across: Side
    upward: Side
    aspect: float
    bar: tuple[Side, list[str]] | None
    """The colour bar's axis and colours."""
    key: Mapping[str, str]


def frames_of(study: Study) -> list[int]:
    """Choose the cycles to show: evenly spaced, the first and the last among them."""
    count = min(
        study.done, _MOST_FRAMES, _MOST_PICTURES // min(len(study.variables), MOST_VARIABLES)
    )
    return [int(cycle) for cycle in np.linspace(1, study.done, count).round()]


class Field:
    """One variable of an archive, read for drawing."""

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name, self.units = study, name, study.units(name)
        self._cycles, record = frames_of(study), study.record
        self._dims, arrays = (
            record.arrays[f"{SUMMARIES[2]}/{name}"].dims[1:],
            record.within(SUMMARIES[2]),
        )
        fixed = {key: array for key, array in arrays.items() if "time" not in array.dims}
        coordinates = {
            k: (array.dims, array.read(study.provenance.store), dict(array.attrs))
            for k, array in fixed.items()
        }
        last = self._dims, self._read(SUMMARIES[2], study.done), dict(arrays[name].attrs)
        self._dataset, self._variable = xr.Dataset({name: last}, coordinates), None
        # If this fails, its last dimensions are taken as they come.
        with muted(), contextlib.suppress(InputError):
            self._variable = (
                grid_of_dataset(self._dataset, [name], "").variables[name] if self._dims else None
            )

    @property
    def is_number(self) -> bool:
        return not self._dims

    def history(self) -> charts.Chart:
        """Chart a scalar variable's estimate over the cycles."""
        arrays, store = self.study.record.arrays, self.study.provenance.store
        mean, spread = (arrays[f"{group}/{self.name}"].read(store) for group in SUMMARIES[2:])
        return charts.estimate(self.study, self.name, mean, spread)

    def pictures(self) -> tuple[str, list[Panel], list[charts.Chart]]:
        """Return a heading, the panels of the level nearest the surface, and any profile."""
        points, groups = self._points(), (SUMMARIES[0], *SUMMARIES[2:])
        size, (row, heading) = len(next(iter(points.values()))), self._level()
        shown, squares = np.empty((3, len(self._cycles), size)), []
        areas = self._variable.mesh.areas() if self._variable and self._variable.rows > 1 else None
        for n, cycle in enumerate(self._cycles):
            background, analysis, spread = (self._rows(group, cycle, size) for group in groups)
            shown[:, n] = background[row], analysis[row], spread[row]
            if cycle > self.study.skip and len(analysis) > 1:
                parts = [analysis - background, spread]
                parts += [analysis - self._rows("truth", cycle, size)] if self.study.is_twin else []
                means = np.ma.average(np.ma.masked_invalid(np.square(parts)), -1, areas)
                squares.append(np.ma.filled(means, np.nan))
        return heading, list(self._panels(points, *shown)), self._profile(np.array(squares))

    def _read(self, group: str, cycle: int) -> Array:
        array = self.study.record.arrays[f"{group}/{self.name}"]
        return np.asarray(
            array.read(self.study.provenance.store, range(cycle - 1, cycle))[0], float
        )

    def _rows(self, group: str, cycle: int, size: int) -> Array:
        order = self._variable.dims if self._variable else self._dims
        return (
            self._read(group, cycle)
            .transpose([self._dims.index(dim) for dim in order])
            .reshape(-1, size)
        )

    def _points(self) -> dict[str, Array]:
        """Return the coordinates of the columns, with y or lat first."""
        if self._variable:
            found = self._variable.mesh.coordinates()
            return {name: found[name] for name in self._variable.mesh.geometry.coordinates}
        dims = self._dims[-1:] if self._dims[-1].endswith("site") else self._dims[-2:]
        grids = np.meshgrid(*(self._dataset[dim].to_numpy() for dim in dims), indexing="ij")
        names = [dim.rpartition("_")[2].replace("subsite", "site") for dim in dims]
        return {name: grid.ravel().astype(float) for name, grid in zip(names, grids, strict=True)}

    def _level(self) -> tuple[int, str]:
        variable: Variable | None = self._variable
        if variable is None or variable.vertical is None:
            return 0, self.name
        axis, levels = variable.vertical, variable.levels[: len(variable.vertical)]
        pressure = axis.measure and axis.measure.column == "pressure_Pa"
        row = int(np.nanargmax(levels) if pressure else np.nanargmin(np.abs(levels)))
        return (
            row,
            f"{self.name} at {axis.name} {levels[row]:g} {axis.attrs.get('units', '')}".strip(),
        )

    def _panels(
        self, points: dict[str, Array], background: Array, analysis: Array, spread: Array
    ) -> Iterator[Panel]:
        canvas: Canvas
        if len(points) == 1:
            canvas, tails = Line(*next(iter(points.items())), self.units), 0.0
        else:
            units = {
                k: self._dataset[k].attrs.get("units", "") for k in points if k in self._dataset
            }
            labels = {
                name: _AXES.get(name) or charts.labelled(name, units.get(name, ""))
                for name in points
            }
            canvas, tails = Map(points, labels), 0.005
        increment, settled = analysis - background, np.array(self._cycles) > self.study.skip
        low, high = _quantiles(analysis, [tails, 1 - tails])
        state = Scale(low, high if high > low else low + 1, "viridis")
        most, widest = (
            _quantiles(np.abs(field[settled]), [1 - 2 * tails])[0] or 1
            for field in (increment, spread)
        )
        for title, values, scale in (
            ("background", background, state),
            ("analysis", analysis, state),
            ("increment", increment, Scale(-most, most, "RdBu_r")),
            ("analysis spread", spread, Scale(0, widest, "magma_r")),
        ):
            bar = (
                (Side(self.units, scale.low, scale.high), scale.stops())
                if len(points) > 1
                else None
            )
            frames = [canvas.field(frame, scale) for frame in values]
            yield Panel(title, frames, canvas.across, canvas.upward(scale), canvas.aspect, bar, {})
        if streams := self._streams(list(points)):
            frames = [
                canvas.dots(self._reports(streams, [*points, "value"], cycle), state)
                for cycle in self._cycles
            ]
            yield Panel(
                "observations",
                frames,
                canvas.across,
                canvas.upward(state),
                canvas.aspect,
                None,
                FLAGS,
            )

    def _streams(self, names: Sequence[str]) -> list[str]:
        """List the streams to draw. Along a line their values show, so none may be derived."""
        record = self.study.record
        return [
            stream
            for stream in self.study.streams
            if record.groups[f"observations/{stream}"]["variable"] == self.name
            and (len(names) > 1 or "quantity" not in record.groups[f"observations/{stream}"])
            and set(names) <= record.within(f"observations/{stream}").keys()
        ]

    def _reports(
        self, streams: Sequence[str], names: Sequence[str], cycle: int
    ) -> list[dict[str, Array]]:
        """Read a cycle's observations, as a set of columns for each of the `FLAGS`."""
        provenance = self.study.provenance
        edges = provenance.edges(range(cycle, cycle + 1))
        tables = [
            read_rows(provenance, stream, [*names, "qc"], range(*edges[f"observations/{stream}"]))
            for stream in streams
        ]
        columns = {
            name: np.concatenate([table[name] for table in tables]) for name in (*names, "qc")
        }
        qc = columns["qc"]
        kinds = qc == ASSIMILATED, qc == WITHHELD, (qc > WITHHELD) & ~np.isin(qc, (LATE, RESENT))
        return [{name: column[rows] for name, column in columns.items()} for rows in kinds]

    def _profile(self, squares: Array) -> list[charts.Chart]:
        variable = self._variable
        if not len(squares) or variable is None or variable.vertical is None:
            return []
        axis, count = variable.vertical, len(variable.vertical)
        values = np.sqrt(squares.reshape(*squares.shape[:2], -1, count).mean(axis=(0, 2)))
        lines = dict(zip(("RMS increment", "spread", "RMS error"), values, strict=False))
        vertical: dict[str, Any] = variable.attrs_of(axis.name) | {"name": axis.name}
        return [charts.profile(self.name, self.units, variable.levels[:count], vertical, lines)]


def _quantiles(values: Array, shares: Sequence[float]) -> list[float]:
    finite = values[np.isfinite(values)]
    return (
        [float(quantile) for quantile in np.quantile(finite, shares)]
        if len(finite)
        else [0.0] * len(shares)
    )
