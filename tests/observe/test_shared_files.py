"""Streams of one file decode it once, and each gets what it would alone."""

import pandas as pd
import pytest

import dacycler
from atmosphere import config_of, sigma_file
from dacycler._reading.shared_files import SharedFiles
from kit import feedback

CASES = {
    "csv": ("", "2000-01-01", "t_K", "td_K"),
    "parquet": ("", "2000-01-01", "t_K", "td_K"),
    "bufr": ("bufr/temp_small.bufr", "2008-12-01", "airTemperature", "dewpointTemperature"),
    "dart": (
        "dart/obs_seq.final.ascii.medium",
        "2019-11-20",
        "ACARS_TEMPERATURE",
        "AIRCRAFT_TEMPERATURE",
    ),
    "ioda": (
        "ioda/gdas.t12z.adpupa_bufr.tm00.nc",
        "2020-10-20",
        "airTemperature",
        "dewpointTemperature",
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_a_file_is_decoded_once(kind, request, monkeypatch):
    name, start, *selects = CASES[kind]
    config = config_of(sigma_file(), {"pressure_hPa": [850, 500], "t_K": 270, "td_K": [260, 250]})
    pd.read_csv("obs.csv").to_parquet("obs.parquet")
    path = str(request.getfixturevalue("shared") / "data" / name) if name else f"obs.{kind}"
    stream = {"reader": {"type": kind, "path": path}, "error": 1}
    stream |= {} if name else {"quantity": "air_temperature"}
    streams = [stream | {"name": f"s{n}", "select": key} for n, key in enumerate(selects)]
    config |= {"cycle": {"start": start, "interval": "30d", "count": 1}, "observations": streams}
    loads, once = [], SharedFiles.once

    def counted(files, path, key, load):
        return once(files, path, key, lambda: (loads.append(key), load())[1])

    monkeypatch.setattr(SharedFiles, "once", counted)
    dacycler.run(config, workers=1)
    assert len(loads) == (3 if kind == "csv" else 1)  # Its first bytes, its header and its rows.
    for alone in streams:
        path = f"{alone['name']}.zarr"
        dacycler.run(config | {"observations": [alone], "archive": {"path": path}}, workers=1)
        together = feedback(alone["name"])
        assert together.value.count() > 0
        pd.testing.assert_frame_equal(together, feedback(alone["name"], path))
