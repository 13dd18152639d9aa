"""What an observation file holds, in whichever format."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dacycler._config.load import load_section
from dacycler._errors import InputError
from dacycler._observations import Observations
from dacycler._plugins.files import Contents, FileReader
from dacycler._plugins.registry import registry
from dacycler._text import explaining, open_bytes

if TYPE_CHECKING:
    import pandas as pd

_FIRST = ("time", "lat", "lon", "variable", "value", "error", "units", "station")


def obs(
    path: str | os.PathLike[str], *, options: Mapping[str, Any] | None = None
) -> "pd.DataFrame":
    """A row for each value of a file that is not missing, whatever its flags.

    The format is detected, unless the reader's `options` give a `type`. It is in the table's
    `attrs`, with the calendar. Times are ISO 8601 text, since they may be of any calendar.
    """
    import pandas as pd

    path, options = Path(path), dict(options or {})
    kind = options.pop("type", None) or _detect(path)
    try:
        plugin = registry().find("reader", kind)
    except LookupError as error:
        raise InputError(f"--set: type {error}") from None
    if not issubclass(plugin, FileReader):
        raise InputError(f"--set: type is {kind}, which reads no files.")
    contents = load_section(plugin, {"path": path}, options).read(path, None)
    parts = [
        pd.DataFrame(_columns(name, own, contents)) for name, own in contents.variables.items()
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    table = table.reindex(columns=list(dict.fromkeys((*_FIRST, *table.columns))))
    table.attrs = {"format": kind, "calendar": contents.calendar.name}
    return table


def _detect(path: Path) -> str:
    with explaining(path), open_bytes(path) as file:
        head = file.read(4096)
    readers = {e.name: e.plugin for e in registry().entries if issubclass(e.plugin, FileReader)}
    return max(readers, key=lambda name: readers[name].recognises(path, head))


def _columns(name: str, reports: Observations, contents: Contents) -> dict[str, Any]:
    reports = reports[~np.isnan(reports.value)]
    time = contents.calendar.texts(reports.time)
    named = {
        "time": time,
        "variable": name,
        "units": reports.units or "",
        "station": reports.station,
    }
    extra = {key: own for key, own in reports.extra.items() if own.ndim == 1}
    return reports.position | extra | named | {"value": reports.value, "error": reports.error}
