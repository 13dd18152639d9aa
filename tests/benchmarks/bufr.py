"""How fast BUFR is read, against pdbufr and against the number of messages."""

import time
from pathlib import Path

from dacycler_plugins.readers.bufr import Bufr
from kit import read_all
from tools import REPEATS, SHARED, table

COLUMNS = (
    *("aircraftFlightNumber", "data_datetime", "latitude", "longitude"),
    *("pressure", "height", "airTemperature"),
)


def _ours(path):
    levels = {"values": [1000, 100], "units": "hPa"}
    return len(read_all(Bufr(path=path), "airTemperature", levels))


def _theirs(path):
    import pdbufr

    found = pdbufr.read_bufr(path, columns=COLUMNS, required_columns=["airTemperature"])
    return found.airTemperature.count()


def _seconds(function, path):
    """The processor's time for one reading, and the number of temperatures that it gives."""
    began = time.process_time()
    count = function(path)
    return time.process_time() - began, count


def bufr():
    """The temperatures of 6,698 aircraft messages, with their times, places, levels and names."""
    once, tenfold = SHARED / "data/bufr/perf_aircraft.bufr", Path("tenfold.bufr").absolute()
    tenfold.write_bytes(once.read_bytes() * 10)
    cases = {
        "dacycler": (_ours, once),
        "pdbufr": (_theirs, once),
        "dacycler, ten times the messages": (_ours, tenfold),
    }
    rounds = [[_seconds(*case) for case in cases.values()] for _ in range(REPEATS)]
    best = [min(results) for results in zip(*rounds, strict=True)]
    rows = [
        {"Reader": name, "Temperatures": f"{count:,}", "CPU, s": f"{seconds:.2f}"}
        | {"Ratio to the first": f"{seconds / best[0][0]:.2f}"}
        for name, (seconds, count) in zip(cases, best, strict=True)
    ]
    table("Reading perf_aircraft.bufr", rows)
