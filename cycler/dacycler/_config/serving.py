"""The keys that only `serve` reads. None decides what a cycle makes of its observations."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from dacycler._options.base import Options, refusal
from dacycler._options.values import SECOND, Duration, Location


class Expectation(Options):
    """When a stream is complete for a window, and what to do if it is not by the cutoff."""

    reports: PositiveInt | None = None
    """The stream is complete once the window has this many observations."""
    marker: Location | None = None
    """The stream is complete once this file exists. The path is a template, which is filled in with
    the analysis time.
    """
    missing: Literal["continue", "wait"] = "continue"
    """What to do if the stream is missing: continue without it, or wait and raise an alert."""
    limit: Duration | None = None
    """With missing: wait, the cycle goes on all the same this long after the cutoff."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.marker and not self.marker.time_codes:
            raise refusal("marker", "must name its cycle, as in incoming/%Y%m%d%H.done.")
        if self.limit is not None and self.missing != "wait":
            raise refusal("limit", "applies only with missing: wait.")
        return self

    @property
    def required(self) -> bool:
        """Whether completeness is defined, so that the stream has a say in an early start."""
        return bool(self.reports or self.marker)


class HttpOptions(Options):
    """Where /health and /metrics are served."""

    port: int = Field(ge=0, le=65535)
    """The port to listen on. 0 takes a free port, and logs it."""
    host: str = "127.0.0.1"
    """The address to listen on. There is no authentication."""


class ServeOptions(Options):
    """How the daemon watches for files, and handles failures."""

    settle: Duration | None = None
    """A file is read once unchanged for this long. By default 5s, or a fifth of a cycle."""
    lookback: NonNegativeInt = 10
    """How many past cycles are searched for late files, if the reader's path is a template."""
    retries: NonNegativeInt = 5
    """How many times a failed cycle is retried."""
    backoff: Duration = Duration(SECOND)
    """The pause before the first retry. It doubles each time, up to 10 minutes."""
    stall: Duration | None = None
    """A cycle that computes for longer than this counts as hung. By default it is two intervals, or
    an hour.
    """
    http: HttpOptions | None = None
    """Where /health and /metrics are served. By default no port is opened."""
