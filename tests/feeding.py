"""A folder that reports are dropped into, and a clock that passes only when it is slept on."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import dacycler
from dacycler.api import hookimpl
from kit import START, group, letkf, offline, prior

EPOCH = pd.Timestamp(START, tz="UTC").timestamp()


class Clock:
    """`events` are (seconds after the start, function)."""

    def __init__(self, *events, now=0.0):
        self.now, self.events = now, sorted(events, key=lambda event: event[0])

    def time(self):
        while self.events and self.events[0][0] <= self.now:
            self.events.pop(0)[1]()
        return EPOCH + self.now

    def sleep(self, seconds):
        self.now += seconds
        assert self.now < 1e5, "the daemon waits for ever"


class Listener:
    def __init__(self, clock=None):
        self.clock, self.starts, self.alerts = clock, [], []

    @hookimpl
    def dacycler_cycle_started(self, cycle):
        self.starts.append(self.clock and round(self.clock.now))

    @hookimpl
    def dacycler_alert(self, message):
        self.alerts.append(message)


def table(cycle, batch=0, count=5, interval=60, start=START):
    """The text of some reports in a cycle's window."""
    generator = np.random.default_rng([cycle, batch])
    seconds = (cycle - generator.uniform(0, 0.99, count)) * interval
    columns = {
        "time": pd.Timestamp(start) + pd.to_timedelta(seconds.round(3), "s"),
        "station": [f"s{batch}-{n}" for n in range(count)],
        "site": generator.uniform(0, 12, count).round(2),
        "value": generator.normal(1000, 1, count).round(3),
    }
    return pd.DataFrame(columns).to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S.%f")


def write(name, text, mode="w"):
    """A function that does so."""

    def act():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        with open(name, mode) as file:
            file.write(text)

    return act


def minutely(count=4, path="in/*", **options):
    """Cycles of a minute, with a cutoff of 20 s. `options` go to the stream."""
    options["reader"] = {"path": path} | options.get("reader", {})
    config = offline(1000 + prior(site=np.arange(12.0)), None, letkf(3), **options)
    config["cycle"] = {"start": START, "interval": "60s", "count": count, "cutoff": "20s"}
    return config | {"model_error": [{"type": "diagonal", "std": 0.5}], "serve": {"settle": "2s"}}


def assert_as_batch(config, texts, path="out.zarr"):
    """The archive is that of a run on these files, but for its late reports; and it verifies."""
    for name, text in texts.items():
        write(f"batch/{name}", text)()
    changes = {"archive.path": "batch.zarr", "observations.0.reader.path": "batch/*"}
    for name in dacycler.run(config, overrides=changes | {"observers": []}).groups:
        ours, theirs = group(name, path), group(name, "batch.zarr")
        if "obs" in ours.dims:
            ours = ours.isel(obs=ours.qc != ours.qc.flag_meanings.split().index("late"))
        if name != "diagnostics":
            xr.testing.assert_identical(ours, theirs)
    assert dacycler.verify(path)["identical"]
