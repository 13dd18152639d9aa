"""Veros, through its own command and restart files.

A field in those is (x, y, z, time level), with two ghost cells at each horizontal edge.
"""

import contextlib
import io
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from pydantic import Field

from dacycler.api import (
    SECOND,
    SPHERE,
    Array,
    Axis,
    Geometry,
    Grid,
    InputError,
    Job,
    Location,
    Mesh,
    ProgramModel,
    RunError,
    Variable,
    explaining,
    longitude_axis,
)

_INNER = slice(2, -2)
_INPUT, _OUTPUT = "input.h5", "output.h5"
_VARIABLES = {
    "temp": ("xt", "yt", "maskT", "degC"),
    "salt": ("xt", "yt", "maskT", "g/kg"),
    "u": ("xu", "yt", "maskU", "m s-1"),
    "v": ("xt", "yu", "maskV", "m s-1"),
}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Veros(ProgramModel, name="veros"):
    """The primitive-equation ocean model Veros."""

    setup: Location
    """The set-up's Python file, such as package:veros/setups/acc/acc.py."""
    restart: Location | None = None
    """A restart file that all members start from. By default, the set-up's initial conditions."""
    variables: list[Literal["temp", "salt", "u", "v"]] = Field(
        default=["temp", "salt"], min_length=1
    )
    """The variables that are analysed. All else passes from restart to restart as it is."""
    settings: dict[str, bool | int | float | str] = Field(default={})
    """Changes to the set-up's settings."""
    environment: dict[str, str] = Field(default=_ONE_THREAD)
    """Environment variables for Veros. By default it gets one thread, as members run in
    parallel."""

    def make_grid(self) -> Grid:
        found, variables = self._described()[0], []
        meshes: dict[tuple[str, str], Mesh] = {}
        depth = Axis("zt", "zt", found["zt"], attrs={"units": "m", "positive": "up"})
        for name in self.variables:
            x, y, mask, units = _VARIABLES[name]
            mesh = meshes.setdefault((x, y), _mesh(found, x, y))
            land = np.ascontiguousarray(found[mask][_INNER, _INNER].T == 0)
            variables.append(Variable(name, mesh, (depth,), attrs={"units": units}, mask=land))
        return Grid(variables)

    def time_step(self) -> int:
        return round(float(self._described()[0]["dt_tracer"]) * SECOND)

    def first_state(self, grid: Grid, generator: np.random.Generator) -> Array:
        with _core(io.BytesIO(self._first_restart()), "r", self.restart or self.setup) as core:
            return _state(core, grid, self.restart or self.setup)

    def begin(self, job: Job) -> None:
        (job.folder / _INPUT).write_bytes(self._first_restart())

    def write(self, job: Job) -> list[str]:
        """Add the increment to all three time levels, which keeps the tendencies between them."""
        grid, cyclic = job.leg.grid, self._described()[0]["enable_cyclic_x"]
        with _core(job.folder / _INPUT, "r+", _INPUT) as core:
            changes = np.nan_to_num(job.state - _state(core, grid, _INPUT))
            for name, change in grid.fields(changes).items():
                field = core[name][...]
                field[_INNER, _INNER] += change.T[..., None]
                if cyclic:
                    field[:2], field[-2:] = field[-4:-2], field[2:4]
                core[name][...] = field
        files = {"restart_input_filename": _INPUT, "restart_output_filename": _OUTPUT}
        settings = self.settings | files | {"runlen": (job.leg.end - job.leg.start) / SECOND}
        options = [word for key, value in settings.items() for word in ("-s", key, str(value))]
        script = (
            "from veros.cli.veros_run import cli; cli()"  # It is `veros run`, off the PATH too.
        )
        return [sys.executable, "-c", script, str(self.setup.path.absolute()), *options]

    def read(self, job: Job, time: int) -> Array:
        with _core(job.folder / _INPUT, "r", _INPUT) as core:
            expected = core["time"][()] + (time - job.leg.start) / SECOND
        with _core(job.folder / _OUTPUT, "r", _OUTPUT) as core:
            # Veros also writes a restart when it is interrupted.
            if abs(core["time"][()] - expected) > 1:
                raise RunError(
                    f"{_OUTPUT} is for second {core['time'][()]:.0f}, not {expected:.0f}."
                )
            return _state(core, job.leg.grid, _OUTPUT)

    def restarts(self, job: Job) -> dict[str, Path]:
        return {_INPUT: job.folder / _OUTPUT}

    def _first_restart(self) -> bytes:
        if self.restart is None:
            return self._described()[1]
        with explaining(self.restart.path):
            return self.restart.path.read_bytes()

    def _described(self) -> tuple[dict[str, Array], bytes]:
        if not self.setup.path.is_file():
            raise self.fault(f"there is no file {self.setup.path}.", "setup")
        try:
            return _describe(self.setup.path.absolute(), json.dumps(self.settings))
        except subprocess.CalledProcessError as error:
            cause = error.stderr.strip().rpartition("\n")[2]
            raise self.fault(f"Veros cannot set it up: {cause}", "setup") from None


@lru_cache(4)
def _describe(setup: Path, settings: str) -> tuple[dict[str, Array], bytes]:
    """Get a set-up's grid and first restart from a subprocess: Veros takes signals and logging."""
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).with_name("describe.py")),
        str(setup),
        settings,
    ]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
        with np.load(Path(folder, "grid.npz")) as grid:
            return dict(grid), Path(folder, "first.h5").read_bytes()


def _mesh(found: dict[str, Array], x: str, y: str) -> Mesh:
    along, across = found[x][_INNER], found[y][_INNER]
    if found["coord_degree"]:
        return Mesh(SPHERE, (Axis(y, "lat", across), longitude_axis(x, along)))
    period = float(found[x][-2] - along[0]) if found["enable_cyclic_x"] else 0.0
    axes = Axis(y, "y", across), Axis(x, "x", along, period)
    return Mesh(Geometry(("y", "x"), (0.0, round(period, 3), 0.0)), axes)


@contextlib.contextmanager
def _core(source: Path | BinaryIO, mode: str, name: object) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(source, mode, locking=False if isinstance(source, Path) else None) as file:
            yield file["core"]
    except (OSError, KeyError) as error:
        raise InputError(f"{name}: it is missing, or no whole Veros restart: {error}") from None


def _state(core: Any, grid: Grid, name: object) -> Array:
    """Read the state at the present time level."""
    state = np.empty(grid.size)
    for key, field in grid.fields(state).items():
        values = core[key][...][_INNER, _INNER, :, int(core["tau"][()])].T
        if values.shape != field.shape:
            raise InputError(
                f"{name}: its {key} is {values.shape}, and the set-up's {field.shape}."
            )
        field[...] = values
    return np.where(grid.masked(), np.nan, state)
