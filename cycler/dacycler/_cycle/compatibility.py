"""One table of the features that cannot go together, with a reason for each pair.

A pair that is not in the table must work. `tests/cycle/test_pairs.py` holds each to that.
"""

from collections.abc import Iterator
from enum import Enum, auto

from dacycler._config.sections import Config
from dacycler._grid.grid import Grid
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.derivatives import DifferentiableModel, DifferentiableOperator
from dacycler._interfaces.program import ProgramModel
from dacycler._interfaces.registry import registry
from dacycler._interfaces.scheme import Needs, Scheme
from dacycler._options.base import Options


class Trait(Enum):
    """What a run's scheme, or its kind of cycling, does that some features cannot go with."""

    SLIDING = auto()
    RERUNS = auto()
    """The scheme calls `Problem.rerun` or `Problem.reobserve`."""
    MODEL_ADJOINT = auto()
    ADJOINT = auto()
    """The scheme needs the derivatives of the operators or of the model."""
    PARTICLES = auto()
    MEAN_ONLY = auto()
    ROTATES = auto()
    IAU = auto()


class Feature(Enum):
    """What a config may ask for, and some schemes cannot give."""

    REPLAY = auto()
    PRIOR_INFLATION = auto()
    ANAMORPHOSIS = auto()
    RELATIVE_ERROR = auto()
    IAU = auto()
    EXTERNAL_FORECASTS = auto()
    """The config asks for long forecasts with an external model."""
    REPLAYED_FORECASTS = auto()
    EFSO = auto()
    R_FACTOR = auto()
    SMOOTHER = auto()
    WEIGHTS = auto()


_NOT_RERUN = (
    "what is replayed does not depend on the analysis, so it cannot go with a scheme that reruns "
    "the window, nor with incremental_update."
)
_ONLY_AFTER = "with {scheme}, inflation can only come after the analysis"
_FOR_FILTERS = "anamorphosis is for the ensemble filters and ienks, not {scheme}"
_RERUNNING = (
    "it cannot go with {scheme} rerunning the window, which would add the increments twice."
)
_NO_START = "they need a model that can start from the analysis at its own time"
_NO_KALMAN_UPDATE = "it needs a Kalman update of the members, which {scheme} lacks."

REFUSED: dict[Feature, dict[Trait | None, str]] = {
    Feature.REPLAY: dict.fromkeys((Trait.SLIDING, Trait.RERUNS, Trait.IAU), _NOT_RERUN),
    Feature.PRIOR_INFLATION: {
        Trait.SLIDING: f"{_ONLY_AFTER}. The window would be forecast from a start without it.",
        Trait.ADJOINT: f"{_ONLY_AFTER}. The cost function would not see it.",
    },
    Feature.ANAMORPHOSIS: {
        Trait.ADJOINT: f"{_FOR_FILTERS}. It has no adjoint.",
        Trait.PARTICLES: f"{_FOR_FILTERS}, which assumes no Gaussian background.",
    },
    Feature.RELATIVE_ERROR: {
        Trait.MODEL_ADJOINT: "{scheme} cannot allow for it. Its model error must be additive.",
        Trait.MEAN_ONLY: "{scheme} cannot allow for it, as it forecasts the mean alone.",
    },
    Feature.IAU: {
        Trait.PARTICLES: "{scheme} has no increments to add.",
        Trait.SLIDING: _RERUNNING,
        Trait.RERUNS: _RERUNNING,
        Trait.MODEL_ADJOINT: _RERUNNING,
        Trait.ROTATES: "rotation would make the increments large. Leave it out.",
    },
    Feature.R_FACTOR: {
        Trait.PARTICLES: "{scheme} does not take r_factor, as it has no update of the anomalies."
    },
    Feature.SMOOTHER: {
        Trait.SLIDING: "{scheme} asks for both a smoother's lag and a sliding window. Choose one.",
        Trait.PARTICLES: "{scheme} asks for a smoother's lag, which cannot carry its weights.",
    },
    Feature.WEIGHTS: {
        Trait.SLIDING: "{scheme} asks for weights, which a sliding window cannot carry."
    },
    Feature.REPLAYED_FORECASTS: {None: f"{_NO_START}, and replay runs no model."},
    Feature.EXTERNAL_FORECASTS: dict.fromkeys(
        (Trait.SLIDING, Trait.IAU), f"{_NO_START}, and the restart files are of an earlier one."
    ),
    Feature.EFSO: dict.fromkeys(
        (Trait.SLIDING, Trait.PARTICLES, Trait.MEAN_ONLY), _NO_KALMAN_UPDATE
    ),
}
"""For each feature, why it cannot go with a trait. None stands for every run."""


def check_compatibility(config: Config, needs: Needs, grid: Grid) -> None:
    """Refuse a config whose parts cannot go together."""
    _check_derivatives(config, needs)
    _check_names(config, grid)
    traits = _traits(config, needs)
    for feature, section, key in _features(config, needs):
        for trait, reason in REFUSED[feature].items():
            if trait is None or trait in traits:
                raise section.fault(reason.format(scheme=config.analysis.plugin_name), *key)


def _traits(config: Config, needs: Needs) -> set[Trait]:
    present = {
        Trait.SLIDING: needs.sliding,
        Trait.RERUNS: needs.reruns,
        Trait.MODEL_ADJOINT: "model" in needs.derivatives,
        Trait.ADJOINT: needs.derivatives,
        Trait.PARTICLES: needs.weighted,
        Trait.MEAN_ONLY: needs.static_scale,
        Trait.ROTATES: any(inflation.mixes_members for inflation in needs.inflations),
        Trait.IAU: config.incremental_update,
    }
    return {trait for trait, has_it in present.items() if has_it}


def _features(config: Config, needs: Needs) -> Iterator[tuple[Feature, Options, tuple[str, ...]]]:
    """List the features that a config asks for, each with the section and the key that do."""
    if config.model.replays:
        yield Feature.REPLAY, config.model, ()
    for inflation in needs.inflations:
        if inflation.stage() == "before":
            yield Feature.PRIOR_INFLATION, inflation, ()
        if inflation.error_factor() != 1:
            yield Feature.R_FACTOR, inflation, ()
    if needs.lag:
        yield Feature.SMOOTHER, config.analysis, ("type",)
    if needs.weighted:
        yield Feature.WEIGHTS, config.analysis, ("type",)
    of_streams = (stream.anamorphosis for stream in config.observations)
    for transform in filter(None, (*config.anamorphosis.values(), *of_streams)):
        yield Feature.ANAMORPHOSIS, transform, ()
    if config.relative_model_error:
        yield Feature.RELATIVE_ERROR, config, ("relative_model_error",)
    if config.incremental_update:
        yield Feature.IAU, config.incremental_update, ()
    if forecasts := config.forecasts:
        if config.model.replays:
            yield Feature.REPLAYED_FORECASTS, forecasts, ()
        if isinstance(config.model, ProgramModel):
            yield Feature.EXTERNAL_FORECASTS, forecasts, ()
        if forecasts.sensitivity:
            yield Feature.EFSO, forecasts, ("sensitivity",)


def _check_derivatives(config: Config, needs: Needs) -> None:
    """Refuse a scheme that needs the adjoint of a model or an operator that has none."""
    lacking: dict[str, Plugin] = {}
    for stream in config.observations:
        if stream.operator and not isinstance(stream.operator, DifferentiableOperator):
            lacking.setdefault("operators", stream.operator)
    if not isinstance(config.model, DifferentiableModel):
        lacking["model"] = config.model
    for plugin in (lacking[part] for part in needs.derivatives if part in lacking):
        others = [
            entry.name
            for entry in registry().entries
            if issubclass(entry.plugin, Scheme)
            and entry.plugin.assimilates
            and not lacking.keys() & entry.plugin.derivatives
        ]
        raise config.analysis.fault(
            f"as set up, {config.analysis.plugin_name} needs the tangent linear and adjoint of the "
            f"{plugin.plugin_kind} {plugin.plugin_name}, which has none. These schemes can do "
            f"without: {', '.join(others)}.",
            "type",
        )


def _check_names(config: Config, grid: Grid) -> None:
    """Refuse bounds and transforms that have nothing to apply to."""
    for key in ("bounds", "anamorphosis"):
        for name in getattr(config, key):
            grid.find(name, config, key)
