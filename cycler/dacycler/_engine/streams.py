"""A stream's observations in one window: read, placed on the grid, and screened."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.layout import FEEDBACK, StreamLayout
from dacycler._arrays import HUGE, Array, Integers, kernel
from dacycler._config.sections import StreamOptions
from dacycler._config.values import Time
from dacycler._engine.correlation import Correlation
from dacycler._errors import RunError
from dacycler._grid.grid import Grid
from dacycler._grid.stencil import Stencil, make_stencil
from dacycler._moments import moments
from dacycler._observations import NO_EQUIVALENT, NO_ERROR, NO_VALUE, Observations, Window
from dacycler._plugins.derivatives import DifferentiableOperator
from dacycler._plugins.observing import Operator, Request, Screening
from dacycler._random import Random


@dataclass(frozen=True)
class Places:
    """Where the observations of a window are."""

    position: dict[str, Array]
    sampled: tuple[str, ...]
    """The variables that the operator samples."""
    stencils: dict[str, Stencil]
    """For those, and then for the stream's estimated biases."""
    flags: Integers
    positions: Array
    levels: Array


@dataclass(frozen=True)
class Probe:
    """What a forecast needs to give each member's equivalents of a window's observations."""

    observations: Observations
    places: Places
    operator: Operator | None
    biases: tuple[str, ...]
    """The estimates that are added to the equivalents."""

    def apply(self, samples: dict[str, Array]) -> Array:
        """Equivalents (member, observation) from the samples of each variable."""
        equivalents = next(iter(samples.values()))
        if self.operator:
            with np.errstate(all="ignore"):  # An equivalent that is not finite gets a flag.
                own = {name: samples[name] for name in self.places.sampled}
                equivalents = np.asarray(self.operator.apply(own, self.observations), float)
        for name in self.biases:
            equivalents = equivalents + samples[name]
        return equivalents

    def derivatives(self, samples: dict[str, Array]) -> dict[str, Array | float]:
        """Of `apply`, by each variable's sample."""
        slopes: dict[str, Array | float] = dict.fromkeys(samples, 1.0)
        if self.operator:
            assert isinstance(self.operator, DifferentiableOperator)
            with np.errstate(all="ignore"):
                own = {name: samples[name] for name in self.places.sampled}
                slopes |= self.operator.derivatives(own, self.observations)
        return slopes

    def observe(self, state: Array) -> Array:
        """Equivalents of a state (member, point), whatever the observations' times."""
        return self.apply({name: s.sample(state) for name, s in self.places.stencils.items()})


@dataclass(frozen=True)
class Feedback:
    """A window's observations, with what the background and the filters made of them."""

    observations: Observations
    places: Places
    background: Array
    background_spread: Array
    qc: Integers

    def columns(self, cycle: int, analysis: Array) -> dict[str, NDArray[Any]]:
        """As the archive stores them."""
        reports = self.observations
        return reports.position | {
            "time": reports.time,
            "cycle": np.full(len(reports), cycle),
            "station": reports.station,
            "value": reports.value,
            "error": reports.error,
            "background": self.background,
            "background_spread": self.background_spread,
            "analysis": np.where(np.isnan(self.background), np.nan, analysis),
            "qc": self.qc,
        }


class Stream:
    """An opened stream."""

    def __init__(
        self,
        number: int,
        options: StreamOptions,
        grid: Grid,
        flags: tuple[str, ...],
        random: Random,
        biases: tuple[str, ...],
    ) -> None:
        self.options, self.grid, self.flags, self.random = options, grid, flags, random
        self.number, operator = number, options.operator
        self.sampled = operator.variables(options.variable) if operator else (options.variable,)
        self.biases, self.correlation = biases, None
        if options.correlation:
            self.correlation = Correlation(options.correlation, grid.geometry)
        for name in self.sampled:
            grid.find(name, options, "variable")
        if options.reader.simulated and options.error is None:
            raise options.fault("simulated observations need an error.", "error")
        self.variable = grid.variables[options.variable]
        needed = [key for name in self.sampled for key in grid.variables[name].coordinates]
        self.coordinates = tuple(dict.fromkeys(needed))
        for name in set(self.coordinates) & {*FEEDBACK, "obs", "cycle", "station", "qc"}:
            raise options.fault(f"observations cannot have a coordinate called {name}. Rename it.")
        own = random.at("reader", options.name)
        request = Request(self.variable, self.coordinates, options.select, not options.error, own)
        self.source = options.reader.open(request)
        self._places: Places | None = None

    def layout(self) -> StreamLayout:
        attrs: dict[str, Any] = {"variable": self.variable.name}
        if self.source.span:
            attrs["source_times"] = [str(Time(time)) for time in self.source.span]
        units = None if self.options.operator else self.variable.attrs.get("units")
        return StreamLayout(self.options.name, self.coordinates, attrs, units)

    def probe(self, window: Window) -> Probe:
        """Read a window's observations, and place them on the grid."""
        reports = self.source.read(window).sorted()
        if len(reports) and not window.start < reports.time[0] <= reports.time[-1] <= window.end:
            fault = self.options.reader.fault("it gave observations from outside the window.")
            raise RunError(str(fault))
        if self.options.error:
            reports = replace(reports, error=np.full(len(reports), self.options.error))
        return self.probe_of(reports)

    def probe_of(self, reports: Observations) -> Probe:
        return Probe(reports, self._place(reports.position), self.options.operator, self.biases)

    def screen(
        self, probe: Probe, equivalents: Array, truth: Array | None, cycle: int, doubt: Array | None
    ) -> Feedback:
        """Flag what cannot be used, then apply the filters in turn.

        `doubt` is a state and the same plus its error. Their difference is the least spread.
        """
        reports, places = probe.observations, probe.places
        if truth is not None and self.options.reader.simulated:
            reports = replace(reports, value=self._simulate(probe, truth[0], cycle))
        mean, spread = moments(equivalents)
        if doubt is not None:
            plain, erring = probe.observe(doubt)
            spread = np.fmax(spread, np.abs(erring - plain))
        qc = _flag_unusable(reports.value, reports.error, places.flags, mean, spread)
        for check in self.options.filters:
            rows = np.flatnonzero(qc == 0)
            if len(rows):
                horizontal = self.grid.geometry.coordinates
                screening = Screening(
                    reports[rows], mean[rows], spread[rows], horizontal, self.random
                )
                qc[rows[check.rejects(screening)]] = self.flags.index(check.flag)
        return Feedback(reports, places, mean, spread, qc)

    def _simulate(self, probe: Probe, truth: Array, cycle: int) -> Array:
        reports, places, placed = probe.observations, probe.places, probe.places.flags == 0
        noise = self.random.generator("noise", cycle, self.options.name).standard_normal(len(truth))
        if self.correlation and placed.any():
            where = places.positions[placed], places.levels[placed], reports.time[placed]
            noise[placed] = self.correlation.whitening(*where).colour(noise[placed])
        return np.where(placed, truth + reports.value + reports.error * noise, np.nan)

    def _place(self, position: dict[str, Array]) -> Places:
        """The last window's weights serve again if the network has not changed."""
        last = self._places
        if last and all(last.position[k].tobytes() == position[k].tobytes() for k in position):
            return last
        names = (*self.sampled, *self.biases)
        stencils = {name: make_stencil(self.grid, name, position) for name in names}
        flags = np.max([stencil.flags for stencil in stencils.values()], axis=0)
        with np.errstate(invalid="ignore"):
            positions = self.grid.geometry.positions(position)
        levels = np.full(len(flags), self.variable.levels[0])
        if self.variable.layers:
            levels = position.get(self.variable.layers[-1].name, levels)
        self._places = Places(position, self.sampled, stencils, flags, positions, levels)
        return self._places


@kernel
def _flag_unusable(
    value: Array, error: Array, misplaced: Integers, mean: Array, spread: Array
) -> Integers:
    """The engine's own flags. Where there is no equivalent, mean and spread become NaN."""
    qc = misplaced.copy()
    for n in range(len(qc)):
        if not qc[n] and not abs(mean[n]) < HUGE:
            qc[n] = NO_EQUIVALENT
        if qc[n]:
            mean[n] = spread[n] = np.nan
        if not abs(value[n]) < HUGE and not qc[n]:
            qc[n] = NO_VALUE
        if not 1 / HUGE < error[n] < HUGE and not qc[n]:
            qc[n] = NO_ERROR
    return qc
