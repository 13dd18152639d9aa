"""Configs, inputs and comparisons that many tests share. Paths are in the working folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import dacycler
import dense
from dacycler._core.schedule import Schedule
from dacycler.api import GridOptions, Random, Request, VariableOptions, Window

START, FIRST = "2000-01-01T00:00:00", "2000-01-01T06:00:00"
COMMAND = [sys.executable, "-m", "dacycler"]


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )


def saved(config, name="run.yaml"):
    Path(name).write_text(json.dumps(config, indent=1))
    return name


def covariance(kind="diagonal", **options):
    return [{"type": kind, "std": 1.0} | options]


def stream(reader, variable="x", name="obs", **options):
    return {"name": name, "reader": reader, "variable": variable, "error": 1.0} | options


def twin(count=10, path="out.zarr", **sections):
    """A small Lorenz-96 twin experiment."""
    return {
        "seed": 1,
        "cycle": {"start": START, "interval": "6h", "count": count},
        "model": {"type": "lorenz96", "size": 12},
        "ensemble": {
            "size": 8,
            "initial": {"type": "perturbed", "mean": "truth", "covariance": covariance()},
        },
        "observations": [stream({"type": "synthetic"})],
        "analysis": {
            "type": "letkf",
            "localization": {"half_width": 3},
            "inflation": [{"type": "multiplicative", "factor": 1.05}],
            "rotate": True,
        },
        "archive": {"path": path},
    } | sections


def prior(size=6, seed=0, name="x", **coordinates):
    """Random members on the given coordinates."""
    shape = (size, *map(len, coordinates.values()))
    values = np.random.default_rng(seed).standard_normal(shape)
    return xr.Dataset({name: (("member", *coordinates), values)}, coordinates)


def offline(members, reports=None, analysis=None, path="out.zarr", **options):
    """The config of one analysis of these members. `options` go to the stream."""
    members.to_netcdf("prior.nc")
    if reports is not None:
        pd.DataFrame({"time": FIRST} | dict(reports)).to_csv("obs.csv", index=False)
    reader = {"type": "csv", "path": "obs.csv"} | options.pop("reader", {})
    return {
        "cycle": {"start": START, "interval": "6h", "count": 1},
        "model": {"type": "persistence"},
        "ensemble": {
            "size": members.sizes["member"],
            "initial": {"type": "file", "path": "prior.nc"},
        },
        "observations": [stream(reader, **options)],
        "analysis": analysis or {"type": "etkf"},
        "archive": {"path": path},
    }


def read_all(reader, select=None, levels=None, needs_error=False, extras=()):
    """All that a reader gives a stream on the sphere."""
    grid = GridOptions(type="latlon", lat=(0, 60), lon=(0, 10), step=5, levels=levels)
    variable = grid.build({"t": VariableOptions()}).variables["t"]
    request = Request(variable, variable.coordinates, select, needs_error, Random("0"), extras)
    return reader.open(request).read(Window(1, 0, -(2**62), 2**62, Schedule(0, 1)))


def ring_case(size, count, error, sites=12, seed=1):
    """Members on a ring, observations at random places on it, and their operator."""
    generator = np.random.default_rng(seed)
    reports = {
        "site": generator.uniform(0, sites, count),
        "value": generator.standard_normal(count),
        "error": error * generator.uniform(0.5, 2, count),
    }
    return prior(size, site=np.arange(sites)), reports, dense.ring_operator(reports["site"], sites)


def letkf(half_width, **options):
    return {"type": "letkf", "localization": {"half_width": half_width} | options}


def group(name, path="out.zarr"):
    """A group as plain xarray reads it."""
    return xr.open_zarr(path, group=name, chunks=None).load()


def last_members(variable="x", path="out.zarr"):
    return group("analysis/members", path)[variable].isel(time=-1).to_numpy()


def feedback(name="obs", path="out.zarr"):
    """A stream's observations as a table, with each flag spelt out."""
    dataset = group(f"observations/{name}", path)
    meanings = np.array(dataset.qc.attrs["flag_meanings"].split())
    columns = {
        key: np.array(array.to_numpy().tolist()) if key == "station" else array.to_numpy()
        for key, array in dataset.items()
    }
    return pd.DataFrame(columns | {"flag": meanings[dataset.qc.to_numpy()]})


def assert_close(ours, theirs, tolerance=1e-10):
    assert np.shape(ours) == np.shape(theirs)
    assert np.abs(ours - theirs).max() < tolerance


def assert_same_archives(one, other):
    """Bit for bit, timings apart."""
    names = dacycler.open(one).groups
    assert names == dacycler.open(other).groups
    for name in names:
        if _chunks(one, name) == _chunks(other, name) != {}:  # Which is quicker to see.
            continue
        ours, theirs = (group(name, p).drop_vars("seconds", errors="ignore") for p in (one, other))
        xr.testing.assert_identical(ours, theirs)


def _chunks(archive, name):
    files = (path for path in Path(archive, name).glob("*/*") if path.parent.name != "seconds")
    return {(path.parent.name, path.name): path.read_bytes() for path in files}


def installed(*packages):
    """The environment of a process that sees these packages, which pip puts in `site`."""
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", "site"]
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install"]
    subprocess.run([*pip, *options, *packages], check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": str(Path("site").absolute())}
