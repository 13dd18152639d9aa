"""A scheme, made ready for a run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._analysis.inflation import PreparedInflation
from dacycler._analysis.spaces import StateSpace
from dacycler._core.arrays import Array
from dacycler._core.errors import RunError
from dacycler._core.memory import Memory, Owners, numbered
from dacycler._core.moments import moments
from dacycler._forecast.dynamics import Dynamics
from dacycler._interfaces.inflation import Inflation
from dacycler._interfaces.problem import Members, Problem, Setting, Tile, Update
from dacycler._interfaces.scheme import Analysis, Needs, Scheme
from dacycler._localization.options import Localization
from dacycler._options.base import sections


class PreparedScheme:
    """Holds what the scheme asks of every analysis, and keeps its memory."""

    def __init__(
        self,
        plugin: Scheme,
        setting: Setting,
        needs: Needs,
        dynamics: Dynamics,
        space: StateSpace,
        owners: Owners,
    ) -> None:
        self.plugin, self.setting, self.dynamics, self.space = plugin, setting, dynamics, space
        self.prepared, self.diagnostics = needs.prepared, needs.diagnostics
        self.empty_windows, self.snapshots = needs.empty_windows, needs.snapshots
        self.background_error = needs.background_error
        """The initial standard deviation, for a scheme that does not judge by the ensemble."""
        self._state = owners.register(f"{plugin.plugin_name} state", "state")
        self._error = owners.register(f"{plugin.plugin_name} error", "background_error")
        self.likelihoods = needs.likelihoods or needs.weighted
        localizations = [part for _, part in sections(plugin) if isinstance(part, Localization)]
        for localization in localizations:  # The scheme may have forgotten to.
            localization.check(setting)
        self._error_factor = math.prod(inflation.error_factor() for inflation in needs.inflations)
        self._analysing = plugin if self._error_factor == 1 else _without_error_factors(plugin)
        interpolated = any(localization.stride > 1 for localization in localizations)
        averaged = bool(localizations and setting.estimates)  # See `Updating.apply`.
        self.is_kalman_update = plugin.is_kalman_update() and not (
            self._error_factor != 1 or interpolated or averaged
        )
        self.inflations: list[PreparedInflation] = []
        kinds = numbered(inflation.plugin_name for inflation in needs.inflations)
        for n, (inflation, kind) in enumerate(zip(needs.inflations, kinds, strict=True)):
            inflation = inflation.for_scheme(plugin)
            inflation.check(setting)
            noise = [setting.build(covariance) for covariance in inflation.noise()]
            owner = owners.register(f"inflation {kind}", f"memory.{n}")
            self.inflations.append(PreparedInflation(n, inflation, noise, owner, dynamics))
        archived = (inflation for inflation in self.inflations if inflation.plugin.archives_memory)
        self.archived_inflation = next(archived, None)
        """The inflation whose factors go to the archive, if any do."""

    def analyse(self, problem: Problem) -> Analysis:
        """Call the scheme, and with an `Inflation.error_factor` call it again for the anomalies."""
        analysis = self._analysing.analyse(problem)
        if self._error_factor == 1:
            return analysis
        problem = analysis.problem or problem
        reports = problem.observations
        doubted = replace(reports, error=reports.error * self._error_factor**0.5)
        wider = self._analysing.analyse(replace(problem, observations=doubted))
        if wider.problem:
            raise RunError(str(self.plugin.fault("r_factor cannot go with rerunning the window.")))
        return replace(analysis, update=partial(_recentred, wider.update, analysis.update))

    def recall(self, memory: Memory) -> Mapping[str, NDArray[Any]]:
        """Return the `Analysis.memory` of the last analysis."""
        return memory.of(self._state).read()

    def remember(self, analysis: Analysis, memory: Memory) -> None:
        """Keep what an analysis hands to the next one."""
        memory.of(self._state).replace(analysis.memory)
        if analysis.spreads:
            memory.of(self._error).set(analysis.spreads[0])

    def remember_inflations(self, fields: dict[str, Array], memory: Memory) -> None:
        """Move what the inflations have learnt from the fields of an update to the memory."""
        for inflation in self.inflations:
            if inflation.owner.key in fields:
                memory.of(inflation.owner).set(fields.pop(inflation.owner.key))

    def doubt(self, background: Members, memory: Memory) -> Array | None:
        """For quality control, give a state and that state plus the scheme's own error, if any."""
        error = memory.of(self._error).get()
        if (error := self.background_error if error is None else error) is None:
            return None
        state = background.read(range(1))
        return np.concatenate([state, state + error])


def _without_error_factors(scheme: Scheme) -> Scheme:
    """Hide them from the scheme's options, so that one which applies them does not do so again."""

    def is_factor(item: object) -> bool:
        return isinstance(item, Inflation) and item.error_factor() != 1

    lists = {name: value for name, value in scheme if isinstance(value, list | tuple)}
    return scheme.model_copy(
        update={
            name: [item for item in value if not is_factor(item)]
            for name, value in lists.items()
            if any(map(is_factor, value))
        }
    )


def _recentred(of_anomalies: Update, of_mean: Update, tile: Tile) -> Array:
    members = of_anomalies(replace(tile, values=tile.values.copy()))
    recentred: Array = members + (moments(of_mean(tile))[0] - moments(members)[0])
    return recentred
