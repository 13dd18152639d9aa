"""The Kalman filter and smoother, with whole matrices, for small states."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt

from dacycler.api import (
    Analysis,
    Array,
    Covariances,
    Derivatives,
    Inflation,
    Needs,
    Problem,
    Scheme,
    Setting,
    Tile,
    moments,
)
from dacycler_plugins.covariances.weighted_sum import Static, std_of
from dacycler_plugins.schemes.evidence import log_evidence
from dacycler_plugins.schemes.refusals import plain_factor, refuse_estimates

LARGEST = 2000
"""The largest number of points in a state that the filter takes."""


@dataclass(frozen=True)
class _Matrices:
    initial: Array | None
    """The initial covariance, or None to use the ensemble's."""
    model_error: Array | None


class Kalman(Scheme, name="kf"):
    """The Kalman filter, for up to 2,000 points. It is exact for linear models and operators."""

    initial_covariance: Covariances = Field(default=[])
    """The error covariance of the initial state. The default is the initial ensemble's, or the
    covariance that the ensemble was drawn from if it has too few members."""
    lag: NonNegativeInt = 0
    """How many later cycles update each analysis, before it goes to smoothed/mean."""
    inflation: list[Inflation] = Field(default=[])
    """The inflations, all multiplicative. A factor's square multiplies the analysis covariance."""
    derivatives: ClassVar[Derivatives] = ("model", "operators")

    def prepare(self, setting: Setting) -> Needs:
        refuse_estimates(self, setting)
        grid, name = setting.grid, self.plugin_name
        if grid.size > LARGEST:
            raise self.fault(
                f"{name} holds whole matrices, so it takes at most {LARGEST:,} points, and the "
                f"state has {grid.size:,}. Use letkf or envar.",
                "type",
            )
        plain_factor(self.inflation, self)
        full_rank = setting.size > grid.size - grid.masked().sum()
        covariances = self.initial_covariance or (() if full_rank else setting.initial_error)
        if not covariances and setting.size < 2:
            raise self.fault("with one member, it is needed.", "initial_covariance")
        initial, model_error = (
            Static(grid, parts).matrix() if parts else None
            for parts in (
                [setting.build(covariance) for covariance in covariances],
                setting.model_error,
            )
        )
        return Needs(
            lag=self.lag,
            derivatives=self.derivatives,
            static_scale=1.0,
            background_error=np.zeros(grid.size) if initial is None else std_of(initial),
            empty_windows=True,
            prepared=_Matrices(initial, model_error),
        )

    def analyse(self, problem: Problem) -> Analysis:
        """Perform the Kalman filter's analysis, and the smoother's if there is a lag.

        The errors u are those at the start of the window and of the model, of covariance U. The
        error at the window's end is Mᵀu, and those of the equivalents, scaled by R, are Gᵀu.
        """
        from scipy.linalg import block_diag

        size, reports, matrices = problem.grid.size, problem.observations, problem.prepared
        members = problem.start.members.read(range(problem.size))
        p = problem.memory.get("covariance", matrices.initial)
        if p is None:
            p = np.atleast_2d(np.cov(np.nan_to_num(members).T))
        slots = 1 if matrices.model_error is None else 2
        u = p if slots == 1 else block_diag(p, matrices.model_error)
        states = np.array([moments(members)[0], np.zeros(size)])[:slots]
        run = problem.forward.through([problem.start.time, problem.window.time][:slots], states)
        units = np.eye(len(u)).reshape(-1, slots, size) * ~np.isnan(run.end)
        m, g = run.carry(units), run.tangent(units) / reports.error
        um, innovation = u @ m, (reports.value - run.equivalents) / reports.error
        weights = _weights(u, g, np.column_stack([innovation, g.T @ um]))
        factor = plain_factor(self.inflation, self) if len(innovation) else 1
        forecast = m.T @ um
        analysed = factor**2 * (forecast - um.T @ weights[:, 1:])
        state = {"covariance": (analysed + analysed.T) / 2}
        # Covariances of earlier states with the latest do the smoother's work without an inverse.
        crossed = np.array([p, *problem.memory.get("crossed", ())])[: self.lag]
        if self.lag > 1:
            state["crossed"] = factor * crossed[: self.lag - 1] @ (m - weights[:, 1:])[:size]
        update = partial(_update, run.end + weights[:, 0] @ um, crossed @ weights[:size, 0])
        values, vectors = np.linalg.eigh(u)
        evidence = log_evidence(
            (vectors * np.sqrt(values.clip(0))).T @ g, innovation, reports.error
        )
        spreads = std_of(forecast), std_of(analysed)
        return Analysis(update, memory=state, spreads=spreads, log_evidence=evidence)


class ExtendedKalman(Kalman, name="ekf"):
    """The extended Kalman filter (EKF): kf linearised about each forecast, for nonlinear cases."""


def _weights(u: Array, g: Array, right: Array) -> Array:
    """Multiply `right` by G (I + GᵀUG)⁻¹, solving in the smaller space."""
    size, count = g.shape
    if count <= size:
        return g @ np.linalg.solve(np.eye(count) + g.T @ u @ g, right)
    return np.linalg.solve(np.eye(size) + g @ g.T @ u, g @ right)


def _update(analysis: Array, increments: Array, tile: Tile) -> Array:
    """Every member becomes the analysis. The earlier times get their increments."""
    assert tile.span
    now, values = tile.span.of(analysis), tile.values.copy()
    values[:, : len(now)] = now
    for rows, increment in zip(
        np.split(values, values.shape[1] // len(now), 1)[1:], increments, strict=False
    ):
        rows += tile.span.of(increment)
    return values
