"""The config's own sections. Plugins declare theirs."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from dacycler._config.compute import ComputeOptions
from dacycler._config.extras import CorrelationOptions, EstimateOptions, IncrementalUpdateOptions
from dacycler._config.options import Options, refusal
from dacycler._config.values import SECOND, Duration, Location, Time
from dacycler._observations import Window
from dacycler._plugins.analysis import Scheme
from dacycler._plugins.hooks import Observer
from dacycler._plugins.observing import Filter, Operator, Reader
from dacycler._plugins.state import Covariance, Initial, Model

_LAST_TIME = Time.parse(datetime.max, Path())


class CycleOptions(Options):
    """When the analyses are. Cycle k is analysed at start + k * interval, from k = 1."""

    start: Time
    """The time of the initial ensemble."""
    interval: Duration
    """The time between analyses."""
    count: PositiveInt | None = None
    """How many cycles to run. Raise it to extend a run."""
    end: Time | None = None
    """In place of count: the latest analysis time."""
    window: Literal["trailing", "centered"] = "trailing"
    """An analysis at t uses (t - interval, t], or (t - interval/2, t + interval/2] if centered."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interval <= 0 or self.interval % SECOND:
            raise refusal("interval", "must be a positive whole number of seconds.")
        if self.start % SECOND:
            raise refusal("start", "must be a whole second.")
        if (self.count is None) == (self.end is None):
            raise refusal("count", "or cycle.end is needed, but not both. Unset one with null.")
        if self.total < 1:
            raise refusal("end", "must be at least one interval after cycle.start.")
        if self.time_of(self.total + 1) > _LAST_TIME:
            raise refusal("count" if self.count else "end", "takes the run past the year 9999.")
        return self

    @property
    def total(self) -> int:
        """The number of cycles."""
        return (self.count or 0) if self.end is None else (self.end - self.start) // self.interval

    def time_of(self, cycle: int) -> int:
        """A cycle's analysis time."""
        return self.start + cycle * self.interval

    def window_of(self, cycle: int) -> Window:
        """A cycle's window."""
        time = self.time_of(cycle)
        end = time + self.interval // 2 if self.window == "centered" else time
        return Window(cycle, time, end - self.interval, end)


class EnsembleOptions(Options):
    """The ensemble."""

    size: PositiveInt
    """The number of members."""
    initial: Initial
    """Where the members at cycle.start come from."""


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
    error: PositiveFloat | None = None
    """A standard deviation. Without it, each observation's own from the file."""
    correlation: CorrelationOptions | None = None
    """Without it, errors are independent."""
    operator: Operator | None = None
    """What is observed of the state. Without it, the variable interpolated linearly."""
    filters: list[Filter] = Field(default=[])
    """Checks, applied in order. An observation keeps the first flag that it gets."""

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
        return self

    @property
    def is_twin(self) -> bool:
        """Whether there is a truth run."""
        given = self.truth, self.truth_model, self.truth_model_error
        return (
            any(section is not None for section in given)
            or self.ensemble.initial.needs_truth()
            or any(stream.reader.simulated for stream in self.observations)
        )

    def biases_of(self, stream: StreamOptions) -> tuple[str, ...]:
        """The names of a stream's estimated biases."""
        return tuple(k for k, own in self.estimate.items() if own.observation_bias == stream.name)


def science(resolved: dict[str, Any]) -> dict[str, Any]:
    """The part of a resolved config that decides the results of a cycle."""
    free = ("archive", "compute", "observers")
    cycle = {key: value for key, value in resolved["cycle"].items() if key not in ("count", "end")}
    return {key: value for key, value in resolved.items() if key not in free} | {"cycle": cycle}
