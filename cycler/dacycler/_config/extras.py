"""The config's sections for what goes beyond a plain filter, whatever the scheme."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from dacycler._interfaces.covariance import Covariances
from dacycler._options.base import Options, refusal
from dacycler._options.limits import Limits
from dacycler._options.values import Distance, Duration, Interval


class EstimateOptions(Limits):
    """A quantity that joins the state, and is analysed with it."""

    parameter: str | None = None
    """The option of the model that it stands for. Its first guess is that option's value."""
    model_bias: str | None = None
    """Or: the variable that it is added to, at the end of each forecast."""
    observation_bias: str | None = None
    """Or: the stream to whose equivalents it is added."""
    std: PositiveFloat | None = None
    """The error of the first guess, for a single number."""
    covariance: Covariances = Field(default=[])
    """In place of std, for a bias that is a field like its variable."""
    spread_floor: NonNegativeFloat = Field(default=0.1, le=1)
    """The least spread, as a share of the initial one. More follows changes faster, with noise."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.parameter, self.model_bias, self.observation_bias].count(None) != 2:
            raise ValueError("give one of parameter, model_bias and observation_bias")
        if self.parameter and self.covariance:
            raise refusal("covariance", "is for biases. A parameter is one number: give std.")
        if (self.std is None) == (not self.covariance):
            raise refusal("std", "or covariance is needed, but not both.")
        return self


class IncrementalUpdateOptions(Options):
    """The forecast takes in each increment gradually, in equal parts before each model step."""

    before: Duration | None = None
    """It begins this long before the analysis time. By default, half an interval."""
    after: Duration | None = None
    """It ends this long after the analysis time. By default, it lasts one interval in all."""


class CorrelationOptions(Options):
    """How the errors of a stream's observations are correlated, within a window."""

    length: Distance | None = None
    """L, for the chord between two places. Without it, different places are independent."""
    vertical_length: PositiveFloat | None = None
    """L between levels, in their units. Without it, different levels are independent."""
    timescale: Duration | None = None
    """L in time. Without it, different times are independent."""
    function: Literal["exponential", "matern", "gaussian"] = "exponential"
    """Of the distance r, in units of the Ls: exp(-r), (1 + r) exp(-r) or exp(-r²/2)."""
    share: float = Field(default=1.0, gt=0, le=1)
    """The share of the error variance that is correlated. The rest is independent."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.length or self.vertical_length or self.timescale):
            raise ValueError("give length, vertical_length or timescale")
        if self.function == "gaussian" and self.share == 1:
            raise refusal("share", "must be below 1 with gaussian, or R would be singular.")
        return self


class Predictor(Options):
    """(quantity - center) to a power. A name alone stands for the quantity itself."""

    name: str = Field(pattern=r"^[\w.-]+$")
    """constant, background, a coordinate, or a column of the file such as scan_angle."""
    center: float = 0.0
    power: int = Field(default=1, ge=1, le=8)

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, data: Any, handler: Callable[[Any], Self]) -> Self:
        return handler({"name": data} if isinstance(data, str) else data)

    @property
    def label(self) -> str:
        return self.name + f"_{self.power}" * (self.power > 1)


class BiasCorrectionOptions(Options):
    """A stream's bias, learnt from cycle to cycle as a linear function of predictors."""

    predictors: list[Predictor] = Field(default=[Predictor(name="constant")], min_length=1)
    by: str | None = None
    """station, channel or another column: each of its values has coefficients of its own."""
    memory: float = Field(default=10.0, ge=1)
    """The number of cycles over which old evidence fades."""
    inertia: NonNegativeFloat = 10.0
    """The weight of the old coefficients besides, as a number of observations."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({own.label for own in self.predictors}) < len(self.predictors):
            raise refusal("predictors", "has one twice.")
        return self

    def extras(self) -> tuple[str, ...]:
        """The columns that it needs from the reader, unless they are coordinates."""
        names = *(own.name for own in self.predictors), self.by or "station"
        return tuple(name for name in names if name not in ("constant", "background", "station"))


class ForecastOptions(Options):
    """Longer forecasts from some of the analyses. They do not affect the cycles."""

    leads: list[Interval] = Field(min_length=1)
    """Those to archive and score, each a whole number of cycles."""
    every: PositiveInt = 1
    """They start from every n-th analysis."""
    members: Literal["mean", "all"] = "mean"
    """One forecast of the analysis mean, or one of each member, with model_error."""
    sensitivity: bool = False
    """With all members: ascribe what each analysis did to their error to its streams (EFSO)."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sensitivity and self.members != "all":
            raise refusal("sensitivity", "needs members: all.")
        return self
