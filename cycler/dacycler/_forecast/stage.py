"""The forecast of a cycle's background, and of any further forecast that the cycle makes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from dacycler._core.arrays import Array, Integers
from dacycler._core.schedule import Window
from dacycler._ensemble.members import Ensemble
from dacycler._ensemble.workspace import Workspace
from dacycler._forecast.dynamics import Dynamics
from dacycler._forecast.external_members import ExternalMembers
from dacycler._forecast.forecast import Destination, Forecast, Increments, steps_around
from dacycler._forecast.mean_only import MeanOnlyForecast
from dacycler._grid.grid import Grid
from dacycler._grid.mesh import Drifting
from dacycler._interfaces.problem import Start
from dacycler._observe.levels import with_levels
from dacycler._observe.operator import Equivalents, ObservationOperator
from dacycler._observe.stream_window import StreamWindow
from dacycler._physics.localizing import CommonLevels


class ForecastPlan(NamedTuple):
    """What the kind of cycling asks of a cycle's first forecast."""

    window: Window
    start: Start
    keep_at: int | None
    """When the next cycle's forecast starts, if it takes a program's files from this one."""
    next_start: Ensemble | None = None
    """Room for the members at that time, if the next forecast starts from them, as under IAU."""
    increments: Increments | None = None
    weights: Array | None = None
    """The weights of particles, unless they are equal."""
    parents: Integers | None = None
    """After resampling: whose restart files each member starts from."""


class Background(NamedTuple):
    """The outcome of a cycle's first forecast."""

    plan: ForecastPlan
    task: Forecast
    """The task that made the background. Reruns are derived from it."""
    members: Ensemble
    snapshots: Mapping[int, Ensemble]
    """The members by time: at the analysis time, and at any others that the scheme asks for."""
    streams: Sequence[StreamWindow]
    """The observations, with their equivalents."""
    level_grid: Grid | None = None
    """The grid with this background's levels, in the coordinate of the vertical localization."""


@dataclass(frozen=True)
class Forecaster:
    """Runs forecasts of the ensemble on the workers."""

    workspace: Workspace
    dynamics: Dynamics
    external: ExternalMembers | None
    static_scale: float | None
    """If this scale is given, only the mean is forecast. See `Needs.static_scale`."""
    snapshots: int
    """How far apart the scheme wants the forecast kept around the observations, or 0."""
    levels: CommonLevels | None = None
    """The coordinate of the vertical localization, unless the grid's own levels serve."""

    def run(self, plan: ForecastPlan, placed: Sequence[StreamWindow]) -> Background:
        """Forecast the background, and compute H(x) as it passes each observation's time."""
        window, snapshots, files = plan.window, self._room(plan, placed), None
        outputs: dict[int, list[Destination]] = {time: [room] for time, room in snapshots.items()}
        if plan.next_start and plan.keep_at is not None:
            outputs.setdefault(plan.keep_at, []).append(plan.next_start)
        if self.external:
            files = self.external.files(window.cycle, plan.keep_at, plan.parents)
        operators = {stream.key: stream.operator for stream in placed}
        task = Forecast(
            self.dynamics, window, operators, plan.start, outputs, plan.increments, files=files
        )
        equivalents, members, streams = self.perform(task), snapshots[window.time], []
        # Reruns of the task find the settled operators in the same dictionary.
        workspace, common = self.workspace, self.levels
        mean = cache(lambda: workspace.mean(members).astype(float))
        for stream in placed:
            located = self._located(stream.operator, members)
            located = with_levels(
                stream.stream.locate, located, equivalents[stream.key], common, mean
            )
            operator, values = located.centred(equivalents[stream.key])
            operators[stream.key] = operator
            streams.append(stream._replace(operator=operator, equivalents=values))
        level_grid = common.grid(workspace.grid, mean()) if common else None
        return Background(plan, task, members, snapshots, streams, level_grid)

    def perform(self, task: Forecast) -> dict[str, Equivalents]:
        """Run a task for all members, and return the equivalents by the keys of its operators."""
        workspace = self.workspace
        if self.static_scale is not None:
            factor = self.static_scale**0.5 if task.window.cycle == 1 else 1.0
            parts = workspace.by_member(MeanOnlyForecast.run_mean(task, workspace.size, factor))
        elif self.external:
            parts = self.external.forecast(workspace, task)
        else:
            parts = workspace.by_member(task)
        workspace.drop_superseded()
        return {key: Equivalents.join([part[key] for part in parts]) for key in task.operators}

    def _room(self, plan: ForecastPlan, placed: Sequence[StreamWindow]) -> dict[int, Ensemble]:
        """Make room for the background, and for the forecast at the scheme's other times."""
        window, times = plan.window, {plan.window.time}
        if self.snapshots:
            reports = [stream.operator.observations for stream in placed if not stream.held]
            around = steps_around(reports, window.steps(self.snapshots))
            times |= {max(time, plan.start.time) for time in around}
        return {
            time: self.workspace.scratch("background" if time == window.time else f"snapshot.{n}")
            for n, time in enumerate(sorted(times))
        }

    def _located(self, operator: ObservationOperator, background: Ensemble) -> ObservationOperator:
        """Put the observations of columns that move, such as floats, where the background does."""
        places = operator.places
        variable = self.workspace.grid.variables.get(places.sampled[0])
        if variable is None or not isinstance(mesh := variable.mesh, Drifting):
            return operator
        tiles = [span for span in self.workspace.spans if span.mesh is mesh]
        every = np.concatenate([span.positions_in(background.read_tile(span)) for span in tiles])
        columns, weights = mesh.locate({k: np.nan_to_num(v) for k, v in places.position.items()})
        nearest = np.take_along_axis(columns, weights.argmax(axis=1)[:, None], 1)[:, 0]
        return replace(operator, places=replace(places, positions=every[nearest]))
