"""Scores of the diagnostics, and the report in a browser. Its screenshots go to .bench/."""

import os
import time
from functools import partial

import numpy as np
import xarray as xr

import dacycler
from browser import assert_it_works, browser
from kit import START, command, covariance, group, letkf, stream
from misjudged import iterated, observed, sensitivity
from published import run_example
from tools import ROOT, SHARED, each, table


def _iterations(error, seed):
    runs = iterated(*observed(1000, seed), error)
    steps = " → ".join(
        f"{value:.3f}" for value in (error, *(run.observation_error.item() for run in runs))
    )
    return {"Seed": seed, "Error": steps, "Verdicts": ", ".join(run.verdict for run in runs)}


def _impacts(seed):
    archive = sensitivity(*observed(1000, seed), np.random.default_rng(seed))
    series = group("diagnostics", archive.path).isel(time=slice(166, None), lead=0, variable=0)
    total, impacts = series.impact.sum("stream"), dacycler.diagnose(archive).impact.values.ravel()
    return {
        "Seed": seed,
        "Correlation": f"{np.corrcoef(total, series.error_change)[0, 1]:.3f}",
        "Sum": f"{total.mean():.4f}",
        "Measured": f"{series.error_change.mean():.4f}",
        "Good, good, corrupted": ", ".join(f"{impact:+.4f}" for impact in impacts),
    }


def _verdict(example):
    path = dacycler.run(dacycler.init(example), workers=1).path
    found = dacycler.diagnose(path)
    return {
        "Example": example,
        "Verdict": found.verdict,
        "Why": " ".join(warning[:90] for warning in found.warnings),
    }


def diagnostics():
    for error in (2, 0.5):
        table("The Desroziers estimate, iterated", each(partial(_iterations, error)))
    table("EFSO", each(_impacts))


def verdicts():
    table("The examples", each(_verdict, dacycler.examples()))


def _unstructured():
    with xr.open_dataset(SHARED / "data/grids/camse_unstructured_grid.nc") as file:
        file[["T850", "lat", "lon"]].squeeze(drop=True).to_netcdf("mean.nc")
    initial = {
        "type": "perturbed",
        "mean": "mean.nc",
        "covariance": covariance("gaussian", std=2, length="1500 km"),
    }
    return dacycler.run(
        {
            "cycle": {"start": START, "interval": "6h", "count": 6},
            "model": {"type": "persistence"},
            "model_error": covariance("gaussian", length="1500 km"),
            "ensemble": {"size": 20, "initial": initial},
            "observations": [stream({"type": "synthetic", "count": 400}, "T850", "sondes")],
            "analysis": letkf("1500 km"),
            "archive": {"path": "unstructured.zarr"},
        }
    )


def _page(name):
    changes = {"archive.path": os.path.abspath("pressure-1995.zarr")}
    archive = {
        "demo": dacycler.demo,
        "pressure": partial(dacycler.run, SHARED / "cases/pressure-1995.yaml", overrides=changes),
        "unstructured": _unstructured,
        "10,000 cycles": partial(run_example, "letkf", {"cycle.count": 10_000}),
    }[name]()
    began = time.perf_counter()
    assert not command("report", getattr(archive, "path", archive), "-o", "page.html").returncode
    seconds = time.perf_counter() - began
    with browser() as page:
        assert_it_works(page, "page.html")
        page.screenshot(ROOT / f".bench/{name}.png")
        if name == "demo":
            page.screenshot(ROOT / "docs/demo.png", ".panels")
    return {
        "Run": name,
        "Seconds": f"{seconds:.1f}",
        "MB": f"{os.path.getsize('page.html') / 1e6:.2f}",
    }


def pages():
    """It also makes the README's picture."""
    (ROOT / ".bench").mkdir(exist_ok=True)
    names = "demo", "pressure", "unstructured", "10,000 cycles"
    table(
        "Reports, with no request or error in Chromium", [each(_page, [name])[0] for name in names]
    )
