"""A tracer that is emitted, carried by a wind, diffused and lost.

The method is finite volumes with upwind fluxes. It conserves mass, never makes a negative value,
and is linear, so its adjoint is exact. It diffuses along the wind by up to half the speed times
the spacing.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat

from dacycler.api import (
    HOUR,
    SECOND,
    Array,
    DifferentiableModel,
    Distance,
    Duration,
    Grid,
    GridOptions,
    Leg,
    Location,
    Mesh,
    Options,
    Time,
    Variable,
    VariableOptions,
)
from dacycler_plugins.state_files.files import read_series

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DAY = 24 * HOUR
_MOST_SUBSTEPS = 10_000
_READ: dict[object, Array] = {}
"""A cache of the last file of winds that was read."""


class PointSource(Options):
    """A patch of emission."""

    at: dict[str, float]
    """The patch's centre, by coordinate."""
    rate: float
    """The emission, integrated over the area in km²."""
    width: Distance
    """The standard deviation of the patch's Gaussian shape."""


class Tracer(DifferentiableModel, name="tracer"):
    """Tracer transport in one layer: a `concentration`, and the `emission` that adds to it hourly.

    The emission persists, and so is estimated along with the concentration.
    """

    grid: GridOptions
    """The grid: a plane in km, or latitudes and longitudes. Clean air comes in at its edges."""
    units: str = "1"
    """The units of the concentration."""
    wind: tuple[float, float] | Location = (0.0, 0.0)
    """The eastward and northward wind in m/s, or a file with u and v on the grid, to average."""
    veering: float = 0.0
    """How fast the wind turns clockwise, in degrees a day."""
    wind_time: Time = Time(2000, 1, 1, 0)
    """The time at which a veering wind has the direction given in `wind`."""
    diffusivity: NonNegativeFloat = 0.0
    """The diffusivity, in m²/s."""
    lifetime: Duration | None = None
    """The e-folding time of the tracer's decay."""
    sources: list[PointSource] = Field(default=[])
    """The emission in the model's first state, such as the truth of a twin experiment (OSSE)."""
    step: Duration = Duration(HOUR)
    """The time step, which is divided into as many substeps as stability needs."""

    def make_grid(self) -> Grid:
        if self.grid.type == "ring" or self.grid.levels:
            raise self.fault("tracer needs one level of a plane or latlon grid.", "grid")
        for key in (key for key in ("step", "lifetime") if getattr(self, key) == 0):
            raise self.fault("it must be positive.", key)
        units = {"concentration": self.units, "emission": f"{self.units} h-1"}
        grid = self.grid.build({name: VariableOptions(units=unit) for name, unit in units.items()})
        if min(grid.meshes[0].shape) < 2:
            raise self.fault("it needs at least two points each way.", "grid")
        self._step(grid.meshes[0], 0)
        return grid

    def time_step(self) -> int:
        return self.step

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        (mesh,), state = grid.meshes, np.zeros((2, grid.size // 2))
        for source in self.sources:
            if set(source.at) != set(mesh.geometry.coordinates):
                raise source.fault(f"it needs {' and '.join(mesh.geometry.coordinates)}.", "at")
            centre = mesh.geometry.positions(
                {k: np.array([value]) for k, value in source.at.items()}
            )
            squares = ((mesh.positions() - centre) ** 2).sum(axis=1)
            shape = np.exp(
                (squares.min() - squares) / mesh.geometry.measure(source, "width") ** 2 / 2
            )
            state[1] += source.rate * shape / (shape @ _cells(mesh).areas.ravel() / 1e6)
        return state.ravel()

    def advance(self, state: Array, leg: Leg) -> Array:
        concentration, emission = (field.T.copy() for field in np.split(state, 2, axis=1))
        since = self.wind_time.on(leg.calendar)
        for time in range(leg.start, leg.end, self.step):
            matrix, count, hours = self._step(leg.grid.meshes[0], time - since)
            for _ in range(count):
                concentration = matrix @ concentration + hours * emission
        state[:, : len(concentration)] = concentration.T
        return state

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        return self.advance(changes, leg)

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        concentration, emission = (field.T.copy() for field in np.split(gradients, 2, axis=1))
        since = self.wind_time.on(leg.calendar)
        for time in reversed(range(leg.start, leg.end, self.step)):
            matrix, count, hours = self._step(leg.grid.meshes[0], time - since)
            for _ in range(count):
                emission += hours * concentration
                concentration = matrix.T @ concentration
        return np.hstack([concentration.T, emission.T])

    def _step(self, mesh: Mesh, time: int) -> tuple["csr_array", int, float]:
        """Return a substep's matrix, the number of substeps, and the hours of emission in each.

        The step starts `time` after `wind_time`.
        """
        from scipy.sparse import eye_array

        turn = math.radians(self.veering * ((time + self.step / 2) / _DAY) % 360)
        wind = self._winds(mesh) * complex(math.cos(turn), -math.sin(turn))
        rates, seconds = _rates(mesh, wind.real, wind.imag, self.diffusivity), self.step / SECOND
        count = max(math.ceil(seconds * -rates.diagonal().min()), 1)
        if count > _MOST_SUBSTEPS:
            raise self.fault(
                f"a step would need {count:,} parts. Keep the grid from the poles.", "step"
            )
        decay = self.step / count / self.lifetime if self.lifetime else 0.0
        hours = self.step / count / HOUR * (-math.expm1(-decay) / decay if decay else 1.0)
        return (
            math.exp(-decay) * (eye_array(mesh.size, format="csr") + seconds / count * rates),
            count,
            hours,
        )

    def _winds(self, mesh: Mesh) -> Array:
        """Return the wind (y, x) as complex numbers u + iv."""
        if isinstance(self.wind, tuple):
            return np.full(mesh.shape, complex(*self.wind))
        if not self.wind.path.exists():
            raise self.fault(f"there is no file {self.wind.path}.", "wind")
        key = self.wind.path, self.wind.path.stat().st_mtime_ns, mesh.shape
        if (found := _READ.get(key)) is None:
            grid = Grid([Variable(name, mesh, attrs={"units": "m s-1"}) for name in "uv"])
            u, v = read_series(self, "wind", self.wind, grid).mean(axis=0).reshape(2, *mesh.shape)
            _READ.clear()
            found = _READ[key] = u + 1j * v
        return found


class _Cells(NamedTuple):
    """Cell sizes in metres. Faces lie between points, and half a spacing beyond the outer ones."""

    areas: Array
    """The cells' areas (y, x)."""
    lengths: tuple[Array, Array]
    """The lengths of the faces across y, (y + 1, 1), and across x."""
    gaps: tuple[Array, Array]
    """The distances between the points on either side of a face, negative on a falling axis."""


def _cells(mesh: Mesh) -> _Cells:
    y, x = (axis.values for axis in mesh.axes)
    dy, dx, ones = y[1] - y[0], x[1] - x[0], np.ones((len(y), 1))
    edges, radius = np.append(y - dy / 2, y[-1] + dy / 2)[:, None], 1e3 * mesh.geometry.radius
    if radius:
        edges, width = np.radians(edges.clip(-90, 90)), radius * np.radians(dx)
        heights, dy = radius * np.abs(np.diff(edges, axis=0)), radius * np.radians(dy)
        areas = radius * abs(width) * np.abs(np.diff(np.sin(edges), axis=0))
        lengths, dx = (abs(width) * np.cos(edges), heights), np.sign(width) * areas / heights
    else:
        dy, dx = 1e3 * dy, 1e3 * dx * ones
        areas, lengths = np.abs(dy * dx), (np.full(edges.shape, np.abs(dx[0])), abs(dy) * ones)
    return _Cells(areas * np.ones(len(x)), lengths, (np.array(dy), dx))


def _rates(mesh: Mesh, u: Array, v: Array, diffusivity: float) -> "csr_array":
    """Build the matrix of the tendency per second, for winds (y, x)."""
    from scipy.sparse import coo_array

    cells, index = _cells(mesh), np.arange(mesh.size).reshape(mesh.shape)
    rows, columns, flows = [], [], []
    for axis, speed in enumerate((v, u)):
        pad, closed = [(int(n == axis),) * 2 for n in range(2)], bool(mesh.axes[axis].period)
        beside = np.pad(index, pad, "wrap") if closed else np.pad(index, pad, constant_values=-1)
        speed = np.pad(speed, pad, "wrap" if closed else "edge")
        faces = np.arange(closed, mesh.shape[axis] + 1)
        first, second = (beside.take(faces + n, axis) for n in (0, 1))
        across = (
            (speed.take(faces, axis) + speed.take(faces + 1, axis)) / 2 * np.sign(cells.gaps[axis])
        )
        mixing = diffusivity / np.abs(cells.gaps[axis]) * ((first >= 0) & (second >= 0))
        for source, sink, outward in ((first, second, across), (second, first, -across)):
            flow = cells.lengths[axis] * (np.maximum(outward, 0) + mixing)
            for gaining, sign in ((source, -1), (sink, 1)):
                inside = (source >= 0) & (gaining >= 0)
                rows.append(gaining[inside])
                columns.append(source[inside])
                flows.append(sign * flow[inside] / cells.areas.ravel()[gaining[inside]])
    places = np.concatenate(rows), np.concatenate(columns)
    return coo_array((np.concatenate(flows), places), (mesh.size,) * 2).tocsr()
