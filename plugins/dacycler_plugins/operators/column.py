"""Operators that are weighted sums over a column's levels."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from dacycler.api import Annotate, Array, Observations, Request, Variable, Window
from dacycler_plugins.operators.point import Sampling


class _Summing(Sampling):
    sums_levels: ClassVar[bool] = True

    def count_levels(self, request: Request) -> int:
        """Count the variable's levels, and refuse a variable that has none."""
        if (vertical := request.variable.vertical) is None or len(vertical) < 2:
            raise self.fault(f"{request.variable.name} has no levels to sum.")
        return len(vertical)


class VerticalIntegral(_Summing, name="vertical_integral"):
    """The integral or mean between two levels by the trapezoid rule, or a given weighted sum."""

    between: tuple[float, float] | None = None
    """The two limits, in the model's vertical coordinate. By default, its first and last level."""
    result: Literal["mean", "integral"] = "mean"
    """Whether to take the mean or the integral. An integral's units are not converted."""
    level_weights: list[float] | None = None
    """A weight for each level, to use in place of `between` and `result`."""
    scale: float = 1.0
    """A factor on the result, such as 1/g for the mass in a column of pressure levels."""

    def prepare(self, request: Request) -> None:
        count = self.count_levels(request)
        if self.level_weights is not None and len(self.level_weights) != count:
            raise self.fault(f"{request.variable.name} has {count} levels.", "level_weights")
        if self.between and self.between[0] == self.between[1]:
            raise self.fault("the two must differ.", "between")
        if self.level_weights and self.between:
            raise self.fault("it cannot go with level_weights.", "between")

    def units(self, sampled: str | None) -> str | None:
        plain = self.result == "mean" and self.scale == 1 and self.level_weights is None
        return sampled if plain else None

    def weights(self, levels: Array, observations: Observations) -> Array:
        """Weight the levels. Beyond the outermost ones, the variable is taken as constant."""
        if self.level_weights is not None:
            return np.array([self.scale * weight for weight in self.level_weights])
        limits = np.sort(self.between or levels[:, [0, -1]], axis=-1).reshape(-1, 2)
        low, high, inside = limits[:, :1], limits[:, 1:], levels.clip(limits[:, :1], limits[:, 1:])
        widths = np.abs(np.diff(inside))
        later = ((inside[:, 1:] + inside[:, :-1]) / 2 - levels[:, :-1]) / np.diff(levels)
        weights = np.pad(widths * (1 - later), [(0, 0), (0, 1)]) + np.pad(
            widths * later, [(0, 0), (1, 0)]
        )
        rising = levels[:, :1] < levels[:, -1:]
        weights[:, :1] += np.abs(inside[:, :1] - np.where(rising, low, high))
        weights[:, -1:] += np.abs(inside[:, -1:] - np.where(rising, high, low))
        return np.asarray(self.scale * weights / (high - low if self.result == "mean" else 1))


class AveragingKernel(_Summing, name="averaging_kernel"):
    """A retrieval: H(x) = prior value + averaging kernel * (x - prior profile)."""

    kernel: str = "kernel"
    """The file's variable with each observation's kernel, or in a table kernel_1, kernel_2, ..."""
    levels: list[float] | str | None = None
    """The kernel's levels in the model's units, or their variable. By default, the model's."""
    prior_profile: str | None = None
    """The file's variable with the prior profile on the kernel's levels. By default it is 0."""
    prior_value: str | None = None
    """The file's variable with the retrieval of the prior. By default it is 0."""

    def extras(self) -> tuple[str, ...]:
        profiles = self.kernel, self.levels, self.prior_profile
        return (
            *(f"{name}*" for name in profiles if isinstance(name, str)),
            *filter(None, [self.prior_value]),
        )

    def extra_units(self, variable: Variable) -> dict[str, str]:
        units, axis = {f"{self.kernel}*": "1"}, variable.vertical
        if isinstance(self.levels, str) and axis and axis.measure:
            units[f"{self.levels}*"] = axis.measure.attrs["units"]
        if modelled := str(variable.attrs.get("units") or ""):
            priors = self.prior_profile and f"{self.prior_profile}*", self.prior_value
            units |= dict.fromkeys(filter(None, priors), modelled)
        return units

    def prepare(self, request: Request) -> Annotate:
        self.count_levels(request)
        return self._constant

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        return np.asarray(super().apply(samples, observations) + observations.extra["shift"])

    def weights(self, levels: Array, observations: Observations) -> Array:
        """Weight the levels, interpolating linearly to the kernel's and holding constant beyond."""
        if not len(observations):
            return np.zeros(levels.shape)
        kernel, kernel_levels = np.nan_to_num(observations.extra[f"{self.kernel}*"]), self.levels
        wanted = (
            observations.extra[f"{kernel_levels}*"]
            if isinstance(kernel_levels, str)
            else np.array(kernel_levels or levels, ndmin=2)
        )
        if wanted.shape[1] != kernel.shape[1]:
            raise self.fault(
                f"there are {wanted.shape[1]}, for a kernel of {kernel.shape[1]}.", "levels"
            )
        sign = np.sign(levels[:, -1:] - levels[:, :1])
        weights, rows = np.zeros(levels.shape), np.arange(len(levels))
        for weight, level in zip(kernel.T, np.nan_to_num(wanted).T, strict=True):
            below = (sign * levels[:, 1:-1] <= sign * level[:, None]).sum(axis=1)
            first, second = levels[rows, below], levels[rows, below + 1]
            share = ((level - first) / (second - first)).clip(0, 1)
            weights[rows, below] += weight * (1 - share)
            weights[rows, below + 1] += weight * share
        return weights

    def _constant(self, observations: Observations, window: Window) -> dict[str, Array]:
        """Compute the constant term of H(x), which is NaN for an observation without a kernel."""
        if not len(observations):
            return {"shift": np.empty(0)}
        extra, kernel = observations.extra, observations.extra[f"{self.kernel}*"]
        prior = extra[f"{self.prior_profile}*"] if self.prior_profile else np.zeros(kernel.shape)
        if prior.shape != kernel.shape:
            raise self.fault("it must be as long as the kernel.", "prior_profile")
        shift = extra.get(self.prior_value or "", 0) - np.where(
            np.isnan(kernel), 0, kernel * prior
        ).sum(axis=1)
        return {"shift": np.where(np.isnan(kernel).all(axis=1), np.nan, shift)}


class Radiance(_Summing, name="radiance"):
    """A sounder's brightness temperature, where the transmittance to space is exp(-(p/peak)²)."""

    peaks: PositiveFloat | dict[int, PositiveFloat]
    """The pressure (in the model's units) of the weighting function's peak: one, or by channel."""

    def extras(self) -> tuple[str, ...]:
        return ("channel",) * isinstance(self.peaks, dict)

    def prepare(self, request: Request) -> None:
        self.count_levels(request)
        vertical = request.variable.vertical
        if not (vertical and vertical.measure and vertical.measure.kind == "pressure"):
            raise self.fault(f"the levels of {request.variable.name} must be pressures.")

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        """Compute H(x), which is NaN for a channel that is not listed."""
        return np.where(
            np.isnan(self._peaks(observations)), np.nan, super().apply(samples, observations)
        )

    def weights(self, levels: Array, observations: Observations) -> Array:
        """Weight each level by what its layer absorbs. The lowest also stands for the surface."""
        peaks = np.nan_to_num(self._peaks(observations), nan=1)[:, None]
        through = np.exp(-(((levels[:, 1:] + levels[:, :-1]) / 2 / peaks) ** 2))
        downward = 1.0 * (levels[:, :1] < levels[:, -1:])
        absorbed: Array = np.abs(np.diff(through, prepend=downward, append=1 - downward))
        return absorbed

    def _peaks(self, observations: Observations) -> Array:
        if not isinstance(self.peaks, dict):
            return np.full(len(observations), self.peaks)
        channels, codes = np.unique(observations.extra["channel"], return_inverse=True)
        return np.array([self.peaks.get(channel, np.nan) for channel in channels], float)[codes]
