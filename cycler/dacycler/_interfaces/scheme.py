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
"""The parts of a run that a scheme needs tangent linear and adjoint code for."""


@dataclass(frozen=True)
class Sliding:
    """A sliding assimilation window, as in 4D-Var and the iterative smoother.

    The update and the inflations apply to `Problem.start`, and the analysis is the forecast from
    there. Once the start is `lag` cycles back, it moves on by `shift` cycles every `shift` cycles.
    Until it moves it stays as it was, and each problem also has the previous one's observations.
    """

    lag: int
    """The window's length, in cycles."""
    shift: int = 1
    """The number of cycles by which the window moves at once."""
    perfect: bool = True
    """If true, members get each cycle's model error only once the start has passed that cycle."""

    def first(self, cycle: int) -> int:
        """Return the cycle from which the forecast of `cycle` starts."""
        return max(0, cycle + -cycle % self.shift - self.lag)


@dataclass(frozen=True)
class Needs:
    """What a scheme asks of the engine."""

    inflations: Sequence[Inflation] = ()
    """The inflations that the engine applies, in order, before and after the update."""
    lag: int = 0
    """How many earlier analyses get each update too. Their means go to `smoothed/mean`."""
    sliding: Sliding | None = None
    """The scheme's sliding window, if it updates the window's start."""
    reruns: bool = False
    """True if the scheme may call `Problem.rerun` or `Problem.reobserve`."""
    derivatives: Derivatives = ()
    """The parts that must be differentiable, for `Problem.forward`."""
    snapshots: int = 0
    """If not 0, forecasts are kept on both sides of each observation, this far apart in time."""
    static_scale: float | None = None
    """If not None, only the mean is forecast, with no model error. The members keep their
    anomalies, whose covariance is multiplied by this in the first cycle."""
    background_error: Array | None = None
    """The background error's standard deviation (point,), if the ensemble does not give it. Filters
    and warnings allow for it until an analysis gives `spreads`."""
    weighted: bool = False
    """True if the members have weights, which every mean, spread and score then honours."""
    empty_windows: bool = False
    """True if the scheme is also called for a window without observations."""
    diagnostics: Sequence[str] = ()
    """The names of the numbers that the scheme adds to the archive's `diagnostics`."""
    prepared: Any = None
    """Anything that the scheme has built for the whole run. It comes back as `Problem.prepared`."""
    likelihoods: bool = False
    """True if the scheme judges each member by its own distance from the observations, as particle
    filters do. Each equivalent of an angle is then within half a turn of the observed value, and
    not of the other members. `weighted` implies it."""


@dataclass(frozen=True)
class Resampling:
    """A particle filter's resampling, which replaces weighted members by equally weighted ones."""

    update: Update
    """The update that gives the new members. It gets tiles of the analysis, each with its span."""
    parents: Integers
    """The member that each new one comes from, whose restart files it takes."""


@dataclass(frozen=True)
class Analysis:
    """The result of a scheme: an update, which the engine then applies tile by tile."""

    update: Update
    """The function that turns a tile of the background into a tile of the analysis."""
    transforms_members: bool = False
    """True if the update only recombines members, and so also applies to equivalents."""
    memory: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Numeric arrays to commit with the cycle, and to get back in the next `Problem`."""
    problem: Problem | None = None
    """The result of `Problem.rerun` whose background is to be updated, if not the original's."""
    forcing: Mapping[int, Array] = field(default_factory=dict)
    """With `Sliding`: what to add to the analysis's forecast, as (member or 1, point) by time."""
    increments: Mapping[int, Array] = field(default_factory=dict)
    """The mean's increment (point,) at the snapshots, for the observations' `analysis`."""
    spreads: tuple[Array, Array] | None = None
    """The background's and the analysis's spread, to archive in place of the ensemble's."""
    by_span: bool = False
    """True if the update looks up whole states by `Tile.span`, estimates included."""
    weights: Array | None = None
    """With `Needs.weighted`: the weights of the analysed members, which sum to 1."""
    resampling: Resampling | None = None
    """What the next forecast starts from, with equal weights, if not the analysis."""
    log_evidence: float | None = None
    """The joint log density of the observations under the background, if the scheme has it."""
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    """The values of the numbers that `Needs.diagnostics` names."""
    concern: str | None = None
    """A sentence, without its full stop, for the log and the run's warnings."""


class Scheme(Plugin):
    """A data assimilation scheme, which performs each cycle's analysis. It never sees the truth."""

    plugin_kind: ClassVar[str] = "scheme"
    assimilates: ClassVar[bool] = True
    """False for a scheme that ignores the observations."""
    derivatives: ClassVar[Derivatives] = ()
    """The derivatives that the scheme always needs. They decide when it is suggested to users."""

    def prepare(self, setting: Setting) -> Needs:
        """Get ready for a run, or raise `self.fault(...)` if the scheme does not fit it."""
        return Needs(derivatives=self.derivatives)

    def is_kalman_update(self) -> bool:
        """Say whether the gain is Pₐ Hᵀ R⁻¹, for the covariance Pₐ of the analysis members.

        If so, EFSO finds each stream's impact from the ensemble, through `localized_sum`. If not,
        it repeats the analysis and the forecast for each stream. By default it is true of a scheme
        that has a `localized_sum` of its own.
        """
        return type(self).localized_sum is not Scheme.localized_sum

    def localized_sum(self, problem: Problem, terms: Array) -> Update:
        """Return a function that sums terms (member, observation) at each point of a tile.

        The sum is over the observations, each with the weight that localization gives it there.
        Ensemble forecast sensitivity to observations (EFSO) uses it.
        """
        return partial(_everywhere, terms.sum(axis=1))

    @abstractmethod
    def analyse(self, problem: Problem) -> Analysis:
        """Perform the analysis."""


def _everywhere(values: Array, tile: Tile) -> Array:
    return np.broadcast_to(values[:, None, None], tile.values.shape)
