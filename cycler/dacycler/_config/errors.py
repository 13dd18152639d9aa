"""The config's observation errors that are more than one number."""

from typing import Annotated, Self, TypeAlias

from pydantic import Field, PositiveFloat, model_validator

from dacycler._options.base import Options, refusal

_Table: TypeAlias = Annotated[dict[float, PositiveFloat], Field(min_length=1)]


class ErrorModel(Options):
    """A standard deviation by level or channel, or as a share of the value. Of the parts that are
    given, the largest counts.
    """

    table: _Table | None = None
    """The error at some values of `by`, as in {1000: 1.2, 500: 0.8}. It is interpolated between
    them, in the logarithm of a pressure, and constant beyond. A channel must be listed."""
    by: str = "level"
    """What the keys of the tables are: level, in the units of the model's levels; pressure_hPa,
    pressure_Pa, height_m or depth_m; channel; or any other column of the observations."""
    share: PositiveFloat | _Table | None = None
    """The error as a share of the observed value, such as 0.1, or a table of such shares."""
    floor: PositiveFloat | _Table | None = None
    """The least error, which a share needs for values near zero."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table is None and self.share is None:
            raise ValueError("give a table or a share, or write the error as one number")
        if self.share and not (self.floor or self.table):
            raise refusal("floor", "is missing. Without it, a value of 0 would have no error.")
        return self

    @property
    def tables(self) -> list[dict[float, float]]:
        """The parts that are tables."""
        return [part for part in (self.table, self.share, self.floor) if isinstance(part, dict)]
