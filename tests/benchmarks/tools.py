"""What the benchmarks share. Each runs in an empty working folder."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

import dacycler
from problem import HALF_WIDTH

HERE = Path(__file__).absolute().parent
ROOT = HERE.parents[1]
PEERS = ROOT / ".bench"
RELEASE = PEERS / "release"
SHARED = HERE.parents[2] / "shared"
REPEATS = 3
SEEDS = (1, 2, 3)


def table(title, rows):
    """Print rows, each a dict with the same keys, as Markdown."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(
        f"\n{title}\n",
        *(f"| {' | '.join(map(str, line))} |" for line in lines),
        sep="\n",
        flush=True,
    )


def apart(function, *arguments):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return function(*arguments)


def each(function, seeds=SEEDS):
    """A function's results for each seed, in processes and folders of their own."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(apart, function), seeds))


def peer(name, argument):
    """What a peer's script measures, in the environment that `make bench` made for it."""
    arguments = [PEERS / name / "bin/python", HERE / f"peer_{name}.py", argument]
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "MPLBACKEND": "agg",
        "HOME": os.getcwd(),
    }
    output = subprocess.check_output(
        arguments, text=True, env=environment, stdin=subprocess.DEVNULL
    )
    return json.loads(output.splitlines()[-1])


@contextlib.contextmanager
def in_checkout(root, module):
    """A function that evaluates calls of a module's functions, with dacycler from a checkout.

    They share one process, so that two checkouts can take quick turns on a machine whose speed
    wanders.
    """
    folders = root / "cycler", root / "plugins", HERE, root / "tests"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    code = f"import sys, {module}\nfor call in sys.stdin: print(eval(call, vars({module})))"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [sys.executable, "-uc", code], env=environment, cwd=folder, **pipes
        ) as child,
    ):

        def evaluate(call):
            print(call, file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield evaluate


def offline_config(size, prior, places, value, error):
    """The config of one local analysis of a file, with observations of its top level."""
    reports = {
        "time": "2000-01-01T06:00",
        "y": places[:, 0],
        "x": places[:, 1],
        "level": 0,
        "value": value,
    }
    pd.DataFrame(reports).to_csv("obs.csv", index=False)
    reader = {"type": "csv", "path": "obs.csv"}
    return {
        "cycle": {"start": "2000-01-01", "interval": "6h", "count": 1},
        "model": {"type": "persistence"},
        "ensemble": {"size": size, "initial": {"type": "file", "path": prior}},
        "observations": [{"name": "obs", "reader": reader, "variable": "t", "error": error}],
        "analysis": {"type": "letkf", "localization": {"half_width": HALF_WIDTH}},
        "archive": {"path": "out.zarr", "initial": False},
    }


def config_of(case, members, places, value):
    xr.Dataset({"t": (("member", "level", "y", "x"), members)}).to_netcdf("prior.nc")
    return offline_config(case.members, "prior.nc", places, value, case.error)


def timed_run(config, workers=1, **options):
    """A fresh run's seconds by step and in all, and its archive."""
    shutil.rmtree("out.zarr", ignore_errors=True)
    began = time.perf_counter()
    archive = dacycler.run(config, workers=workers, **options)
    return {"all": time.perf_counter() - began} | archive.status()["seconds"], archive
