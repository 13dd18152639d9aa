"""The config's sections for what goes beyond a plain filter, whatever the scheme."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from dacycler._interfaces.covariance import Covariances
from dacycler._options.base import Options, refusal
from dacycler._options.limits import Limits
from dacycler._options.values import Distance, Duration, Interval


class EstimateOptions(Limits):
    """A parameter or bias that is estimated with the state (state augmentation). Give one of
    parameter, model_bias and observation_bias.
    """

    parameter: str | None = None
    """The model option to estimate. The option's value is the first guess."""
    model_bias: str | None = None
    """The variable whose model bias is estimated. The bias is added at the end of each forecast."""
    observation_bias: str | None = None
    """The stream whose bias is estimated. The bias is added to the model equivalents, H(x)."""
    std: PositiveFloat | None = None
    """The error of the first guess, as a standard deviation, if the quantity is one number."""
    covariance: Covariances = Field(default=[])
    """The error covariance, in place of std, for a bias that is a field like its variable."""
    spread_floor: NonNegativeFloat = Field(default=0.1, le=1)
    """The least spread, as a share of the initial spread. A larger floor follows changes faster,
    but with more noise.
    """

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
    """Incremental analysis update (IAU): the forecast takes in each increment gradually, in equal
    parts before each model step.
    """

    before: Duration | None = None
    """The update begins this long before the analysis time. By default, half an interval."""
    after: Duration | None = None
    """The update ends this long after the analysis time. By default it lasts one interval."""


class CorrelationOptions(Options):
    """How the errors of a stream's observations are correlated, within a window."""

    length: Distance | None = None
    """The horizontal length scale, for the chord between two places. Without it, errors at
    different places are independent.
    """
    vertical_length: PositiveFloat | None = None
    """The vertical length scale, in the units of the levels. Without it, errors at different levels
    are independent.
    """
    timescale: Duration | None = None
    """The time scale. Without it, errors at different times are independent."""
    function: Literal["exponential", "matern", "gaussian"] = "exponential"
    """The correlation at a distance r, measured in those scales: exp(-r) for exponential, (1 + r)
    exp(-r) for matern, or exp(-r²/2) for gaussian.
    """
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
    """A bias predictor: (quantity - center) to a power. A name alone means the quantity itself."""

    name: str = Field(pattern=r"^[\w.-]+$")
    """The quantity: constant, background, a coordinate, or a file's column such as scan_angle."""
    center: float = 0.0
    """The value that is subtracted from the quantity."""
    power: int = Field(default=1, ge=1, le=8)
    """The power to which the difference is raised."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, data: Any, handler: Callable[[Any], Self]) -> Self:
        return handler({"name": data} if isinstance(data, str) else data)

    @property
    def label(self) -> str:
        return self.name + f"_{self.power}" * (self.power > 1)


class BiasCorrectionOptions(Options):
    """Adaptive bias correction, as in VarBC: a stream's bias is learnt from cycle to cycle as a
    linear function of predictors.
    """

    predictors: list[Predictor] = Field(default=[Predictor(name="constant")], min_length=1)
    """The quantities that the bias is a linear function of."""
    by: str | None = None
    """A column, such as station or channel, each of whose values gets separate coefficients."""
    memory: float = Field(default=10.0, ge=1)
    """The number of cycles over which old evidence fades."""
    inertia: NonNegativeFloat = 10.0
    """An extra weight for the old coefficients, as a number of observations."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({predictor.label for predictor in self.predictors}) < len(self.predictors):
            raise refusal("predictors", "has one twice.")
        return self

    def extras(self) -> tuple[str, ...]:
        """Return the columns that the reader must give, unless they are coordinates."""
        names = *(predictor.name for predictor in self.predictors), self.by or "station"
        return tuple(name for name in names if name not in ("constant", "background", "station"))


class ForecastOptions(Options):
    """Longer forecasts from some of the analyses. They do not affect the cycles."""

    leads: list[Interval] = Field(min_length=1)
    """The lead times to archive and score. Each is a whole number of cycles."""
    every: PositiveInt = 1
    """The forecasts start from every n-th analysis."""
    members: Literal["mean", "all"] = "mean"
    """mean runs one forecast from the analysis mean. all runs each member, with model_error."""
    sensitivity: bool = False
    """Whether to compute the ensemble forecast sensitivity to observations (EFSO), which ascribes
    each analysis's effect on the forecast error to its streams. It needs members: all.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sensitivity and self.members != "all":
            raise refusal("sensitivity", "needs members: all.")
        return self
