"""A stream's observations in one window: read, converted, placed on the grid, and screened."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.layout import COLUMNS, StreamLayout
from dacycler._config.sections import Config
from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array
from dacycler._core.delivery import Delivery
from dacycler._core.errors import RunError
from dacycler._core.memory import Memory, Owners, numbered
from dacycler._core.moments import moments
from dacycler._core.observations import DATUMS, NO_EQUIVALENT, NO_VALUE, Observations
from dacycler._core.quantities import CUSTOMARY_UNITS
from dacycler._core.random import Random
from dacycler._core.remarks import Remarks, assumed, warn
from dacycler._core.schedule import Window
from dacycler._core.units import (
    Conversion,
    UnknownUnit,
    conversion,
    is_salinity,
    mixes_moles_and_mass,
)
from dacycler._grid.grid import Grid
from dacycler._interfaces.reader import Request, Source
from dacycler._observe.bias_correction import BIAS, bias_columns, corrected, learnt
from dacycler._observe.builder import OperatorBuilder
from dacycler._observe.codes import find_codes, is_no_direction, is_no_elevation
from dacycler._observe.correlated_errors import Correlation
from dacycler._observe.errors import Errors
from dacycler._observe.flagged import ORIGINAL_ERROR, TREATMENT, FlaggedReports, flag_unusable
from dacycler._observe.levels import with_rough_levels, with_true_levels
from dacycler._observe.observed import Observed, keeps_quantity, ways_for_operator
from dacycler._observe.operator import ObservationOperator, Places
from dacycler._observe.quality_control import QualityControl
from dacycler._options.base import resolve
from dacycler._physics.ways import Physics
from dacycler._reading.file_cache import FileCache
from dacycler._reading.shared_files import SharedFiles

Intake = Literal["batch", "live", "recorded"]
"""Whether observations are all there, arrive as time passes, or come from an archive."""

_DATUM_ATTRS = {
    name: {"units": units} for name, units in zip(DATUMS, ("Pa", "m", "m", "m", "1"), strict=True)
}


class Stream:
    """An opened stream of observations, with its reader, operator and quality control."""

    def __init__(
        self,
        number: int,
        config: Config,
        grid: Grid,
        physics: Physics,
        observed: Observed,
        flags: tuple[str, ...],
        random: Random,
        intake: Intake,
        remarks: Remarks,
        owners: Owners,
        files: SharedFiles,
    ) -> None:
        options = self.options = config.observations[number]
        self.listening = partial(remarks.listening, options.name)
        """Opens a block whose remarks and warnings are attributed to this stream."""
        self.number, self.flags, self.random = number, flags, random
        self.observed, self.variable, operator = observed, observed.variable, options.operator
        with self.listening():
            others = ways_for_operator(options, observed, physics)
            biases = config.biases_of(options)
            self.locate = OperatorBuilder(grid, physics, observed, operator, others, biases)
        self.correlation = options.correlation and Correlation(options.correlation, grid.geometry)
        if options.reader.simulated and options.error is None:
            raise options.fault("simulated observations need an error.", "error")
        units, first = self.locate.units(), self.locate.first_sampled()
        self.units = operator.units(units) if operator else units
        self._salinity = is_salinity(first.name, first.attrs)
        self._salinity |= is_salinity(options.select or "", {})
        self.errors = Errors(options, self.variable, self.locate.coordinates())
        request = self.request = replace(self._request(config), live=intake == "live", files=files)
        with self.listening():
            self._annotate = operator.prepare(request) if operator else None
        kinds = numbered(check.plugin_name for check in options.filters)
        filters = [
            owners.register(f"{options.name}/{kind}", f"stream.{number}.{n}")
            for n, kind in enumerate(kinds)
        ]
        self._quality_control = QualityControl(
            options.filters, flags, request, random, filters, self.locate.turn
        )
        if correction := options.bias_correction:
            terms = resolve([correction.by, correction.predictors])
            self._bias = owners.register(
                f"{options.name}/{BIAS} {terms}", f"stream.{number}.{BIAS}"
            )
        self.transform = config.transform_of(
            options, None if observed.is_derived else observed.anchor
        )
        """The anamorphosis of the stream's values, if there is one."""
        if options.transformed_error and not self.transform:
            raise options.fault("the stream has no anamorphosis.", "transformed_error")
        self._early = 0 if self.locate.turn else self._quality_control.before_forecast()
        self._is_direction = bool(self.locate.turn) and self.units == "degree"
        self._is_direction &= not options.reader.simulated
        self._merges = any(check.reduces for check in options.filters)
        self._unread = intake == "recorded" and not options.reader.simulated
        if not self._unread:
            with self.listening():
                files.expect(options.reader, request)

    def open(self) -> None:
        """Open the reader, once all the streams have said which files they will read."""
        options = self.options
        with self.listening():
            self.source = Source(_unread) if self._unread else options.reader.open(self.request)
        self.file_cache = self.source.read if isinstance(self.source.read, FileCache) else None
        self.conversion_from(options.units or self.source.units)
        self._layout = self.layout()

    def _request(self, config: Config) -> Request:
        options, coordinates = self.options, self.locate.coordinates()
        users = options.operator, *options.filters, options.bias_correction, self.errors
        wanted = dict.fromkeys(name for user in users if user for name in user.extras())
        extras = tuple(name for name in wanted if name not in coordinates)
        for name in {*coordinates, *extras} & {*COLUMNS, "obs", BIAS, TREATMENT, ORIGINAL_ERROR}:
            raise options.fault(f"observations cannot have a column called {name}. Rename it.")
        random, calendar = self.random.at("reader", options.name), config.cycle.schedule.calendar
        optional = ("elevation",) * (self.locate.wants_elevation() and "elevation" not in extras)
        units = {"elevation": "m"} if "elevation" in (*extras, *optional) else {}
        units |= options.operator.extra_units(self.variable) if options.operator else {}
        wants = self.variable, coordinates, options.select, not options.error, random, extras
        datums, axis = self.locate.datums, self.variable.vertical
        placed = datums is not None and axis is not None and axis.name in coordinates
        return Request(
            *wants,
            calendar,
            units=options.units,
            extra_units=units,
            quantity=self.observed.in_files,
            optional=optional,
            datums=datums.others if datums and placed else (),
        )

    @property
    def file_units(self) -> str | None:
        """The units that the reader gives, as far as they are known yet."""
        return self.file_cache.units if self.file_cache else self.source.units

    def layout(self) -> StreamLayout:
        options, request, marks = self.options, self.request, self._quality_control.marks
        attrs: dict[str, Any] = {**self.source.attrs, "variable": self.observed.anchor}
        if self.observed.way:
            attrs["quantity"] = self.observed.quantity
        position = {name: self.variable.attrs_of(name) for name in request.coordinates}
        units = self.units or options.units or self.file_units
        measured: dict[str, Any] = {"units": units} if units else {}
        extras: dict[str, dict[str, Any]] = {
            name: {}
            for name in (*request.extras, *options.reader.offers())
            if not name.endswith("*") and name not in position
        }
        extras |= {name: {"units": "m"} for name in request.optional}
        extras |= {name: _DATUM_ATTRS[name] for name in request.datums}
        if self.variable.mesh.projection and not options.reader.simulated:
            extras |= {name: self.variable.attrs_of(name) for name in ("lat", "lon")}
        if marks:
            masks = [1 << n for n in range(len(marks))]
            extras[TREATMENT] = {"flag_masks": masks, "flag_meanings": " ".join(marks)}
            extras[ORIGINAL_ERROR] = measured
        if options.bias_correction:
            extras |= {name: {} for name in bias_columns(options.bias_correction)} | {
                BIAS: measured
            }
        return StreamLayout(options.name, attrs, measured, position, extras)

    def deliver(self, window: Window) -> Delivery:
        """Fetch what the reader has for a window."""
        return (
            self.file_cache.deliver(window)
            if self.file_cache
            else Delivery(self.source.read(window))
        )

    def read(self, window: Window, delivery: Delivery | None = None) -> FlaggedReports:
        """Read a window's observations: sorted, in the model's units, with no background yet."""
        delivery = delivery or self.deliver(window)
        reports, change = self._converted(delivery.reports)
        if len(reports) and not window.start < reports.time[0] <= reports.time[-1] <= window.end:
            fault = self.options.reader.fault("it gave observations outside the window.")
            raise RunError(str(fault))
        if "elevation" in reports.extra.keys() & {*self.request.extras, *self.request.optional}:
            reports = self._without_coded_elevations(reports)
        elif self.request.optional and len(reports) and not self.options.reader.simulated:
            with self.listening():
                text = "the stations are at the model's surface, since the files give no elevation."
                assumed(self.options.name, f"{text} reader.columns.elevation decides.")
        if self._annotate:
            reports = reports.with_extra(self._annotate(reports, window))
        suspect = None if "quality" in self.request.extras else reports.extra.get("suspect")
        if suspect is not None and (suspect == 1).any():
            self._say("its files flag some values as bad. To heed that, list the filter incoming.")
        qc, unknown = np.zeros(len(reports), np.int8), np.full(len(reports), np.nan)
        if self._is_direction and (coded := is_no_direction(reports.value)).any():
            qc[coded] = NO_VALUE
            self._tell_of_codes(reports.value[coded], "directions, such as a variable wind's")
        if "period_start" in reports.extra:  # No forecast reaches back beyond the last analysis.
            earliest = (window.schedule.time_of(window.cycle - 1) - reports.time) / 1e6
            qc[reports.extra["period_start"] < earliest] = NO_EQUIVALENT
            starts = np.maximum(reports.extra["period_start"], earliest)
            reports = reports.with_extra({"period_start": starts})
        aside = tuple(
            self._unused(unused, flag) for flag, unused in sorted(delivery.unused.items())
        )
        return FlaggedReports(reports, qc, unknown, unknown, change, aside)

    def _without_coded_elevations(self, reports: Observations) -> Observations:
        elevation = reports.extra["elevation"]
        if not (coded := is_no_elevation(elevation)).any():
            return reports
        with self.listening():
            text = f"{coded.sum()} elevation(s), such as {elevation[coded][0]:g} m, are codes"
            warn(self.options.name, f"{text} and no heights. They count as missing.")
        return reports.with_extra({"elevation": np.where(coded, np.nan, elevation)})

    def flag_codes(self, flagged: FlaggedReports) -> None:
        """Flag the values that are marks for a missing one, which the file does not declare."""
        if self.options.reader.simulated:
            return
        expected = flagged.background, flagged.background_spread
        if (
            coded := find_codes(flagged.reports, flagged.unrejected, *expected, flagged.conversion)
        ).any():
            flagged.qc[coded] = NO_VALUE
            scale, offset = flagged.conversion
            self._tell_of_codes((flagged.reports.value[coded] - offset) / scale, "measurements")

    def _tell_of_codes(self, values: Array, what: str) -> None:
        with self.listening():
            text = f"{len(values)} value(s), such as {values[0]:.7g}, are codes and no {what}."
            warn(self.options.name, f"{text} They are flagged no_value.")

    def _unused(self, reports: Observations, flag: int) -> FlaggedReports:
        unknown, (reports, change) = np.full(len(reports), np.nan), self._converted(reports)
        return FlaggedReports(
            reports, np.full(len(reports), flag, np.int8), unknown, unknown, change
        )

    def _converted(self, reports: Observations) -> tuple[Observations, Conversion]:
        options, reports = self.options, reports[reports.order()]
        if lacking := set(self.request.coordinates) - reports.position.keys():
            # An older release may have archived them on levels that are now read otherwise.
            unknown = dict.fromkeys(sorted(lacking), np.full(len(reports), np.nan))
            reports = replace(reports, position=reports.position | unknown)
        if self.request.datums and self.variable.vertical:
            reports = with_rough_levels(reports, self.variable.vertical)
        if options.error or options.representation_error:
            with self.listening():
                reports = reports.with_values(reports.value, self.errors.of(reports, reports.value))
        scale, offset = change = self.conversion_from(options.units or reports.units)
        if change != Conversion():
            shift = 0 if options.reader.simulated else offset  # Its values are only biases.
            reports = replace(
                reports, value=scale * reports.value + shift, error=scale * reports.error
            )
        if self._quality_control.marks:
            untreated = np.zeros(len(reports), np.int16)
            reports = reports.with_extra({TREATMENT: untreated, ORIGINAL_ERROR: reports.error})
        return reports, change

    def simulate(
        self, flagged: FlaggedReports, operator: ObservationOperator, truth: Array, cycle: int
    ) -> FlaggedReports:
        """Add the truth's equivalents and noise to the values of synthetic observations."""
        reports, places, placed = flagged.reports, operator.places, operator.places.flags == 0
        noise = self.random.generator("noise", cycle, self.options.name).standard_normal(len(truth))
        if self.correlation and placed.any():
            where = places.positions[placed], places.levels[placed], reports.time[placed]
            noise[placed] = self.correlation.whitening(*where).colour(noise[placed])
        if self.errors.go_by_value:
            scale, offset = flagged.conversion
            error = scale * self.errors.of(reports, (np.nan_to_num(truth) - offset) / scale)
            reports = reports.with_values(reports.value, error)
            if ORIGINAL_ERROR in reports.extra:
                reports = reports.with_extra({ORIGINAL_ERROR: error})
        value = np.where(placed, truth + reports.value + reports.error * noise, np.nan)
        return flagged._replace(reports=reports.with_values(value, reports.error))

    def reduce(self, flagged: FlaggedReports, window: Window, memory: Memory) -> FlaggedReports:
        """Run the filters that come before the forecast, and set aside what they flag."""
        if not self._early:
            return flagged
        reports, zeros = flagged.reports, np.zeros(len(flagged.qc))
        misplaced = self.locate.flags(reports)
        qc = flag_unusable(reports.value, reports.error, misplaced, flagged.qc, zeros, zeros)
        self.flag_codes(flagged := flagged._replace(qc=qc))
        flagged = self.filtered(range(self._early), flagged, window, memory)
        passed = flagged.unrejected
        kept = flagged.part(passed)
        return kept.part(kept.reports.order())._replace(
            aside=(*flagged.aside, flagged.part(~passed))
        )

    def screen(
        self,
        flagged: FlaggedReports,
        operator: ObservationOperator,
        equivalents: Array,
        weights: Array | None,
        doubt: Array | None,
        window: Window,
        memory: Memory,
    ) -> FlaggedReports:
        """Flag what cannot be used, correct the bias, and run the other filters.

        `doubt` holds a state and that state plus its error. They differ by the least spread.
        """
        reports, (mean, spread) = flagged.reports, moments(equivalents, weights)
        if doubt is not None:
            plain, erring = operator.observe(doubt)
            spread = np.fmax(spread, np.abs(erring - plain))
        qc = flag_unusable(
            reports.value, reports.error, operator.places.flags, flagged.qc, mean, spread
        )
        flagged = FlaggedReports(reports, qc, mean, spread, flagged.conversion, flagged.aside)
        if correction := self.options.bias_correction:
            flagged = corrected(correction, flagged, memory.of(self._bias).read())
        if self._merges:  # A code must not be averaged. Otherwise the filters' flags come first.
            self.flag_codes(flagged)
        flagged = self.filtered(
            range(self._early, len(self.options.filters)), flagged, window, memory
        )
        self.flag_codes(flagged)
        return flagged

    def filtered(
        self, which: Sequence[int], flagged: FlaggedReports, window: Window, memory: Memory
    ) -> FlaggedReports:
        """Run some of the stream's filters, by their numbers."""
        if not which:
            return flagged
        with self.listening():
            return self._quality_control.apply(which, flagged, window, memory)

    def conclude(
        self,
        flagged: FlaggedReports,
        places: Places,
        cycle: int,
        change: Array | float,
        memory: Memory,
    ) -> dict[str, NDArray[Any]]:
        """Learn the bias from the change that the analysis made, and give the archive's columns."""
        analysis = flagged.background + change
        if self.locate.turn:
            observed = np.where(np.isfinite(flagged.reports.value), flagged.reports.value, analysis)
            analysis = nearest_turn(analysis, observed, self.locate.turn)
        if correction := self.options.bias_correction:
            coefficients = memory.of(self._bias)
            coefficients.replace(learnt(correction, flagged, analysis, coefficients.read()))
        if self.request.datums and self.variable.vertical:
            flagged = with_true_levels(flagged, self.variable.vertical, places.in_background)
        return flagged.columns(cycle, analysis, list(self._layout.extras))

    def conversion_from(self, given: str | None) -> Conversion:
        """Find the conversion from the given units to the model's."""
        if not given or not self.units:
            return Conversion()
        if given != self.units and keeps_quantity(self.options):
            given = CUSTOMARY_UNITS.get(self.observed.quantity, {}).get(given, given)
        if given != self.units and mixes_moles_and_mass(given, self.units):
            self._say(
                f"the observations are in {given} and the model in {self.units}. They are "
                "converted as pure numbers, without the ratio of the molar masses. To apply that, "
                "give the stream a linear operator whose scale turns the model's into theirs."
            )
        try:
            return conversion(given, self.units, salinity=self._salinity)
        except UnknownUnit as error:
            self._say(f"{error}, so values in {given} are compared as they are with {self.units}.")
        except ValueError:
            raise self.options.fault(
                f"the observations are in {given}, which cannot be converted to the model's "
                f"{self.units}. Check variable and select, or set the stream's units."
            ) from None
        return Conversion()

    def _say(self, warning: str) -> None:
        with self.listening():
            warn(self.options.name, warning, lasting=True)


def _unread(window: Window) -> Observations:
    raise RunError(f"The archive lacks a stream's observations for cycle {window.cycle}.")
