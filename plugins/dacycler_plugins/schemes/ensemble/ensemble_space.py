"""The analysis in the space of the ensemble, which the ETKF and most of its relatives make."""

import numpy as np

from dacycler.api import (
    Gain,
    LocalAnalysis,
    Localization,
    Localizer,
    Problem,
    Update,
    ensemble_weights,
)
from dacycler_plugins.ensemble_algebra import Recombination, standardised


def in_ensemble_space(
    problem: Problem,
    localization: Localization | None,
    gain: Gain | None = None,
    confidence: float | None = None,
) -> Update:
    """Make the update: a local one with a localization, and otherwise the same everywhere.

    `gain` and `confidence` choose another rule than the ETKF's, as for `LocalAnalysis`.
    """
    s, d = standardised(problem.observations, np.arange(len(problem.observations.value)))
    if localization:
        return LocalAnalysis(Localizer(problem, localization), s, d, gain, confidence)
    return Recombination(ensemble_weights(s, d, gain, confidence))
