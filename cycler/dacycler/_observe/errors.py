"""A stream's observation errors: the config's or the file's, with the representation error."""

from collections.abc import Mapping

import numpy as np

from dacycler._config.errors import ErrorModel
from dacycler._config.sections import StreamOptions
from dacycler._core.arrays import Array
from dacycler._core.errors import suggest
from dacycler._core.observations import Observations
from dacycler._core.remarks import warn
from dacycler._grid.grid import Variable

_COLUMNS = {
    "pressure_hPa": ("pressure_Pa", 100.0),
    "pressure_Pa": ("pressure_Pa", 1.0),
    "height_m": ("height_m", 1.0),
    "depth_m": ("depth_m", 1.0),
}


class Errors:
    """Gives each observation its error, in the observations' own units."""

    def __init__(
        self, options: StreamOptions, variable: Variable, coordinates: tuple[str, ...]
    ) -> None:
        self._name, self._given, self._added = (
            options.name,
            options.error,
            options.representation_error,
        )
        axis = variable.vertical
        self._axis = axis if axis is not None and axis.name in coordinates else None
        is_height = bool(axis and axis.measure and axis.measure.kind == "height")
        self._is_sunk = is_height and variable.is_below_sea_level
        self._tables = [
            model
            for model in (self._given, self._added)
            if isinstance(model, ErrorModel) and model.tables
        ]
        for model in self._tables:
            if model.by == "level" and self._axis is None:
                raise model.fault(
                    f"{variable.name} has no levels. Name a column, such as channel.", "by"
                )
            if model.by in ("pressure", "height", "depth") and model.by not in coordinates:
                raise model.fault(f"give its unit too. {suggest(model.by, _COLUMNS)}", "by")
        self._coordinates = coordinates
        self.go_by_value = any(
            isinstance(model, ErrorModel) and model.share for model in (self._given, self._added)
        )
        """Whether the errors depend on the values."""

    def extras(self) -> tuple[str, ...]:
        """List the further columns that the tables go by."""
        names = [_COLUMNS.get(model.by, (model.by,))[0] for model in self._tables]
        return tuple(
            n for n in names if n not in ("level", *self._coordinates) and not self._is_level(n)
        )

    def of(self, reports: Observations, value: Array) -> Array:
        """Give the errors of some reports, whose own errors are the file's."""
        error = (
            reports.error if self._given is None else self._evaluated(self._given, reports, value)
        )
        if self._added is None:
            return error
        added = self._evaluated(self._added, reports, value)
        return np.where(error > 0, np.hypot(error, added), error)

    def describe(self, units: str | None) -> list[str]:
        """Say where the errors come from, for `check`."""
        parts = (
            ("the error is", self._given),
            ("to it is added a representation error of", self._added),
        )
        return [
            f"{text} {_phrase(model, units)}, from the config" for text, model in parts if model
        ]

    def _is_level(self, column: str) -> bool:
        """Tell whether the position gives a column, but for its unit or its sign."""
        measure = self._axis and self._axis.measure
        if not measure:
            return False
        sunk = measure.kind == "height" and column == "depth_m"
        return column == measure.column or sunk

    def _evaluated(self, model: float | ErrorModel, reports: Observations, value: Array) -> Array:
        if not isinstance(model, ErrorModel):
            return np.full(len(reports), model)
        error = np.zeros(len(reports))
        for part, factor in ((model.table, 1), (model.share, np.abs(value)), (model.floor, 1)):
            if part is not None:
                size = self._looked_up(model, part, reports) if isinstance(part, dict) else part
                error = np.maximum(error, size * factor)
        return error

    def _looked_up(
        self, model: ErrorModel, table: Mapping[float, float], reports: Observations
    ) -> Array:
        keys, sizes = np.array(sorted(table.items())).T
        at, is_pressure = self._column(model.by, reports)
        if model.by == "level" and self._is_sunk and keys[0] >= 0:  # The keys are depths.
            at = -at
        if model.by == "channel":
            nearest = keys.searchsorted(at).clip(max=len(keys) - 1)
            return np.where(keys[nearest] == at, sizes[nearest], np.nan)
        span = keys[-1] - keys[0]
        far = (
            (at < keys[0] - 3 * span)
            | (at > keys[-1] + 3 * span)
            | ((at < keys[0] / 10) & is_pressure)
        )
        if len(keys) > 1 and far.sum() > len(at) / 2:
            warn(
                self._name,
                f"most observations' {model.by}, such as {at[far][0]:g}, is far outside the error "
                f"table's {keys[0]:g} to {keys[-1]:g}. Check the units of its keys.",
                lasting=True,
            )
        if is_pressure and keys[0] > 0:
            with np.errstate(all="ignore"):
                at, keys = np.log(at), np.log(keys)
        return np.asarray(np.interp(at, keys, sizes))

    def _column(self, by: str, reports: Observations) -> tuple[Array, bool]:
        """Return what a table goes by, and whether that is a pressure."""
        axis, measure = self._axis, self._axis and self._axis.measure
        if axis is not None and by in ("level", axis.name):
            return reports.position[axis.name], bool(measure and measure.kind == "pressure")
        column, unit = _COLUMNS.get(by, (by, 1.0))
        if axis is not None and measure and self._is_level(column):
            sign = 1 if column == measure.column else -1
            values = sign * measure.scale * reports.position[axis.name]
        else:
            values = (reports.extra | reports.position).get(column, np.full(len(reports), np.nan))
        return values / unit, column == "pressure_Pa"


def _phrase(model: float | ErrorModel, units: str | None) -> str:
    unit = f" {units}" if units else ""
    if not isinstance(model, ErrorModel):
        return f"{model:g}{unit}"

    def sizes(part: float | dict[float, float], factor: float, unit: str) -> str:
        if not isinstance(part, dict):
            return f"{factor * part:g}{unit}"
        least, most = (factor * end(part.values()) for end in (min, max))
        return f"{least:g} to {most:g}{unit} by {model.by}"

    parts = [sizes(model.table, 1, unit)] if model.table else []
    parts += [sizes(model.share, 100, "% of the value")] if model.share else []
    parts += [sizes(model.floor, 1, unit)] if model.floor else []
    return ", and at least ".join(parts)
