"""Deciding whether a run may carry on in the archive that it finds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._archive.layout import Layout
from dacycler._archive.record import Record, read_record, require_sound
from dacycler._archive.setups import latest_setup
from dacycler._archive.store import Store
from dacycler._core.arrays import HUGE
from dacycler._core.errors import InputError
from dacycler._core.units import is_same_unit
from dacycler._cycle.experiment import Experiment
from dacycler._run.config_changes import config_changes, differences, structure


def cycles_to_resume(store: Store, experiment: Experiment, accept_changes: bool) -> int:
    """Count the cycles already done, and refuse an archive that cannot be resumed."""
    config, record = experiment.config, read_record(store)
    if record is None and not store.is_vacant():
        raise config.archive.fault(f"{store} exists and is not an archive. Choose another.", "path")
    require_sound(store)
    if record is None or (setup := latest_setup(store, record)) is None:
        return 0
    fixed = list(differences(structure(experiment) | setup["structure"], structure(experiment)))
    if fixed or ((changes := config_changes(setup, config)) and not accept_changes):
        way = (
            "That cannot change within an archive. Restore the config, or set another archive.path."
        )
        if not fixed:
            extend = "extend the run and " * (config.cycle.total <= record.cycles_done)
            way = (
                "To start again with it, set another archive.path. To apply it from cycle "
                f"{record.cycles_done + 1} on, {extend}add --accept-changes."
            )
        listed = "".join(f"  {change}\n" for change in fixed or changes)
        raise InputError(
            f"{store}: the config differs from the one that made this archive:\n{listed}{way}"
        )
    if config.cycle.total < record.cycles_done:
        raise config.cycle.fault(
            f"this makes {config.cycle.total} cycles, but {store} already holds "
            f"{record.cycles_done}. A run can only be extended.",
            "count" if config.cycle.count else "end",
        )
    _check_grid(store, record, experiment.layout())
    _check_streams(record, experiment)
    _check_held(record.cycles_done, setup["config"], experiment)
    return record.cycles_done


def _check_held(done: int, old: dict[str, Any], experiment: Experiment) -> None:
    """Refuse to drop a stream or change its operator while a sliding window still holds it."""
    last, config = experiment.cycling.holds_until(done), experiment.config
    if last == done:
        return
    operators = {
        options.name: options.operator and options.operator.plugin_name
        for options in config.observations
    }
    for stream in old["observations"]:
        name, operator = stream["name"], (stream["operator"] or {}).get("type")
        if name not in operators or operators[name] != operator:
            raise config.fault(
                f"the window still holds observations of {name}. Keep that stream and its "
                f"operator until cycle {last} is done.",
                "observations",
            )


def _check_streams(record: Record, experiment: Experiment) -> None:
    """Refuse a stream whose name stands for another quantity in the archive."""
    for stream in experiment.streams:
        new, group = stream.layout(), f"observations/{stream.options.name}"
        if group not in record.groups:
            if group.lower() in map(str.lower, record.groups):
                raise stream.options.fault("the archive has this name in other letters.", "name")
            continue
        was, quantity = record.groups[group].get("quantity"), stream.observed.quantity
        if was and quantity and was != quantity:
            raise stream.options.fault(
                f"its archived observations are of {was}, and not {quantity}. Give it a new name."
            )
        then = record.groups[group]["variable"], record.arrays[f"{group}/value"].attrs.get("units")
        now = new.attrs["variable"], new.measured.get("units")
        for old, found in zip(then, now, strict=True):
            if old and found and old != found and (old == then[0] or not is_same_unit(old, found)):
                raise stream.options.fault(
                    f"its archived observations are of {old}, and not {found}. Give it a new name."
                )


def _check_grid(store: Store, record: Record, layout: Layout) -> None:
    """Refuse a grid that has changed, as it can if the same config reads a changed file."""
    group = "analysis/mean"
    fresh, constants = layout.empty({})
    then, now = (
        {
            n: (a.dims, a.dtype, a.shape[a.dims[:1] == ("time",) :])
            for n, a in r.within(group).items()
        }
        for r in (record, fresh)
    )
    changed = [name for name in then | now if then.get(name) != now.get(name)]
    changed = changed or [
        name
        for name, array in record.within(group).items()
        if array.path in constants
        and array.dtype != "string"
        and not _same(array.read(store), constants[array.path])
    ]
    if changed:
        raise InputError(
            f"{store}: the grid is not the one that made this archive: {', '.join(changed)} "
            "changed. Restore the initial file, or set another archive.path."
        )


def _same(archived: NDArray[Any], read: NDArray[Any]) -> bool:
    """Compare coordinates. Older archives hold netCDF's fill value where NaN is now read."""
    if archived.dtype.kind == "f":
        archived, read = (
            np.where(np.abs(values) < HUGE, values, np.nan) for values in (archived, read)
        )
    return np.array_equal(archived, read, equal_nan=True)
