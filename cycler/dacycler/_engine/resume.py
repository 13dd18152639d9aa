"""Deciding whether a run may carry on in the archive that it finds."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from dacycler._archive.layout import Layout
from dacycler._archive.record import Record, read_record
from dacycler._archive.store import Store
from dacycler._config.options import Key, dotted, resolve
from dacycler._config.sections import Config, science
from dacycler._errors import InputError


def cycles_to_resume(store: Store, config: Config, layout: Layout) -> int:
    """The number of cycles already done. Whatever cannot be carried on from is refused."""
    record = read_record(store)
    if record is None and not store.is_vacant():
        raise config.archive.fault(f"{store} exists and is not an archive. Choose another.", "path")
    if record is None or not record.cycles_done:
        return 0
    old, new = (science(own, config) for own in (record.attrs["config"], resolve(config)))
    if changes := list(_differences(old, new, ())):
        raise InputError(
            f"{store}: the config differs from the one that made this archive:\n"
            + "".join(f"  {change}\n" for change in changes)
            + "Restore these keys, or set another archive.path."
        )
    if config.cycle.total < record.cycles_done:
        raise config.cycle.fault(
            f"this makes {config.cycle.total} cycles, but {store} already holds "
            f"{record.cycles_done}. A run can only be extended.",
            "count" if config.cycle.count else "end",
        )
    _check_grid(store, record, layout)
    return record.cycles_done


def _differences(old: Any, new: Any, key: Key) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict) and old.get("type") == new.get("type"):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
    elif isinstance(old, dict) and isinstance(new, dict):
        yield from _differences(old.get("type"), new.get("type"), (*key, "type"))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(pair[0], pair[1], (*key, index))
    elif old != new:
        yield f"{dotted(key)}: was {json.dumps(old)[:200]}, is now {json.dumps(new)[:200]}"


def _check_grid(store: Store, record: Record, layout: Layout) -> None:
    """The same config may read a file that has changed."""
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
        and not np.array_equal(array.read(store), constants[array.path], equal_nan=True)
    ]
    if changed:
        raise InputError(
            f"{store}: the grid is not the one that made this archive: {', '.join(changed)} "
            "changed. Restore the initial file, or set another archive.path."
        )
