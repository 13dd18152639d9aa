"""The config's core sections. Plugins declare their own options."""

import contextlib
import copy
from enum import IntEnum
from functools import cached_property, reduce
from typing import Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from dacycler._config.compute import ComputeOptions
from dacycler._config.errors import ErrorModel
from dacycler._config.extras import (
    BiasCorrectionOptions,
    CorrelationOptions,
    EstimateOptions,
    ForecastOptions,
    IncrementalUpdateOptions,
)
from dacycler._config.serving import Expectation, ServeOptions
from dacycler._core.calendar import GREGORIAN, Calendar
from dacycler._core.schedule import Schedule
from dacycler._interfaces.anamorphosis import Transform
from dacycler._interfaces.covariance import Covariances
from dacycler._interfaces.derivation import Derivation
from dacycler._interfaces.hooks import Observer
from dacycler._interfaces.initial import Ignored, Initial
from dacycler._interfaces.model import Model
from dacycler._interfaces.operator import Operator
from dacycler._interfaces.qc_filter import Filter
from dacycler._interfaces.reader import Reader
from dacycler._interfaces.scheme import Scheme
from dacycler._options.base import Key, Options, refusal, sections
from dacycler._options.limits import Limits
from dacycler._options.values import SECOND, Duration, Interval, Location, Time


class CycleOptions(Options):
    """When the analyses are. Cycle k is analysed at start + k * interval, from k = 1."""

    start: Time
    """The time of the initial ensemble."""
    interval: Interval
    """The time between analyses: a duration, or a number of months."""
    count: PositiveInt | None = None
    """How many cycles to run. Raise it to extend a run."""
    end: Time | None = None
    """The latest analysis time, in place of count. With neither, serve never ends."""
    cutoff: Duration | None = None
    """How long serve waits for a window's observations after the window closes."""
    window: Literal["trailing", "centered"] = "trailing"
    """An analysis at t uses (t - interval, t], or (t - interval/2, t + interval/2] if centered."""
    calendar: str = GREGORIAN.name
    """The model's calendar, by its CF name, such as standard, noleap or 360_day."""
    operational: ClassVar[tuple[str, ...]] = ("count", "end", "cutoff")

    @field_validator("calendar")
    @classmethod
    def _name(cls, name: str) -> str:
        return Calendar.named(name).name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interval <= 0 or self.interval % SECOND:
            raise refusal("interval", "must be a positive whole number of seconds.")
        if self.start.clock % SECOND:
            raise refusal("start", "must be a whole second.")
        if self.interval.months and self.start.day > 28:
            raise refusal("start", "must be on a day that every month has, for monthly cycles.")
        if self.count and self.end:
            raise refusal("count", "or cycle.end may be given, but not both. Unset one with null.")
        calendar = Calendar(self.calendar)
        for key, time in (("start", self.start), ("end", self.end or self.start)):
            try:
                time.on(calendar)
            except ValueError:
                fault = f"is {time}, which the {self.calendar} calendar lacks. See cycle.calendar."
                raise refusal(key, fault) from None
        if self.total < 1:
            raise refusal("end", "must be at least one interval after cycle.start.")
        if self.total > self._most:
            raise refusal("count" if self.count else "end", "takes the run past the year 9999.")
        return self

    @cached_property
    def schedule(self) -> Schedule:
        """The times of the cycles."""
        calendar, centered = Calendar(self.calendar), self.window == "centered"
        start = self.start.on(calendar)
        return Schedule(start, int(self.interval), self.interval.months, centered, calendar)

    @property
    def endless(self) -> bool:
        """Whether the cycles go on for as long as they are served."""
        return not (self.count or self.end)

    @cached_property
    def total(self) -> int:
        """The number of cycles."""
        if self.end is None:
            return self.count or self._most
        return self.schedule.cycle_at(self.end.on(self.schedule.calendar))

    def require_end(self) -> None:
        """Refuse cycles that are endless."""
        if self.endless:
            raise self.fault("it needs count or end. Only serve runs without.")

    @property
    def _most(self) -> int:
        return self.schedule.cycle_at(self.schedule.calendar.midnight(9999, 12, 30)) - 1


class EnsembleOptions(Options):
    """The size of the ensemble and its initial members."""

    size: PositiveInt
    """The number of members."""
    initial: Initial | None = None
    """Where the members at cycle.start come from. A model that replays files needs none."""

    @property
    def source(self) -> Initial:
        """The plugin under `initial`, or a stand-in if there is none."""
        return self.initial or Ignored()


class StreamOptions(Options):
    """One source of observations of one quantity."""

    name: Annotated[str, Field(max_length=100)]
    """The stream's name in the archive."""
    reader: Reader
    """Where the observations come from."""
    quantity: Annotated[str, Field(min_length=1)] | None = None
    """The quantity that is observed, by its CF standard name. It is derived from the model's
    variables. Without it and without a variable, the reader must know what it reads.
    """
    variable: str | None = None
    """The model variable that is observed, in place of a quantity. Beside one, it chooses among
    variables that would serve, such as those at 2 m and those on the levels.
    """
    select: str | None = None
    """The variable or observation type to read, if the file has several."""
    units: str | None = None
    """The units of the observations, if the file does not give them or has them wrong."""
    error: PositiveFloat | ErrorModel | None = None
    """The observation error, as a standard deviation in the observations' units. By default each
    observation's error is read from the file.
    """
    representation_error: PositiveFloat | ErrorModel | None = None
    """The error of what the model does not resolve. Its variance is added to that of the error."""
    correlation: CorrelationOptions | None = None
    """How the observation errors are correlated. By default they are independent."""
    operator: Operator | None = None
    """The observation operator, H(x). By default the variable is interpolated linearly."""
    filters: list[Filter] = Field(default=[])
    """The quality control checks, applied in order. An observation keeps its first flag."""
    bias_correction: BiasCorrectionOptions | None = None
    """Adaptive bias correction, as in VarBC. Without it, the stream is taken as unbiased, and
    anchors the other streams.
    """
    anamorphosis: Transform | None = None
    """The transform of the observations. By default a stream without an operator takes the
    transform of its variable.
    """
    transformed_error: PositiveFloat | None = None
    """The observation error after the anamorphosis. By default it is derived from `error`."""
    expect: Expectation = Field(default_factory=Expectation)
    """When serve counts the stream as complete, and what it does if the stream is missing."""
    operational: ClassVar[tuple[str, ...]] = ("expect",)

    @model_validator(mode="after")
    def _check(self) -> Self:
        odd = not self.name.isprintable() or {"/", "\\"} & set(self.name)
        if odd or not self.name[:1].isalnum() or self.name == "zarr.json":
            raise refusal("name", "must start with a letter or digit, and suit a Zarr group.")
        return self


class Every(Options):
    """A choice of every n-th cycle, and the latest."""

    every: PositiveInt
    """The number of cycles from one chosen cycle to the next."""


class Kept(IntEnum):
    """How much of a cycle's ensemble an archive keeps."""

    NOTHING, MEMBERS, RESTART = range(3)


class ArchiveOptions(Options):
    """Where results go. These keys may change between runs on one archive."""

    path: Location
    """The Zarr store: a folder, or an fsspec URL such as s3://bucket/run.zarr."""
    members: Literal["last", "all"] | Every = "last"
    """The cycles whose members are kept: last, all or {every: n}."""
    restarts: Literal["last", "all"] | Every = "all"
    """Which of the cycles with members also keep a restart, so that a run can go on from them."""
    retention: Duration | None = None
    """Members, restarts and working folders are deleted once their cycle is this far back."""
    initial: bool = True
    """Whether the archive holds the initial ensemble, or only the checksums of its files."""
    commit_interval: Duration | None = None
    """The time between commits. Faster cycles are committed in groups, and 0s commits each cycle.
    By default it is 1s, or up to 3s.
    """

    @model_validator(mode="before")
    @classmethod
    def _check(cls, data: Any) -> Any:
        for key in ("members", "restarts") if isinstance(data, dict) else ():
            given = data.get(key, "last")
            if not isinstance(given, dict | Every) and given not in ("last", "all"):
                raise refusal(key, f"must be last, all or {{every: n}}, not {given}.")
        return data

    def keeps(self, cycle: int) -> Kept:
        """Return what stays of a cycle's ensemble once a later cycle is committed."""
        members, restart = (
            cycle % choice.every == 0 if isinstance(choice, Every) else choice == "all"
            for choice in (self.members, self.restarts)
        )
        return Kept(members * (1 + restart))

    def expired(self, schedule: Schedule, latest: int) -> int:
        """Return the last cycle that is older than the retention period, or 0."""
        if self.retention is None:
            return 0
        return max(min(schedule.cycle_at(schedule.time_of(latest) - self.retention), latest - 1), 0)


class Config(Options):
    """A dacycler experiment."""

    seed: NonNegativeInt = 0
    """The seed from which all random numbers are derived."""
    cycle: CycleOptions
    """When the analyses are."""
    model: Model
    """The forecast model."""
    model_error: Covariances = Field(default=[])
    """Additive model error: covariances whose sum is the Q of one cycle."""
    relative_model_error: Covariances = Field(default=[])
    """Multiplicative model error: covariances whose sum is that of the logarithm of a factor that
    multiplies the state in each cycle.
    """
    bounds: dict[str, Limits] = Field(default={})
    """Physical limits, by variable. A member's value beyond a limit is set to that limit."""
    ensemble: EnsembleOptions
    """The size of the ensemble and its initial members."""
    truth: Initial | None = None
    """In a twin experiment (OSSE), where the truth at cycle.start comes from."""
    truth_model: Model | None = None
    """In a twin experiment, the model of the truth, if it differs from the forecast model."""
    truth_model_error: Covariances | None = None
    """The model error Q of the truth. By default it is model_error, or none with a truth_model."""
    estimate: dict[str, EstimateOptions] = Field(default={})
    """Parameters and biases to estimate with the state, by their names in the archive."""
    observations: list[StreamOptions] = Field(default=[])
    """The observation streams. Each is one source of observations of one quantity."""
    derivations: list[Derivation] = Field(default=[])
    """Derivations of quantities, beyond those that come with dacycler and need no options."""
    analysis: Scheme
    """The analysis scheme."""
    anamorphosis: dict[str, Transform] = Field(default={})
    """The transform under which a variable is analysed and inflated, by variable."""
    incremental_update: IncrementalUpdateOptions | None = None
    """Incremental analysis update (IAU). Without it, the forecast starts from the analysis."""
    forecasts: ForecastOptions | None = None
    """Longer forecasts from the analyses. By default no forecast goes beyond its cycle."""
    archive: ArchiveOptions
    """Where results go, and what is kept."""
    compute: ComputeOptions = Field(default_factory=ComputeOptions)
    """How the work is shared out."""
    observers: list[Observer] = Field(default=[])
    """Plugins that are told when a cycle starts, is committed or fails."""
    serve: ServeOptions = Field(default_factory=ServeOptions)
    """The settings of the real-time daemon, `dacycler serve`."""
    operational: ClassVar[tuple[str, ...]] = ("archive", "compute", "observers", "serve")

    @classmethod
    def _label(cls) -> str:
        return "the config"

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [stream.name.lower() for stream in self.observations]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise refusal("observations", f"has two streams named {twice[0]}. Rename one.")
        if self.ensemble.initial is None and not self.model.replays:
            raise refusal("ensemble", "needs the key initial, to say where the members come from.")
        return self

    @property
    def is_twin(self) -> bool:
        """Whether there is a truth run."""
        given = self.truth, self.truth_model, self.truth_model_error
        return (
            any(section is not None for section in given)
            or self.ensemble.source.needs_truth()
            or any(stream.reader.simulated for stream in self.observations)
        )

    def transform_of(self, stream: StreamOptions, variable: str | None) -> Transform | None:
        """Return the anamorphosis of a stream, given the variable that it samples as it is."""
        return stream.anamorphosis or (
            None if stream.operator or not variable else self.anamorphosis.get(variable)
        )

    def biases_of(self, stream: StreamOptions) -> tuple[str, ...]:
        """Return the names of a stream's estimated biases."""
        return tuple(
            k for k, options in self.estimate.items() if options.observation_bias == stream.name
        )


def science(resolved: dict[str, Any], config: Config) -> dict[str, Any]:
    """Return the part of a resolved config that decides results, for the plugins of `config`."""
    kept = copy.deepcopy(resolved)
    free: list[Key] = [
        (*key, name)
        for key, section in sections(config)
        for name in getattr(section, "operational", ())
    ]
    for *path, name in free:
        with contextlib.suppress(LookupError, TypeError):
            del reduce(lambda part, step: part[step], path, cast(Any, kept))[name]
    return kept
