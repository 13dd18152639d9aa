"""`make scores`: the accuracy of whole runs. Name some of the parts to run only those."""

import contextlib
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import dacycler
from dense import withheld_errors
from kit import feedback, group
from published import ROWS, errors, run_example, score
from tools import HERE, table

SHARED = HERE.parents[2] / "shared"
SEEDS = (1, 2, 3)
FACTORS = (1.01, 1.02, 1.03, 1.04, 1.06, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4)


def apart(function, *arguments):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return function(*arguments)


def each(function, seeds=SEEDS):
    """A function's results for each seed, in processes and folders of their own."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(apart, function), seeds))


def published(words=""):
    rows = []
    for row in (row for row in ROWS if words in row.label):
        found = np.array(each(partial(score, row, cycles=2000))).T
        labels, scores = (row.label, "… smoothed"), (row.analysis, row.smoothed)
        for label, theirs, ours in zip(labels, scores, found, strict=False):
            rows.append(
                {
                    "Experiment": label,
                    "DAPPER": f"{theirs:.3f}",
                    "dacycler": f"{ours.mean():.3f}",
                    "Range": f"{ours.min():.3f}-{ours.max():.3f}",
                    "Difference": f"{ours.mean() / theirs - 1:+.1%}",
                }
            )
    table("Published scores", rows)


def _error_and_spread(example, changes, seed):
    status = dacycler.open(run_example(example, changes | {"seed": seed})).status(400)
    return [status["variables"]["x"][f"analysis_{key}"] for key in ("rmse", "spread")]


def _adaptive_example(forcing, inflation):
    changes = {"model.forcing": forcing, "analysis.inflation": [inflation]}
    return np.mean(each(partial(_error_and_spread, "adaptive", changes)), axis=0)


def adaptive():
    rows = []
    for forcing in (8, 7):
        fixed = {
            factor: _adaptive_example(forcing, {"type": "multiplicative", "factor": factor})[0]
            for factor in FACTORS
        }
        best = min(fixed, key=fixed.get)
        error, spread = _adaptive_example(forcing, {"type": "adaptive"})
        rows.append(
            {
                "Forcing": forcing,
                "Best fixed factor": best,
                "Its error": f"{fixed[best]:.3f}",
                "Adaptive": f"{error:.3f}",
                "Difference": f"{error / fixed[best] - 1:+.1%}",
                "Spread over error": f"{spread / error:.2f}",
            }
        )
    table("Adaptive inflation", rows)


def _forcing(seed):
    path = run_example("parameter", {"seed": seed})
    forcing = group("analysis/mean", path).forcing[400:]
    return {
        "Seed": seed,
        "Mean forcing": f"{forcing.mean():.3f}",
        "Its RMS error": f"{np.sqrt(((forcing - 8) ** 2).mean()):.3f}",
        "Error of x": f"{errors(path, 'analysis/mean')[400:].mean():.3f}",
    }


def parameter():
    table("Estimating a forcing of 8 from 7", each(_forcing))


def _withheld(config, changes, seed):
    archive = dacycler.run(config, overrides=changes | {"seed": seed}, workers=1)
    ours, weighted = withheld_errors(feedback("surface", archive.path))
    return {
        "Seed": seed,
        "dacycler, hPa": f"{ours:.3f}",
        "Inverse distance, hPa": f"{weighted:.3f}",
        "Lower by": f"{1 - ours / weighted:.0%}",
        "Warnings": len(archive.warnings),
    }


def _case(config, seed):
    with tempfile.TemporaryDirectory() as folder:
        return _withheld(config, {"archive.path": f"{folder}/out.zarr"}, seed)


def pressure():
    rows = each(partial(_case, SHARED / "cases/pressure-1995.yaml"), range(1, 6))
    table("North America, one day", rows)


def ireland():
    table("Ireland, one year", each(partial(_case, HERE / "ireland-2017.yaml"), range(1, 6)))


if __name__ == "__main__":
    parts = {f.__name__: f for f in (published, adaptive, parameter, pressure, ireland)}
    for argument in sys.argv[1:] or parts:
        name, *words = argument.split(":")
        parts[name](*words)
