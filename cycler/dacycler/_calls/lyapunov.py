"""A model's unstable subspace, by repeated orthonormalisation (Benettin and others, 1980)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dacycler._archive.layout import SUMMARIES
from dacycler._archive.provenance import Provenance
from dacycler._archive.record import require_record
from dacycler._archive.restart import Ensembles
from dacycler._archive.states import read_state
from dacycler._archive.store import open_store
from dacycler._config.load import ConfigSource, load_config
from dacycler._config.sections import Kept
from dacycler._core.arrays import Array
from dacycler._core.calendar import DAY
from dacycler._core.errors import InputError
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.workers import one_blas_thread
from dacycler._forecast.dynamics import Dynamics
from dacycler._interfaces.derivatives import DifferentiableModel
from dacycler._run.resume import cycles_to_resume

if TYPE_CHECKING:
    import xarray as xr

_USUAL_COUNT = 40


class _Frame:
    """Orthonormal directions (direction, point) that turn toward the backward Lyapunov vectors."""

    def __init__(self, experiment: Experiment, count: int | None) -> None:
        self._dynamics, self._size = experiment.dynamics, experiment.dynamics.model_grid.size
        self._schedule = experiment.config.cycle.schedule
        self.live = np.flatnonzero(~self._dynamics.masked[: self._size])
        count = min(len(self.live), _USUAL_COUNT) if count is None else count
        if not 1 <= count <= len(self.live):
            raise InputError(f"The state has from 1 to {len(self.live)} directions, not {count}.")
        draws = experiment.random.generator("lyapunov").standard_normal((len(self.live), count))
        self.directions: Array = np.linalg.qr(draws)[0].T

    def follow(self, state: Array, cycle: int) -> tuple[Array, Array]:
        """Advance a state (point,) over a cycle. Return its end and each direction's log growth."""
        dynamics, leg = self._dynamics, tuple(map(self._schedule.time_of, (cycle - 1, cycle)))
        changes = np.zeros((len(self.directions), len(state)))
        changes[:, self.live] = self.directions
        end = dynamics.advance(state[None].copy(), range(1), *leg)[0]
        if isinstance(dynamics.model, DifferentiableModel) and not dynamics.estimates:
            changes = dynamics.tangent(state, changes, dynamics.leg(range(1), *leg))
        else:
            changes = _by_differences(dynamics, state, changes, *leg)
        q, r = np.linalg.qr(changes[:, self.live].T)
        self.directions = q.T
        with np.errstate(divide="ignore"):
            return end, np.log(np.abs(np.diag(r)))


def _by_differences(
    dynamics: Dynamics, state: Array, changes: Array, start: int, end: int
) -> Array:
    """Approximate the tangent linear model by centred differences.

    Every run is member 0's, so a stochastic model has the same noise in all.
    """
    step = np.finfo(dynamics.grid.dtype).eps ** (1 / 3) * (np.sqrt(np.nanmean(state**2)) or 1)
    ahead, behind = (
        np.concatenate(
            [dynamics.advance(perturbed[None], range(1), start, end) for perturbed in starts]
        )
        for starts in (state + step * changes, state - step * changes)
    )
    slopes: Array = (ahead - behind) / (2 * step)
    return slopes


def lyapunov(
    config: ConfigSource, count: int | None = None, *, overrides: Mapping[str, Any] | None = None
) -> "xr.Dataset":
    """Estimate the leading Lyapunov exponents of a config's model, per day, with standard errors.

    The model runs freely for the config's cycles, from its first member and without model error.
    The first sixth is left out. `count` is by default 40, or the size of the state.
    """
    import xarray as xr

    options = load_config(config, overrides)
    options.cycle.require_end()
    total, time_of = options.cycle.total, options.cycle.schedule.time_of
    with one_blas_thread():
        experiment = Experiment(options, "recorded")
        frame, state, rates = _Frame(experiment, count), experiment.outset[0].read(range(1))[0], []
        for cycle in range(1, total + 1):
            state, growth = frame.follow(state, cycle)
            rates.append(growth * DAY / (time_of(cycle) - time_of(cycle - 1)))
    kept = np.array(rates[total // 6 :])
    blocks = np.array([block.mean(axis=0) for block in np.array_split(kept, min(len(kept), 10))])
    with np.errstate(invalid="ignore", divide="ignore"):
        error = blocks.std(axis=0) / np.sqrt(len(blocks) - 1)
    columns = {"exponent": kept.mean(axis=0), "error": error}
    return xr.Dataset(
        {name: ("direction", values, {"units": "day-1"}) for name, values in columns.items()},
        {"direction": 1 + np.arange(kept.shape[1])},
    )


def subspace_angle(
    config: ConfigSource, count: int, *, overrides: Mapping[str, Any] | None = None
) -> "xr.DataArray":
    """By cycle, the mean angle in degrees between the analysis's anomalies and the span of the
    leading `count` backward Lyapunov vectors, for a config that has been run.

    The vectors follow the truth, or else the analysis mean, and take some time to settle. Only
    cycles whose members are kept are listed, and particles count alike whatever their weights.
    """
    import xarray as xr

    options, angles = load_config(config, overrides), {}
    store = open_store(options.archive.path.written, options.archive.path.folder)
    record = require_record(store)
    with one_blas_thread():
        experiment = Experiment(options, "recorded")
        cycles_to_resume(store, experiment, False)
        frame, grid = _Frame(experiment, count), experiment.grid
        stored, kept = (
            Ensembles(store, record, grid),
            {*Provenance(store, record).kept(Kept.MEMBERS)},
        )
        path = "truth" if experiment.truth else SUMMARIES[2]
        for cycle in range(2, record.cycles_done + 1):
            state = read_state(store, record.within(path), grid, cycle - 2)
            frame.follow(np.where(grid.masked(), np.nan, np.nan_to_num(state)), cycle)
            if cycle in kept:
                members = stored.members(cycle).read(range(stored.size))[:, frame.live]
                anomalies = members - members.mean(axis=0)
                inside = np.linalg.norm(anomalies @ frame.directions.T, axis=1)
                with np.errstate(invalid="ignore"):
                    cosines = (inside / np.linalg.norm(anomalies, axis=1)).clip(0, 1)
                angles[cycle] = np.degrees(np.arccos(cosines)).mean()
    attrs = {"units": "degrees"}
    return xr.DataArray(list(angles.values()), {"cycle": list(angles)}, name="angle", attrs=attrs)
