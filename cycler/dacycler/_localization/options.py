"""The `localization` section."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from dacycler._core.arrays import Array
from dacycler._core.errors import suggest
from dacycler._core.remarks import warn
from dacycler._grid.geometry import Geometry
from dacycler._interfaces.problem import Setting
from dacycler._localization.search import SearchTree, build_tree
from dacycler._localization.tapers import DEFINITE, TAPERS, Taper, taper
from dacycler._options.base import Options
from dacycler._options.values import Distance, Duration

_Weights: TypeAlias = dict[str, Annotated[float, Field(ge=0, le=1)]]
LocalizationMethod: TypeAlias = Literal["domain", "covariance"]


class _Widths(Options):
    half_width: Distance | None = None
    """The horizontal half-width c of the taper, which is zero beyond a distance of 2c."""
    vertical_half_width: PositiveFloat | None = None
    """The vertical half-width of the taper, in the units of the levels."""
    time_half_width: Duration | None = None
    """The half-width of the taper in the time between an observation and the state."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_half_width == 0:
            raise ValueError("its time_half_width must be positive")
        return self

    def check_widths(self, setting: Setting, levels: Array) -> None:
        """Refuse half-widths that do not fit the grid and its levels."""
        if self.half_width:
            setting.grid.geometry.measure(self, "half_width")
        if self.vertical_half_width and np.isnan(levels).all():
            raise self.fault("no variable has levels.", "vertical_half_width")
        if self.vertical_half_width:
            self._check_nominal(setting, self.vertical_half_width)

    def _check_nominal(self, setting: Setting, width: float) -> None:
        """Refuse nominal levels, unless they are plain numbers and the width is in those."""
        axes = {name: variable.vertical for name, variable in setting.grid.variables.items()}
        physical = any(axis and len(axis) > 1 and axis.nominal_measure for axis in axes.values())
        for name, axis in axes.items():
            if axis and axis.unevaluated and len(axis) > 1:
                span = np.nanmax(axis.values) - np.nanmin(axis.values)
                if physical or width > 2 * span:
                    fault = f"it needs the levels of {name}, but {axis.unevaluated}"
                    raise self.fault(fault, "vertical_half_width")


def _doubt_units(setting: Setting, width: float) -> None:
    """Warn of a width that may be meant for a parametric coordinate, and not for its formula."""
    for name, variable in setting.grid.variables.items():
        axis = variable.varying
        if axis and axis.measure and not axis.sources and len(axis) > 1:
            gap = np.median(np.abs(np.diff(variable.levels[: len(axis)])))
            if width < gap / 4:
                units = axis.measure.attrs["units"]
                warn(
                    "localization",
                    f"vertical_half_width is {width:g} {units}, far below the {gap:.3g} {units} "
                    f"between levels of {name}, so most observations reach no level. It is in the "
                    f"units of the {axis.measure.kind}, and not in those of {axis.dim}.",
                )
                return


class StreamLocalization(_Widths):
    """The localization settings that differ for one stream of observations."""

    variables: _Weights = Field(default={})
    """The weight with which the stream updates each variable named. 0 leaves a variable alone."""


class Localization(_Widths):
    """Localization limits how far an observation's influence reaches."""

    half_width: Distance
    """The horizontal half-width c of the taper, which is zero beyond a distance of 2c."""
    method: LocalizationMethod | None = None
    """The kind of localization. domain tapers R⁻¹ (R-localization), and covariance tapers the
    ensemble's covariances (B-localization). The default is the scheme's usual kind."""
    taper: Taper = "gaspari_cohn"
    """The shape of the taper, used in the horizontal, in the vertical and in time."""
    vertical_scale: Literal["linear", "log"] = "linear"
    """With log, vertical distance is that between natural logarithms, as suits pressure."""
    vertical_coordinate: Literal["pressure", "altitude", "depth"] | None = None
    """The coordinate in which all levels are measured, in Pa or m. By default it is the model's
    own, in its units, and the pressure if its variables differ."""
    surface_level: float | None = None
    """The level given to variables and observations that have none. Without it, they lie at the
    surface if the levels move or are converted, and otherwise are not tapered vertically."""
    variables: dict[str, _Weights] = Field(default={})
    """Variable localization: weights between pairs of variables, which apply both ways, as in {co2:
    {temp: 0}}. A pair that is not listed has the weight 1."""
    streams: dict[str, StreamLocalization] = Field(default={})
    """The half-widths and weights that differ for some streams, by the stream's name."""
    max_observations: PositiveInt | None = None
    """An approximation: each point uses at most this many observations, those tapered least."""
    stride: PositiveInt = 1
    """An approximation (weight interpolation): the analysis weights are computed at every n-th
    column along each axis, and interpolated in between."""

    def check(self, setting: Setting) -> None:
        """Refuse what does not fit the grid and the streams."""
        grid = setting.grid
        levels = np.concatenate([v.levels for v in setting.level_grid.variables.values()])
        self.check_widths(setting, levels)
        vertical = self.is_vertical
        if not vertical and (self.vertical_scale == "log" or self.surface_level is not None):
            raise self.fault("vertical_scale and surface_level need it.", "vertical_half_width")
        if not vertical and self.vertical_coordinate:
            raise self.fault("vertical_coordinate needs it.", "vertical_half_width")
        if self.vertical_scale == "log":
            if (levels <= 0).any():
                raise self.fault("log needs levels that are all positive.", "vertical_scale")
            if self.surface_level is not None and self.surface_level <= 0:
                raise self.fault("with a log scale it must be positive.", "surface_level")
        if (
            self.vertical_scale == "linear"
            and self.vertical_half_width
            and not self.vertical_coordinate
        ):
            _doubt_units(setting, self.vertical_half_width)
        for name, stream in self.streams.items():
            if name not in setting.streams:
                raise stream.fault(f"there is no stream {name}. {suggest(name, setting.streams)}")
            stream.check_widths(setting, levels)
            for variable in stream.variables:
                grid.find(variable, stream, "variables")
        for name, weights in self.variables.items():
            for other, weight in weights.items():
                grid.find(name, self, "variables")
                grid.find(other, self, "variables")
                if self.variables.get(other, {}).get(name, weight) != weight:
                    raise self.fault(f"{name} and {other} have two weights.", "variables")

    @property
    def is_vertical(self) -> bool:
        """Whether any stream is localized in the vertical."""
        return any(section.vertical_half_width for section in (self, *self.streams.values()))

    def check_exact(self) -> None:
        """Refuse `max_observations` and `stride`, which covariance localization does not have."""
        for key in ("max_observations", "stride"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise self.fault("it is for domain localization only.", key)

    def check_definite(self, setting: Setting, alternative: str) -> None:
        """Refuse settings with which the Schur product would not be a covariance.

        The error message suggests using `alternative` instead.
        """
        levels = np.concatenate([v.levels for v in setting.level_grid.variables.values() if v.axes])
        exempt = self.vertical_half_width and np.isnan(self.heights(levels)).any()
        faults = {
            "taper": self.taper not in DEFINITE and f"Use {' or '.join(DEFINITE)}",
            "streams": self.streams and "Give all streams the same",
            "vertical_half_width": exempt and "Set surface_level",
            "variables": np.linalg.eigvalsh(self.between(setting))[0] < -1e-9
            and "Make the weights those of a correlation matrix",
        }
        for key, remedy in faults.items():
            if remedy:
                raise self.fault(
                    f"with this, the Schur product is not a covariance. {remedy}, or use "
                    f"{alternative}.",
                    key,
                )

    def taper_at(self, distances: Array) -> Array:
        """Evaluate the taper at distances that are given in half-widths."""
        shape = TAPERS.index(self.taper)
        values = [taper(shape, distance) for distance in np.ravel(distances)]
        return np.reshape(values, np.shape(distances))

    def search_tree(self, positions: Array, geometry: Geometry) -> SearchTree:
        """Index positions (place, 3) for `find_near`, with this taper and half-width."""
        widths = np.full(len(positions), geometry.length(self.half_width))
        return build_tree(positions, widths, TAPERS.index(self.taper), geometry)

    def of_stream(self, name: str, key: str, geometry: Geometry) -> float:
        """Return a stream's half-width for the option named `key`, or infinity if it has none."""
        width = getattr(self.streams.get(name), key, None) or getattr(self, key) or np.inf
        return geometry.length(width) if isinstance(width, Distance) else float(width)

    def weights(self, setting: Setting) -> Array:
        """Return the weight with which each stream updates each variable, as (variable, stream)."""
        names = list(setting.grid.variables)
        if not self.variables and not self.streams:
            return np.ones((len(names), len(setting.streams)))
        table = self.between(setting).take([names.index(v) for v in setting.streams.values()], 1)
        for number, stream in enumerate(setting.streams):
            for name, weight in getattr(self.streams.get(stream), "variables", {}).items():
                table[names.index(name), number] = weight
        return table

    def heights(self, levels: Array) -> Array:
        """Convert levels to the vertical scale. A height that is NaN is not tapered."""
        if self.surface_level is not None:
            levels = np.where(np.isnan(levels), self.surface_level, levels)
        if self.vertical_scale == "linear":
            return levels
        with np.errstate(all="ignore"):
            logarithms: Array = np.log(levels)
        return logarithms

    def between(self, setting: Setting) -> Array:
        """Return the localization weights between the variables, as (variable, variable)."""
        names = list(setting.grid.variables)
        table = np.ones((len(names), len(names)))
        for name, weights in self.variables.items():
            for other, weight in weights.items():
                i, j = names.index(name), names.index(other)
                table[i, j] = table[j, i] = weight
        return table
