"""The keys that only `serve` reads. None decides what a cycle makes of its observations."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from dacycler._options.base import Options, refusal
from dacycler._options.values import SECOND, Duration, Location


class Expectation(Options):
    """When a stream is complete for a window, and what to do if it is not by the cutoff."""

    reports: PositiveInt | None = None
    """It is complete with this many observations in the window."""
    marker: Location | None = None
    """It is complete once this file exists: a template, which is filled with the analysis time."""
    missing: Literal["continue", "wait"] = "continue"
    """Go on without it, or hold the cycle and raise an alert."""
    limit: Duration | None = None
    """With wait: go on all the same, this long after the cutoff."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.marker and not self.marker.time_codes:
            raise refusal("marker", "must name its cycle, as in incoming/%Y%m%d%H.done.")
        if self.limit is not None and self.missing != "wait":
            raise refusal("limit", "applies only with missing: wait.")
        return self

    @property
    def required(self) -> bool:
        """Whether it says what complete is, and so has a say in starting before the cutoff."""
        return bool(self.reports or self.marker)


class HttpOptions(Options):
    """Where /health and /metrics are served."""

    port: int = Field(ge=0, le=65535)
    """0 takes a free one, and logs it."""
    host: str = "127.0.0.1"
    """The address to listen on. There is no authentication."""


class ServeOptions(Options):
    """How the daemon watches for files, and meets faults."""

    settle: Duration | None = None
    """A file is read once unchanged for this long. By default 5s, or a fifth of a cycle."""
    lookback: NonNegativeInt = 10
    """With a path that is a template: for how many past cycles late files are looked for."""
    retries: NonNegativeInt = 5
    """How often a failed cycle is tried again."""
    backoff: Duration = Duration(SECOND)
    """The pause before the first of those tries. It doubles each time, up to 10 minutes."""
    stall: Duration | None = None
    """A cycle that computes for longer counts as hung. By default two intervals, or an hour."""
    http: HttpOptions | None = None
    """Without it, nothing listens."""
