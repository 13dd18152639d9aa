"""Ensembles larger than memory, analysed by the command on two workers."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from scipy.ndimage import gaussian_filter

import dacycler
from problem import numpy_loop
from tools import offline_config, table

MEMBERS, LEVELS = 100, 100


def write_prior(side):
    """A file for each member: smooth at the top, and less like the top at each level down."""
    for member in range(MEMBERS):
        generator = np.random.default_rng(member)
        top = gaussian_filter(generator.standard_normal((side, side), "f4"), 5, mode="wrap")
        field = generator.standard_normal((LEVELS, side, side), "f4")
        field *= np.linspace(0, 0.5, LEVELS, dtype="f4")[:, None, None]
        field += 10 + top / top.std()
        xr.Dataset({"t": (("level", "y", "x"), field)}).to_netcdf(f"member{member}.nc")


def watch(arguments):
    """Run a command. Return its seconds, and the peak of all its processes' resident memory."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(arguments, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(True))))
        time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - began, peak


def difference(places, value):
    """From the NumPy loop, in some columns of a corner, read through plain xarray."""
    corner = {"y": slice(48), "x": slice(48)}
    prior = np.array(
        [xr.open_dataset(f"member{n}.nc").t.isel(corner) for n in range(MEMBERS)], float
    )
    near, columns = (places < 48).all(axis=1), [(3, x) for x in range(25)]
    expected = numpy_loop(prior, places[near], value[near], 1, columns)
    found = dacycler.open("out.zarr")["analysis/members"].t[0, :, :, 3, :25].to_numpy()
    return np.abs(np.moveaxis(found, -1, 0) - expected).max()


def measure(side, count, clusters):
    size = 4 * MEMBERS * LEVELS * side**2
    if shutil.disk_usage(".").free < 2.15 * size:
        print(f"\nSkipped: {2.15 * size / 1e9:.0f} GB of free disk are needed.")
        return
    write_prior(side)
    generator = np.random.default_rng(0)
    places = np.column_stack(np.divmod(generator.choice(side**2, count, replace=False), side))
    value = 10 + generator.standard_normal(count)
    Path("run.yaml").write_text(json.dumps(offline_config(MEMBERS, "member*.nc", places, value, 1)))
    rows = []
    for name, cluster in clusters.items():
        shutil.rmtree("out.zarr", ignore_errors=True)
        command = f"-m dacycler run run.yaml --workers 2 --set compute.cluster={cluster}"
        seconds, peak = watch([sys.executable, *command.split()])
        steps = dacycler.open("out.zarr").status()["seconds"]
        rows.append(
            {
                "Workers": name,
                "Whole run, s": f"{seconds:.0f}",
                "Forecast, s": f"{steps['forecast']:.0f}",
                "Analysis, s": f"{steps['analyse']:.0f}",
                "Peak memory, GB": f"{peak / 1e9:.2f}",
                "Largest difference": f"{difference(places, value):.0e}",
            }
        )
    table(f"{size / 1e9:.0f} GB: {LEVELS * side**2:.1e} unknowns, {count:,} observations", rows)


def eight_gigabytes():
    measure(448, 100_000, {"2 threads": "null", "2 processes": "local"})


def topaz():
    measure(895, 400_000, {"2 threads": "null"})
