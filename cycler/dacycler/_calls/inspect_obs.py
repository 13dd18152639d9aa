"""The `obs` call, which shows what an observation file holds, in any format."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dacycler._config.load import load_section
from dacycler._core.calendar import GREGORIAN
from dacycler._core.errors import InputError
from dacycler._core.observations import Observations
from dacycler._core.remarks import Remarks, warn
from dacycler._core.text import explaining, open_bytes
from dacycler._core.units import Conversion
from dacycler._interfaces.registry import registry
from dacycler._observe.codes import find_codes
from dacycler._options.values import Location
from dacycler._reading.file_reader import Contents, FileReader
from dacycler._reading.fitting import surveyed

if TYPE_CHECKING:
    import pandas as pd

_FIRST = ("time", "lat", "lon", "variable", "value", "error", "units", "station")


def obs(
    path: str | os.PathLike[str], *, options: Mapping[str, Any] | None = None
) -> "pd.DataFrame":
    """Read an observation file as a table: a row for each value not missing, whatever its flags.

    The path may be a glob or a template. The format is detected, unless the reader's `options`
    give a `type`. The table's `attrs` hold the format and the calendar. Times are ISO 8601 text,
    since they may be of any calendar.
    """
    import pandas as pd

    place, options = Location(os.fspath(path), Path()), dict(options or {})
    paths = (place.at(None, GREGORIAN) if place.time_codes else place).matches() or [Path(path)]
    kind = options.pop("type", None) or _detect(paths[0])
    try:
        plugin = registry().find("reader", kind)
    except LookupError as error:
        raise InputError(f"--set: type {error}") from None
    if not issubclass(plugin, FileReader):
        raise InputError(f"--set: type is {kind}, which reads no files.")
    reader, parts = load_section(plugin, {"path": path}, options), []
    with Remarks().listening():  # An assumption is then said once, and not for each variable.
        for file in paths:
            contents = reader.read(file, None)
            for name in contents.variables:
                reports = surveyed(reader, contents, name, file)
                _warn_of_codes(reports, name, file)
                parts.append(pd.DataFrame(_columns(name, reports, contents)))
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    table = table.reindex(columns=list(dict.fromkeys((*_FIRST, *table.columns))))
    table.attrs = {"format": kind, "calendar": contents.calendar.name}
    return table


def _warn_of_codes(reports: Observations, name: str, path: Path) -> None:
    """Warn of undeclared missing-value codes. The table keeps them, whereas a run flags them."""
    unknown, exact = np.full(len(reports), np.nan), replace(reports, error=np.zeros(len(reports)))
    coded = find_codes(exact, ~np.isnan(reports.value), unknown, unknown, Conversion())
    if coded.any():
        example = f"{coded.sum()} value(s) of {name}, such as {reports.value[coded][0]:.7g}"
        warn(
            path, f"{example}, look like marks for a missing value that the file does not declare."
        )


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
    extra = {key: column for key, column in reports.extra.items() if column.ndim == 1}
    return reports.position | extra | named | {"value": reports.value, "error": reports.error}
