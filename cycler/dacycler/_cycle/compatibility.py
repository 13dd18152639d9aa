"""Holding the rest of a config to what its scheme needs."""

from dacycler._config.sections import Config
from dacycler._grid.grid import Grid
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.derivatives import DifferentiableModel, DifferentiableOperator
from dacycler._interfaces.program import ProgramModel
from dacycler._interfaces.registry import registry
from dacycler._interfaces.scheme import Needs, Scheme
from dacycler._options.values import Duration


def check_needs(config: Config, needs: Needs) -> None:
    """Refuse a scheme that cannot have what it needs."""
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
    if config.model.replays and (needs.sliding or needs.reruns or config.incremental_update):
        raise config.model.fault(
            "what is replayed does not depend on the analysis, so it cannot go with a scheme "
            "that reruns the window, nor with incremental_update."
        )
    if needs.sliding or needs.derivatives:
        for inflation in (own for own in needs.inflations if own.stage() == "before"):
            name = config.analysis.plugin_name
            raise inflation.fault(f"with {name}, inflation can only come after the analysis.")


def check_shaping(config: Config, needs: Needs, grid: Grid) -> None:
    """Refuse bounds, transforms and relative errors that cannot apply."""
    scheme = config.analysis.plugin_name
    for key in ("bounds", "anamorphosis"):
        for name in getattr(config, key):
            grid.find(name, config, key)
    transforms = [*config.anamorphosis.values(), *(own.anamorphosis for own in config.observations)]
    for transform in filter(None, transforms if needs.derivatives or needs.weighted else ()):
        raise transform.fault(f"anamorphosis is for the ensemble filters and ienks, not {scheme}.")
    for stream in config.observations:
        if stream.transformed_error and not config.transform_of(stream):
            raise stream.fault("the stream has no anamorphosis.", "transformed_error")
    if config.relative_model_error and ("model" in needs.derivatives or needs.static_scale):
        raise config.fault(f"{scheme} cannot allow for it.", "relative_model_error")
    if needs.weighted and config.incremental_update:
        raise config.incremental_update.fault(f"{scheme} has no increments to add.")


def increment_times(config: Config, needs: Needs, step: int) -> range:
    """From the analysis time, the starts of the steps that get a part of its increment."""
    options, interval = config.incremental_update, config.cycle.interval
    if options is None:
        return range(0)
    if needs.reruns or needs.sliding or "model" in needs.derivatives:
        raise options.fault(
            f"it cannot go with {config.analysis.plugin_name} rerunning the window."
        )
    if interval.months:
        raise options.fault("it needs cycles of one length, and months differ.")
    if any(inflation.mixes_members for inflation in needs.inflations):
        raise options.fault("rotation would make the increments large. Leave it out.")
    for key, value in options:
        if value and (value % step or value > interval):
            raise options.fault(
                f"it must be a whole number of the model's steps of {Duration(step)}, and no "
                "longer than cycle.interval.",
                key,
            )
    before = interval // step // 2 * step if options.after is None else interval - options.after
    before = before if options.before is None else options.before
    after = interval - before if options.after is None else options.after
    if not 0 < before + after <= interval:
        raise options.fault("before and after must add up to between a step and an interval.")
    return range(-before, after, step)


def leads_of(config: Config, needs: Needs) -> dict[int, str]:
    """The leads of the longer forecasts, in cycles and as they were written."""
    options, interval, leads = config.forecasts, config.cycle.interval, {}
    if options is None:
        return {}
    moved = needs.sliding or config.incremental_update
    if config.model.replays or (moved and isinstance(config.model, ProgramModel)):
        raise options.fault("they need a model that can start from the analysis at its own time.")
    if options.sensitivity and (needs.sliding or needs.weighted or needs.static_scale):
        name = config.analysis.plugin_name
        raise options.fault(
            f"it needs a Kalman update of the members, which {name} lacks.", "sensitivity"
        )
    for lead in sorted(options.leads):
        if not lead or lead % interval or bool(lead.months) != bool(interval.months):
            raise options.fault(f"{lead} is not a whole number of cycles of {interval}.", "leads")
        leads[lead // interval] = str(lead)
    return leads
