"""The contract for schemes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Integers
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.inflation import Inflation
from dacycler._interfaces.problem import Problem, Setting, Tile, Update

Derivatives: TypeAlias = tuple[Literal["model", "operators"], ...]


@dataclass(frozen=True)
class Sliding:
    """The update and the inflations apply to `Problem.start`, and the analysis is its forecast.

    The start moves on by `shift` cycles after every so many, when it is `lag` cycles back. Until
    then it stays as it was, and each problem also has the observations of the one before.
    """

    lag: int
    shift: int = 1
    perfect: bool = True
    """If so, members get each cycle's model error only once the start has passed it."""

    def first(self, cycle: int) -> int:
        """The cycle at which a cycle's forecast starts."""
        return max(0, cycle + -cycle % self.shift - self.lag)


@dataclass(frozen=True)
class Needs:
    """What a scheme asks of the engine."""

    inflations: Sequence[Inflation] = ()
    """To apply, in order, before and after the update."""
    lag: int = 0
    """How many earlier analyses get each update too. Their means go to `smoothed/mean`."""
    sliding: Sliding | None = None
    reruns: bool = False
    """Whether it may call `Problem.rerun` or `Problem.reobserve`."""
    derivatives: Derivatives = ()
    """What it needs to be differentiable, for `Problem.forward`."""
    snapshots: int = 0
    """If not 0, forecasts are kept on both sides of each observation, this far apart."""
    static_scale: float | None = None
    """If not None, only the mean is forecast, with no model error. The members keep their
    anomalies, whose covariance is multiplied by this in the first cycle."""
    background_error: Array | None = None
    """If it does not judge by the ensemble: the standard deviation (point,) that filters and
    warnings are to allow for, until an analysis gives `spreads`."""
    weighted: bool = False
    """Whether its members have weights, which every mean, spread and score then honours."""
    empty_windows: bool = False
    """Whether it is also called when there is no observation."""
    diagnostics: Sequence[str] = ()
    """The names of the numbers that it adds to the archive's `diagnostics`."""
    prepared: Any = None
    """Whatever it has built for the whole run, to get back in each `Problem`."""


@dataclass(frozen=True)
class Resampling:
    """New members in place of weighted ones."""

    update: Update
    """It gets tiles of the analysis, each with its span."""
    parents: Integers
    """The member that each new one comes from, whose restart files it takes."""


@dataclass(frozen=True)
class Analysis:
    """A scheme's answer: weights first, which the engine then applies tile by tile."""

    update: Update
    transforms_members: bool = False
    """True if the update only recombines members, and so also applies to equivalents."""
    memory: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Numeric arrays to commit with the cycle, and to get back in the next `Problem`."""
    problem: Problem | None = None
    """The rerun whose background is to be updated, if not the first one."""
    forcing: Mapping[int, Array] = field(default_factory=dict)
    """With `Sliding`: what to add to the analysis's forecast, as (member or 1, point) by time."""
    increments: Mapping[int, Array] = field(default_factory=dict)
    """The mean's increment (point,) at the snapshots, for the observations' `analysis`."""
    spreads: tuple[Array, Array] | None = None
    """Of the background and the analysis, to archive in place of the ensemble's."""
    by_span: bool = False
    """True if the update looks up whole states by `Tile.span`, estimates included."""
    weights: Array | None = None
    """With `Needs.weighted`: those of the analysed members, which sum to 1."""
    resampling: Resampling | None = None
    """What the next forecast starts from, with equal weights, if not the analysis."""
    log_evidence: float | None = None
    """The log density of the observations under the background, if it has that jointly."""
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    concern: str | None = None
    """A sentence, without its full stop, for the log and the run's warnings."""


class Scheme(Plugin):
    """Performs one analysis. It never sees the truth."""

    plugin_kind: ClassVar[str] = "scheme"
    assimilates: ClassVar[bool] = True
    """False for a scheme that ignores the observations."""
    derivatives: ClassVar[Derivatives] = ()
    """The least that its `Needs.derivatives` can be, by which it is suggested to users."""

    def prepare(self, setting: Setting) -> Needs:
        """Get ready for a run, or raise `self.fault(...)` if the scheme does not fit it."""
        return Needs(derivatives=self.derivatives)

    def localized_sum(self, problem: Problem, terms: Array) -> Update:
        """For forecast sensitivity: at each point of a tile, the sum of terms (member,
        observation) over the observations, each with the weight that localization gives it."""
        return partial(_everywhere, terms.sum(axis=1))

    @abstractmethod
    def analyse(self, problem: Problem) -> Analysis:
        """Perform the analysis."""


def _everywhere(values: Array, tile: Tile) -> Array:
    return np.broadcast_to(values[:, None, None], tile.values.shape)
