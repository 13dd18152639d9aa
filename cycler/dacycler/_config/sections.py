"""The config's own sections. Plugins declare theirs."""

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
    """In place of count: the latest analysis time. With neither, serve never ends."""
    cutoff: Duration | None = None
    """For serve: how long after a window closes its observations are awaited."""
    window: Literal["trailing", "centered"] = "trailing"
    """An analysis at t uses (t - interval, t], or (t - interval/2, t + interval/2] if centered."""
    calendar: str = GREGORIAN.name
    """The model's, by its CF name, such as standard, noleap or 360_day."""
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
    """The ensemble."""

    size: PositiveInt
    """The number of members."""
    initial: Initial | None = None
    """Where the members at cycle.start come from. A model that replays files needs none."""

    @property
    def source(self) -> Initial:
        """`initial`, or what stands in for it."""
        return self.initial or Ignored()


class StreamOptions(Options):
    """One source of observations of one quantity."""

    name: Annotated[str, Field(max_length=100)]
    """Its name in the archive."""
    reader: Reader
    """Where the observations come from."""
    variable: str
    """The model's variable that they observe."""
    select: str | None = None
    """The file's variable or type, if it has several."""
    units: str | None = None
    """Those of the observations, if the file does not say or is wrong."""
    error: PositiveFloat | None = None
    """A standard deviation, in those units. Without it, each observation's own from the file."""
    correlation: CorrelationOptions | None = None
    """Without it, errors are independent."""
    operator: Operator | None = None
    """What is observed of the state. Without it, the variable interpolated linearly."""
    filters: list[Filter] = Field(default=[])
    """Checks, applied in order. An observation keeps the first flag that it gets."""
    bias_correction: BiasCorrectionOptions | None = None
    """Without it, the stream is taken as unbiased, and anchors the others."""
    anamorphosis: Transform | None = None
    """By default that of its variable, unless it has an operator."""
    transformed_error: PositiveFloat | None = None
    """The error that the analysis takes under that. By default, its error is carried over."""
    expect: Expectation = Field(default_factory=Expectation)
    """For serve: when it is complete, and what to do if it is missing."""
    operational: ClassVar[tuple[str, ...]] = ("expect",)

    @model_validator(mode="after")
    def _check(self) -> Self:
        odd = not self.name.isprintable() or {"/", "\\"} & set(self.name)
        if odd or not self.name[:1].isalnum() or self.name == "zarr.json":
            raise refusal("name", "must start with a letter or digit, and suit a Zarr group.")
        return self


class Every(Options):
    """Every n-th cycle, and the latest."""

    every: PositiveInt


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
    """Of those cycles, the ones that keep all else that is needed to go on from them."""
    retention: Duration | None = None
    """Members, restarts and working folders are deleted once their cycle is this far back."""
    initial: bool = True
    """Whether it holds the initial ensemble. If not, it has the checksums of its files."""
    commit_interval: Duration | None = None
    """Faster cycles are committed in groups. 0s commits each. By default 1s, or up to 3s."""

    @model_validator(mode="before")
    @classmethod
    def _check(cls, data: Any) -> Any:
        for key in ("members", "restarts") if isinstance(data, dict) else ():
            given = data.get(key, "last")
            if not isinstance(given, dict | Every) and given not in ("last", "all"):
                raise refusal(key, f"must be last, all or {{every: n}}, not {given}.")
        return data

    def keeps(self, cycle: int) -> Kept:
        """What stays of a cycle's ensemble once a later cycle is committed."""
        members, restart = (
            cycle % own.every == 0 if isinstance(own, Every) else own == "all"
            for own in (self.members, self.restarts)
        )
        return Kept(members * (1 + restart))

    def expired(self, schedule: Schedule, latest: int) -> int:
        """The last cycle that retention has reached, or 0."""
        if self.retention is None:
            return 0
        return max(min(schedule.cycle_at(schedule.time_of(latest) - self.retention), latest - 1), 0)


class Config(Options):
    """A dacycler experiment."""

    seed: NonNegativeInt = 0
    """The root of all random numbers."""
    cycle: CycleOptions
    """When the analyses are."""
    model: Model
    """The forecast model."""
    model_error: Covariances = Field(default=[])
    """Covariances whose sum is the Q of one cycle."""
    relative_model_error: Covariances = Field(default=[])
    """Likewise, of the logarithm of a factor that the state is multiplied by in each cycle."""
    bounds: dict[str, Limits] = Field(default={})
    """By variable. A member that goes beyond one is put on it."""
    ensemble: EnsembleOptions
    """Its size, and where it starts."""
    truth: Initial | None = None
    """In a twin experiment, where the truth at cycle.start comes from."""
    truth_model: Model | None = None
    """In a twin experiment, the truth's model, if it is not the forecast's."""
    truth_model_error: Covariances | None = None
    """The truth's Q. By default model_error, or none if there is a truth_model."""
    estimate: dict[str, EstimateOptions] = Field(default={})
    """Parameters and biases to estimate with the state, by their names in the archive."""
    observations: list[StreamOptions] = Field(default=[])
    """The streams."""
    analysis: Scheme
    """The analysis scheme."""
    anamorphosis: dict[str, Transform] = Field(default={})
    """By variable: the transform under which it is analysed and inflated."""
    incremental_update: IncrementalUpdateOptions | None = None
    """Without it, the forecast starts from the analysis."""
    forecasts: ForecastOptions | None = None
    """Without it, no forecast goes beyond its cycle."""
    archive: ArchiveOptions
    """Where results go, and what is kept."""
    compute: ComputeOptions = Field(default_factory=ComputeOptions)
    """How the work is shared out."""
    observers: list[Observer] = Field(default=[])
    """Plugins that are told when a cycle starts, is committed or fails."""
    serve: ServeOptions = Field(default_factory=ServeOptions)
    """For the daemon."""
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

    def transform_of(self, stream: StreamOptions) -> Transform | None:
        """The anamorphosis of a stream."""
        return stream.anamorphosis or (
            None if stream.operator else self.anamorphosis.get(stream.variable)
        )

    def biases_of(self, stream: StreamOptions) -> tuple[str, ...]:
        """The names of a stream's estimated biases."""
        return tuple(k for k, own in self.estimate.items() if own.observation_bias == stream.name)


def science(resolved: dict[str, Any], config: Config) -> dict[str, Any]:
    """The part of a resolved config that decides the results of a cycle, for plugins like these."""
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
