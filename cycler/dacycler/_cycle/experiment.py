"""Opens a config's inputs. All that can be refused is refused here, before any writing."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from dacycler._analysis.prepared import PreparedScheme
from dacycler._analysis.spaces import StateSpace
from dacycler._archive.layout import INFLATION, SMOOTHED, Layout
from dacycler._config.sections import Config
from dacycler._core.arrays import Array
from dacycler._core.calendar import DAY
from dacycler._core.memory import Memory, Owners
from dacycler._core.observations import ENGINE_FLAGS
from dacycler._core.random import Random
from dacycler._core.remarks import Remarks
from dacycler._core.scores import CORRECTIONS
from dacycler._cycle.compatibility import check_compatibility
from dacycler._cycle.cycling.choice import choose_cycling
from dacycler._cycle.grids import common_levels, model_grid, truth_grid
from dacycler._ensemble.plan import make_plan
from dacycler._ensemble.workers import start_threads
from dacycler._forecast.augmentation import augmented, estimates_of
from dacycler._forecast.dynamics import TRUTH, Dynamics, Relative
from dacycler._forecast.initial import InitialEnsemble
from dacycler._forecast.truth import Truth
from dacycler._interfaces.covariance import Covariance, CovarianceOperator
from dacycler._interfaces.initial import Initial, Outset
from dacycler._interfaces.model import Model
from dacycler._interfaces.problem import Setting
from dacycler._interfaces.program import ProgramModel
from dacycler._observe.observed import observed_by
from dacycler._observe.stream import Intake, Stream
from dacycler._options.values import Duration
from dacycler._physics.localizing import first_state
from dacycler._physics.sources import Sources
from dacycler._physics.ways import Physics
from dacycler._programs.work_folders import WorkFolders
from dacycler._reading.shared_files import SharedFiles
from dacycler._scoring.averages import FieldAverage
from dacycler._scoring.long_forecasts import LongForecasts


class Experiment:
    """A config with its grid built and its inputs opened."""

    def __init__(
        self,
        config: Config,
        intake: Intake = "batch",
        by_area: bool = True,
        *,
        quantities: Mapping[str, str] | None = None,
    ) -> None:
        """The last two are for recomputing an archive, as its setup has them."""
        self._quantities = quantities
        self.remarks = Remarks()
        """What has been understood, assumed and warned of in the experiment's inputs."""
        with self.remarks.listening():
            self._build(config, intake, by_area)
        self.remarks.settle()

    def _build(self, config: Config, intake: Intake, by_area: bool) -> None:
        self.config, self.size, scheme = config, config.ensemble.size, config.analysis
        self.random = Random(str(config.seed))
        modelled = model_grid(config)
        has_own_files = config.model.replays or isinstance(config.model, ProgramModel)
        sources = Sources(modelled, self.size, config.cycle.total, has_own_files)
        physics = Physics(sources, config.derivations)
        observed = observed_by(config, physics, self.remarks, self._quantities)
        by_stream = dict(
            zip((stream.name for stream in config.observations), observed, strict=True)
        )
        variables = {name: found.variable for name, found in by_stream.items()}
        estimates = estimates_of(config, modelled, variables, self.random)
        self.grid = augmented(modelled, estimates)
        self.levels = common_levels(config, physics, observed)
        step, random = _time_step(config, config.model), self.random.at("model")
        calendar = config.cycle.schedule.calendar
        perfect = Dynamics(
            config.model, modelled, self.grid, estimates, step, (), random, calendar, config.bounds
        )
        build = self._builder(perfect)
        errors = [build(covariance) for covariance in config.model_error]
        relative = [Relative(build(covariance)) for covariance in config.relative_model_error]
        self.dynamics = replace(perfect, errors=[*errors, *relative])

        self.setting = Setting(
            self.grid,
            self.size,
            {name: found.anchor for name, found in by_stream.items()},
            list(estimates),
            config.cycle.interval,
            step,
            errors,
            config.ensemble.source.error(),
            build,
            levels=self.levels.grid(self.grid, self._first(perfect)) if self.levels else None,
        )
        needs, self.owners = scheme.prepare(self.setting), Owners()
        check_compatibility(config, needs, modelled)
        self.cycling = choose_cycling(config, needs, step, self.owners)
        mean_only = self.cycling.static_scale is not None and self.size > 1
        space = StateSpace(config.bounds, config.anamorphosis, mean_only)
        self.scheme = PreparedScheme(scheme, self.setting, needs, self.dynamics, space, self.owners)
        self.forecasting = self.dynamics if self.cycling.draws_model_error else perfect
        self.truth = self._truth() if config.is_twin else None

        filters = [check.flag for stream in config.observations for check in stream.filters]
        self.flags = tuple(dict.fromkeys((*ENGINE_FLAGS, *filter(None, filters))))
        shared = self.flags, self.random, intake, self.remarks, self.owners, SharedFiles()
        self.streams = [
            Stream(n, config, self.grid, physics, found, *shared)
            for n, found in enumerate(observed)
        ]
        for stream in self.streams:
            stream.open()
        options, self.average = config.forecasts, FieldAverage(self.grid, by_area)
        self.long_forecasts = (
            LongForecasts(options, config.cycle, self.average) if options else None
        )
        self.work_folders = _work_folders(config)
        self.runs_programs = isinstance(config.model, ProgramModel)
        lag, extra = self.cycling.lag, self._extra_ensembles()
        self.plan = make_plan(config.compute, self.grid, self.size, lag, extra, self.runs_programs)

    def _first(self, dynamics: Dynamics) -> Array:
        """Return the first member's state, which is drawn if the grid's file has not given it."""
        if (first := first_state(self.grid)) is not None:
            return first
        initial, around = self.config.ensemble.source, None
        if initial.needs_truth():
            truth = replace(dynamics, grid=dynamics.model_grid, estimates={})
            around = self._first_truth(truth)
        return self._open(initial, dynamics, self.size, around).read(range(1)).ravel()

    def _extra_ensembles(self) -> int:
        """Count the ensembles that a cycle may hold besides its start, background and analysis."""
        scheme = self.scheme
        return (
            self.cycling.extra_ensembles
            + sum(bool(inflation.noise) for inflation in scheme.inflations)
            + (self.setting.interval // scheme.snapshots + 1 if scheme.snapshots else 0)
            + (self.long_forecasts.extra_ensembles if self.long_forecasts else 0)
        )

    def layout(self) -> Layout:
        """Describe the groups and arrays of the experiment's archive."""
        wanted = {
            "truth": self.truth,
            SMOOTHED: self.cycling.smooths,
            INFLATION: self.scheme.archived_inflation,
        }
        groups, leads = tuple(group for group, present in wanted.items() if present), {}
        series: dict[str, tuple[str, ...]] = dict.fromkeys(self.scheme.diagnostics, ())
        if self.runs_programs:
            series |= dict.fromkeys(("failures", "replaced"), ("member",))
        series |= self.cycling.series
        if self.config.bounds:
            series[CORRECTIONS] = ("variable",)
        if forecasts := self.long_forecasts:
            groups += forecasts.groups
            series |= forecasts.series
            leads = forecasts.leads
        streams = tuple(stream.layout() for stream in self.streams)
        tile, calendar = self.plan.chunk_columns, self.dynamics.calendar
        return Layout(
            self.grid, self.size, tile, streams, self.flags, groups, series, calendar, leads
        )

    @cached_property
    def outset(self) -> tuple[InitialEnsemble, Memory]:
        """The ensemble at cycle.start, checked if it comes from files, and the first memory."""
        with self.remarks.listening():
            found = self._outset()
        self.remarks.settle()
        return found

    def _outset(self) -> tuple[InitialEnsemble, Memory]:
        initial, memory, seen = self.config.ensemble.source, Memory(), None
        if self.truth:
            self.truth.begin(truth := self._first_truth(self.truth.dynamics), memory)
            seen = self.truth.seen(truth)[: self.dynamics.model_grid.size]
        dynamics = (
            replace(self.dynamics, bounds={}) if self.scheme.space.mean_only else self.dynamics
        )
        ensemble = self._open(initial, dynamics, self.size, seen)
        batches = [range(n, n + 1) for n in range(self.size if initial.from_files else 1)]
        with start_threads(self.plan.workers) as workers:
            workers.run(ensemble.read, batches, lambda *_: None)
        return ensemble, memory

    def _truth(self) -> Truth:
        config, of_members = self.config, self.dynamics
        model, grid = config.truth_model or config.model, truth_grid(config, of_members.model_grid)
        step = _time_step(config, model)
        perfect = replace(
            of_members, model=model, model_grid=grid, grid=grid, estimates={}, step=step, errors=()
        )
        errors = () if config.truth_model else of_members.errors
        if config.truth_model_error is not None:
            errors = list(map(self._builder(perfect), config.truth_model_error))
        return Truth(
            replace(perfect, errors=errors), of_members, config.truth or config.ensemble.source
        )

    def _first_truth(self, dynamics: Dynamics) -> Array:
        """Take the configured truth, or else a draw like the members', or else a free run."""
        given, initial = self.config.truth, self.config.ensemble.source
        if given and given.needs_truth():
            raise given.fault("the truth cannot be drawn around itself.")
        if dynamics.model.replays:
            start, blank = self.config.cycle.schedule.start, np.zeros((1, dynamics.grid.size))
            return dynamics.advance(blank, TRUTH, start, start).ravel()
        alike = dynamics.grid is self.dynamics.model_grid
        if given or (alike and not initial.needs_truth() and not initial.from_files):
            plugin = given or initial
            ensemble = self._open(plugin, dynamics, 1, None)
            return ensemble.read(range(1) if plugin.from_files else TRUTH).ravel()
        draw = partial(dynamics.free_run, self.config.cycle.schedule.start, spinup=None)
        return InitialEnsemble(initial, draw, dynamics).read(TRUTH).ravel()

    def _open(
        self, plugin: Initial, dynamics: Dynamics, size: int, truth: Array | None
    ) -> InitialEnsemble:
        free_run = partial(dynamics.free_run, self.config.cycle.schedule.start)
        random, build = self.random.at("initial"), self._builder(dynamics)
        outset = Outset(dynamics.model_grid, size, random, free_run, truth, build)
        return InitialEnsemble(plugin, plugin.open(outset), dynamics)

    def _builder(self, dynamics: Dynamics) -> Callable[[Covariance], CovarianceOperator]:
        cycle = self.config.cycle
        climate = partial(dynamics.climate, cycle.schedule.start, cycle.interval)
        return lambda covariance: covariance.build(dynamics.model_grid, climate)


def _time_step(config: Config, model: Model) -> int:
    interval = config.cycle.interval
    step = model.time_step() or interval
    if model.time_step() and (DAY if interval.months else interval) % step:
        raise config.cycle.fault(
            f"{config.cycle.interval} is not a whole number of {model.plugin_name}'s "
            f"steps of {Duration(step)}.",
            "interval",
        )
    return int(step)


def _work_folders(config: Config) -> WorkFolders | None:
    """Check each external model, and return the work folders if there is any such model."""
    truth = config.truth_model or (config.model if config.is_twin else None)
    pairs = (config.model, config.ensemble.source), (truth, config.truth or config.ensemble.source)
    programs = [(model, initial) for model, initial in pairs if isinstance(model, ProgramModel)]
    for model, initial in programs:
        model.check(initial)
    place = config.archive.path
    archive = place.folder / Path(place.written).name if "://" in place.written else place.path
    usual = archive.absolute().with_name(f"{archive.name.removesuffix('.zarr')}-work")
    folder = config.compute.folder.path.absolute() if config.compute.folder else usual
    return WorkFolders(folder) if programs else None
