"""The config's own sections. Plugins declare theirs."""

import contextlib
import copy
from functools import cached_property, reduce
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from dacycler._calendar import GREGORIAN, Calendar
from dacycler._config.compute import ComputeOptions
from dacycler._config.extras import (
    BiasCorrectionOptions,
    CorrelationOptions,
    EstimateOptions,
    ForecastOptions,
    IncrementalUpdateOptions,
)
from dacycler._config.options import Key, Options, refusal, sections
from dacycler._config.values import SECOND, Duration, Interval, Location, Time
from dacycler._plugins.analysis import Scheme
from dacycler._plugins.filtering import Filter
from dacycler._plugins.hooks import Observer
from dacycler._plugins.observing import Operator, Reader
from dacycler._plugins.state import Covariance, Ignored, Initial, Model
from dacycler._schedule import Schedule


class CycleOptions(Options):
    """When the analyses are. Cycle k is analysed at start + k * interval, from k = 1."""

    start: Time
    """The time of the initial ensemble."""
    interval: Interval
    """The time between analyses: a duration, or a number of months."""
    count: PositiveInt | None = None
    """How many cycles to run. Raise it to extend a run."""
    end: Time | None = None
    """In place of count: the latest analysis time."""
    window: Literal["trailing", "centered"] = "trailing"
    """An analysis at t uses (t - interval, t], or (t - interval/2, t + interval/2] if centered."""
    calendar: str = GREGORIAN.name
    """The model's, by its CF name, such as standard, noleap or 360_day."""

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
        if (self.count is None) == (self.end is None):
            raise refusal("count", "or cycle.end is needed, but not both. Unset one with null.")
        calendar = Calendar(self.calendar)
        for key, time in (("start", self.start), ("end", self.end or self.start)):
            try:
                time.on(calendar)
            except ValueError:
                fault = f"is {time}, which the {self.calendar} calendar lacks. See cycle.calendar."
                raise refusal(key, fault) from None
        if self.total < 1:
            raise refusal("end", "must be at least one interval after cycle.start.")
        if self.total >= self.schedule.cycle_at(calendar.midnight(9999, 12, 30)):
            raise refusal("count" if self.count else "end", "takes the run past the year 9999.")
        return self

    @cached_property
    def schedule(self) -> Schedule:
        """The times of the cycles."""
        calendar, centered = Calendar(self.calendar), self.window == "centered"
        start = self.start.on(calendar)
        return Schedule(start, int(self.interval), self.interval.months, centered, calendar)

    @property
    def total(self) -> int:
        """The number of cycles."""
        if self.end is None:
            return self.count or 0
        return self.schedule.cycle_at(self.end.on(self.schedule.calendar))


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

    @model_validator(mode="after")
    def _check(self) -> Self:
        odd = not self.name.isprintable() or {"/", "\\"} & set(self.name)
        if odd or not self.name[:1].isalnum() or self.name == "zarr.json":
            raise refusal("name", "must start with a letter or digit, and suit a Zarr group.")
        return self


class Every(Options):
    """Keep the members of every n-th cycle, and of the latest."""

    every: PositiveInt


class ArchiveOptions(Options):
    """Where results go. These keys may change between runs on one archive."""

    path: Location
    """The Zarr store: a folder, or an fsspec URL such as s3://bucket/run.zarr."""
    members: Literal["last", "all"] | Every = "last"
    """The cycles whose members are kept: last, all or {every: n}."""
    commit_interval: Duration = Duration(SECOND)
    """Cycles faster than this are committed in groups. 0s commits each one."""

    @model_validator(mode="before")
    @classmethod
    def _check(cls, data: Any) -> Any:
        members = data.get("members", "last") if isinstance(data, dict) else "last"
        if not isinstance(members, dict | Every) and members not in ("last", "all"):
            raise refusal("members", f"must be last, all or {{every: n}}, not {members}.")
        return data

    def keeps(self, cycle: int) -> bool:
        """Whether a cycle's members stay once a later cycle is committed."""
        if isinstance(self.members, Every):
            return cycle % self.members.every == 0
        return self.members == "all"


class Config(Options):
    """A dacycler experiment."""

    seed: NonNegativeInt = 0
    """The root of all random numbers."""
    cycle: CycleOptions
    model: Model
    """The forecast model."""
    model_error: list[Covariance] = Field(default=[])
    """Covariances whose sum is the Q of one cycle."""
    ensemble: EnsembleOptions
    truth: Initial | None = None
    """In a twin experiment, where the truth at cycle.start comes from."""
    truth_model: Model | None = None
    """In a twin experiment, the truth's model, if it is not the forecast's."""
    truth_model_error: list[Covariance] | None = None
    """The truth's Q. By default model_error, or none if there is a truth_model."""
    estimate: dict[str, EstimateOptions] = Field(default={})
    """Parameters and biases to estimate with the state, by their names in the archive."""
    observations: list[StreamOptions] = Field(default=[])
    analysis: Scheme
    """The analysis scheme."""
    incremental_update: IncrementalUpdateOptions | None = None
    """Without it, the forecast starts from the analysis."""
    forecasts: ForecastOptions | None = None
    """Without it, no forecast goes beyond its cycle."""
    archive: ArchiveOptions
    compute: ComputeOptions = Field(default_factory=ComputeOptions)
    observers: list[Observer] = Field(default=[])
    """Plugins that are told when a cycle starts, is committed or fails."""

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

    def biases_of(self, stream: StreamOptions) -> tuple[str, ...]:
        """The names of a stream's estimated biases."""
        return tuple(k for k, own in self.estimate.items() if own.observation_bias == stream.name)


def science(resolved: dict[str, Any], config: Config) -> dict[str, Any]:
    """The part of a resolved config that decides the results of a cycle, for plugins like these."""
    kept = copy.deepcopy(resolved)
    free: list[Key] = [
        ("archive",),
        ("compute",),
        ("observers",),
        ("cycle", "count"),
        ("cycle", "end"),
    ]
    for key, section in sections(config):
        free += [(*key, name) for name in getattr(section, "operational", ())]
    for *path, name in free:
        with contextlib.suppress(LookupError, TypeError):
            del reduce(lambda part, step: part[step], path, cast(Any, kept))[name]
    return kept
