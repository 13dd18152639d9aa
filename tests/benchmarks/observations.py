"""The parts of `make scores` and `make bench` that are about observations."""

from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow.csv import WriteOptions, write_csv

import flawed
import real
from kit import COMMAND, covariance, saved, stream
from large import watch
from tools import SEEDS, each, table


def _by_seed(title, function, labels, form=".3f"):
    rows = [
        {"Seed": seed}
        | {k: format(v, form) for k, v in zip(labels, np.ravel(figures), strict=True)}
        for seed, figures in zip(SEEDS, each(function), strict=True)
    ]
    table(title, rows)


def winds():
    labels = [f"{name}, {state}" for name in "uv" for state in ("ECMWF", "analysis")]
    _by_seed("QuikSCAT winds, m/s", real.medwind, labels)


def temperatures():
    labels = "dacycler", "Inverse distance", "With the height correction"
    _by_seed("Global temperatures, K", real.temperatures, labels)


def ostia():
    _by_seed("OSTIA, K", real.ostia, ("The first month", "Background", "Analysis"))


def flaws():
    _by_seed("A bias of 2 + 0.1 (site - 20)", flawed.biased, ("Constant", "Slope"))
    for sizes in ((5, 15), (3, 5)):
        case = partial(flawed.gross, sizes=sizes)
        _by_seed(f"Gross errors of {sizes}", case, ("Caught", "Good ones lost"), ".2%")


def _write_reports(count):
    generator = np.random.default_rng(0)
    lat = np.degrees(np.arcsin(generator.uniform(-1, 1, count)))
    seconds = np.datetime64("2000-01-01T00:00:01") + generator.integers(0, 21600, count)
    columns = {"time": seconds.astype(str), "lat": lat.round(4)}
    columns["lon"] = generator.uniform(-180, 180, count).round(4)
    columns["t_degC"] = (15 + generator.standard_normal(count)).round(3)
    write_csv(pa.table(columns), "obs.csv", WriteOptions(quoting_style="none"))


def millions():
    """One window of scattered reports, from the file to the archive."""
    early = [{"type": "range", "min": 12, "max": 18}, {"type": "duplicates"}]
    boxes, check = {"type": "superob", "size": "100 km"}, {"type": "background"}
    rows = []
    for count, order in ((500_000, 1), (5_000_000, 1), (10_000_000, 1), (5_000_000, -1)):
        _write_reports(count)
        filters = [*early, *[boxes, check][::order]]
        grid = {"type": "latlon", "lat": [-90, 90], "lon": [0, 359], "step": 1}
        initial = {"type": "perturbed", "mean": 288, "covariance": covariance()}
        config = {
            "cycle": {"start": "2000-01-01", "interval": "6h", "count": 1},
            "model": {"type": "persistence", "grid": grid, "variables": {"t": {"units": "K"}}},
            "ensemble": {"size": 40, "initial": initial},
            "observations": [stream({"type": "csv", "path": "obs.csv"}, "t", filters=filters)],
            "analysis": {"type": "none"},
            "archive": {"path": f"{len(rows)}.zarr"},
        }
        seconds, memory = watch([*COMMAND, "run", saved(config)])
        label = "after" if order > 0 else "before"
        row = {"Reports": f"{count:,}", "Background check": f"{label} superobbing"}
        rows.append(row | {"Whole run, s": f"{seconds:.1f}", "Memory, GB": f"{memory / 1e9:.2f}"})
    table("Reading, screening, superobbing and interpolating to 40 members", rows)
