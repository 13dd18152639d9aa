"""The feedback as a JEDI IODA file, with the current names."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._export.feedback import Feedback
from dacycler._options.values import SECOND

_QC = {
    "assimilated": 0, "withheld": 1, "monitored": 1, "no_value": 10, "no_error": 10,
    "out_of_range": 12, "no_position": 13, "off_grid": 13, "masked": 13, "blocked": 14,
    "no_equivalent": 15, "thinned": 16, "superobbed": 16, "duplicate": 16,
    "background_check": 19, "buddy_check": 22,
}  # fmt: skip
_METADATA = {
    "lat": ("latitude", "degrees_north"),
    "lon": ("longitude", "degrees_east"),
    "pressure_Pa": ("pressure", "Pa"),
    "height_m": ("height", "m"),
    "depth_m": ("depthBelowWaterSurface", "m"),
    "level": ("level", None),
    "elevation": ("stationElevation", "m"),
    "channel": ("sensorChannelNumber", None),
}


def write_ioda(streams: Sequence[Feedback], target: Path) -> None:
    """Write an IODA file. Each stream is a variable, missing at the other streams' locations."""
    import netCDF4

    streams = [stream.placed(("lat", "lon"), "IODA") for stream in streams]
    count, first = sum(map(len, streams)), 0
    with netCDF4.Dataset(target, "w") as file:
        file.setncatts({"_ioda_layout": "ObsGroup", "_ioda_layout_version": np.int32(0)})
        file.createDimension("Location", count)
        file.createVariable("Location", "i4", ("Location",))[:] = np.arange(count)
        for stream in streams:
            for group, name, values, units in _variables(stream):
                held, kind = file.createGroup(group), values.dtype.str[1:]
                if name not in held.variables:
                    fill = netCDF4.default_fillvals.get(kind)
                    variable = held.createVariable(
                        name, kind if fill else str, ("Location",), fill_value=fill
                    )
                    variable.setncatts({"units": units} if units else {})
                if len(values):
                    values = np.ma.masked_invalid(values) if kind[0] == "f" else values
                    held[name][first : first + len(values)] = values
            first += len(stream)


def _variables(stream: Feedback) -> Iterator[tuple[str, str, NDArray[Any], str | None]]:
    """Yield the group, name, values and units of each IODA variable of a stream."""
    columns = dict(stream.columns) | stream.verticals()
    yield "MetaData", "dateTime", columns["time"] // SECOND, "seconds since 1970-01-01T00:00:00Z"
    yield "MetaData", "stationIdentification", columns["station"], None
    for key, (name, units) in _METADATA.items():
        if key in columns and (key != "level" or (stream.vertical() or "?")[0] == key):
            yield "MetaData", name, columns[key].astype("f4"), units
    name, value = re.sub(r"\s", "_", stream.name), columns["value"]
    measured = {
        "ObsValue": value,
        "ObsError": columns.get("original_error", columns["error"]),
        "EffectiveError0": columns["error"],
        "hofx0": columns["background"],
        "hofx1": columns["analysis"],
        "ombg": value - columns["background"],
        "oman": value - columns["analysis"],
    } | ({"ObsBias0": columns["bias"]} if "bias" in columns else {})
    for group, values in measured.items():
        yield group, name, values.clip(-1e30, 1e30).astype("f4"), stream.attrs["value"].get("units")
    yield "EffectiveQC0", name, stream.coded(_QC, 11).astype("i4"), None
