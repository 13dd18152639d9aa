"""The parts of `make bench` and `make scores` that are about derived quantities."""

import shutil
import time
from functools import partial

import numpy as np
import pyarrow as pa
import xarray as xr
from pyarrow.parquet import write_table

import dacycler
import profiles
from atmosphere import Air, named
from kit import COMMAND, FIRST, START, saved
from large import watch
from tools import REPEATS, each, table

MEMBERS, LEVELS, COUNT = 40, 40, 1_000_000
CASES = {
    "air": ("air_temperature", "dew_point_temperature", "geopotential_height"),
    "sea": ("sea_water_temperature", "sea_water_practical_salinity"),
}


def _air(generator, shape, moving):
    sigma = np.linspace(0.995, 0.1, LEVELS)
    air = Air(*(usual * generator.normal(1, 0.005, shape) for usual in (1e5, 290, 0.008)))
    p, cube = sigma[:, None, None] * air.pressure, ("lev", "lat", "lon")
    terms = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: lev ps: ps"}
    fields = {
        "t": (cube, air.theta(p), named("air_potential_temperature", "K")),
        "q": (cube, air.q(p), named("specific_humidity", "1")),
        "ps": (cube[1:], air.pressure, named("surface_air_pressure", "Pa")),
        "orog": (cube[1:], np.zeros(shape), named("surface_altitude", "m")),
    }
    return fields, ("lev", sigma, terms) if moving else ("lev", 1e5 * sigma, {"units": "Pa"})


def _sea(generator, shape, moving):
    s, cube = -np.linspace(0.005, 0.995, LEVELS), ("lev", "lat", "lon")
    warmth = 20 + 15 * s[:, None, None] + generator.standard_normal(shape)
    terms = {"standard_name": "ocean_sigma_coordinate"}
    terms["formula_terms"] = "sigma: lev eta: zos depth: h"
    fields = {
        "t": (cube, warmth, named("sea_water_conservative_temperature", "degC")),
        "s": (cube, 34 + warmth / 20, named("sea_water_absolute_salinity", "g/kg")),
        "zos": (cube[1:], generator.normal(0, 0.3, shape), {"units": "m"}),
        "h": (cube[1:], np.full(shape, 2000.0), {"units": "m"}),
    }
    depths = "lev", -2000 * s, {"units": "m", "positive": "down"}
    return fields, ("lev", s, terms) if moving else depths


def _write_members(world, moving, step, size=MEMBERS):
    lat, lon = np.arange(-60, 60.1, step), np.arange(0, 360, step)
    places = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon)}
    for n in range(size):
        make = _air if world == "air" else _sea
        fields, levels = make(np.random.default_rng(n), (len(lat), len(lon)), moving)
        if not moving:  # Then nothing is derived, and there is no ground to check.
            fields = {name: field[:2] for name, field in fields.items()}
        member = xr.Dataset(fields, places | {"lev": levels}).astype("f4")
        member.to_netcdf(f"{'moving' if moving else 'fixed'}{n:03}.nc")


def _write_reports(world):
    generator = np.random.default_rng(0)
    level = ("pressure_Pa", 15e3, 9e4) if world == "air" else ("depth_m", 20, 1900)
    ranges = ("lat", -60, 60), ("lon", 0, 360), level, ("value", 1, 2)
    columns = {name: generator.uniform(low, high, COUNT) for name, low, high in ranges}
    write_table(pa.table({"time": np.full(COUNT, np.datetime64(FIRST))} | columns), "obs.parquet")


def _config(world, quantity, size=MEMBERS):
    state = ["t", "q", "ps"] if world == "air" else ["t", "s", "zos"]
    path = f"{'moving' if quantity else 'fixed'}*.nc"
    stream = {"name": "obs", "reader": {"type": "parquet", "path": "obs.parquet"}, "error": 1}
    return {
        "cycle": {"start": START, "interval": "6h", "count": 1},
        "model": {"type": "persistence"},
        "ensemble": {"size": size, "initial": {"type": "file", "path": path, "variables": state}},
        "observations": [stream | ({"quantity": quantity} if quantity else {"variable": "t"})],
        "analysis": {"type": "none"},
        "archive": {"path": "out.zarr", "initial": False},
    }


def _seconds(config):
    shutil.rmtree("out.zarr", ignore_errors=True)
    began = time.perf_counter()
    archive = dacycler.run(config, workers=1)
    whole, steps = time.perf_counter() - began, archive.status()["seconds"]
    assert archive["observations/obs"].background.count() == COUNT
    return whole, steps["forecast"]


def derived():
    """Time a million derived observations on moving levels, in turns with plain ones."""
    rows = []
    for world, quantities in CASES.items():
        _write_reports(world)
        for moving in (False, True):
            _write_members(world, moving, 2.0)
        runs = [[_seconds(_config(world, q)) for q in ("", *quantities)] for _ in range(REPEATS)]
        ratios = np.median([np.divide(run[1:], run[0]) for run in runs], axis=0)
        rows += [
            {"Quantity": quantity, "Whole run": f"{whole:.2f}", "Forecast step": f"{step:.2f}"}
            for quantity, (whole, step) in zip(quantities, ratios, strict=True)
        ]
        whole, step = np.median(runs, axis=0)[0]
        print(f"\nThe plain run in the {world} takes {whole:.1f} s, and its forecast {step:.1f} s.")
    table("Time, as a ratio to a plain variable on fixed levels", rows)


def derived_memory():
    """Measure the memory out of core, as the ensemble grows."""
    _write_reports("air")
    rows = []
    for size in (10, 20, 40):
        row = {"Members": size, "Ensemble, GB": f"{size * 4 * 81 * 241 * 720 / 1e9:.1f}"}
        for quantity in ("", "dew_point_temperature"):
            _write_members("air", bool(quantity), 0.5, size)
            config = _config("air", quantity, size)
            config["compute"] = {"storage": "disk", "workers": 1}
            shutil.rmtree("out.zarr", ignore_errors=True)
            memory = watch([*COMMAND, "run", saved(config)])[1]
            row[f"{quantity or 'Plain'}, GB"] = f"{memory / 1e9:.2f}"
        rows.append(row)
    table("Peak memory with a million observations, out of core", rows)


def twins():
    """Score the twins whose profiles are observed outside the product."""
    rows = []
    for world in profiles.WORLDS:
        for scheme in ("letkf", "envar"):
            shares = each(partial(profiles.twin, world, scheme))
            means = (f"{name} {np.mean([s[name] for s in shares]):.2f}" for name in shares[0])
            rows.append({"World": world, "Scheme": scheme, "Error": ", ".join(means)})
    table("The error after four cycles, as a share of a free run's", rows)
