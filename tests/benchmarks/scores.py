"""`make scores`: the accuracy of whole runs. Name some of the parts to run only those."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import dacycler
from beyond import angle, composed, particles, pm10, unstable
from dense import withheld_errors
from derived import twins
from health import diagnostics, pages, verdicts
from kit import feedback, group
from models import eddies, veros
from observations import flaws, ostia, temperatures, winds
from published import PRESSURE_SCHEMES, ROWS, errors, run_example, score
from tools import HERE, SHARED, each, table
from variational import hybrids, weights, window

FACTORS = (1.01, 1.02, 1.03, 1.04, 1.06, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4)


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


def unsteady():
    """The experiments in which a filter now and then loses the truth, with more seeds."""
    rows = []
    for row in (row for row in ROWS if row.example == "lorenz63" or "1.013" in row.label):
        found = np.ravel(each(partial(score, row, cycles=2000), range(1, 31)))
        figures = {"Mean": found.mean(), "Median": np.median(found), "Worst": found.max()}
        rows.append({"Experiment": row.label} | {k: f"{v:.3f}" for k, v in figures.items()})
    table("Thirty seeds", rows)


def _spin_up(changes, seed):
    cold = {"seed": seed, "cycle.count": 100, "ensemble.initial": {"type": "climatology"}}
    found = errors(run_example("letkf", cold | changes), "analysis/mean")
    return [found[:20].mean(), found[20:50].mean(), found[50:].mean()]


def cold_start():
    rows = []
    for name, options in {"letkf": None, "Running in place": {}}.items():
        found = each(partial(_spin_up, {"analysis.running_in_place": options}), range(1, 21))
        means = zip(("Cycles 1-20", "21-50", "51-100"), np.mean(found, axis=0), strict=True)
        rows.append({"Scheme": name} | {cycles: f"{mean:.2f}" for cycles, mean in means})
    table("A cold start", rows)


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


def _case(config, seed, **changes):
    changes |= {"seed": seed, "archive.path": str(Path("out.zarr").absolute())}
    archive = dacycler.run(config, overrides=changes, workers=1)
    reports = feedback("surface")
    ours, weighted = withheld_errors(reports)
    misses = (reports.analysis - reports.value)[(reports.flag == "withheld") & (reports.cycle > 4)]
    return {
        "Seed": seed,
        "dacycler, hPa": f"{ours:.3f}",
        "Inverse distance, hPa": f"{weighted:.3f}",
        "Lower by": f"{1 - ours / weighted:.0%}",
        "Largest miss, hPa": f"{misses.abs().max():.1f}",
        "Failed the background check": (reports.flag == "background_check").sum(),
        "Warnings": len(archive.warnings),
    }


def pressure():
    case = partial(_case, SHARED / "cases/pressure-1995.yaml")
    table("North America, one day, letkf", each(case, range(1, 6)))
    for name, analysis in PRESSURE_SCHEMES.items():
        table(name, each(partial(case, analysis=analysis), range(1, 6)))


def ireland():
    table("Ireland, one year", each(partial(_case, HERE / "ireland-2017.yaml"), range(1, 6)))


if __name__ == "__main__":
    functions = published, unsteady, cold_start, adaptive, parameter
    functions += hybrids, weights, window, pressure, ireland
    functions += winds, temperatures, ostia, flaws, eddies, veros, twins
    functions += particles, pm10, unstable, angle, composed, diagnostics, verdicts, pages
    parts = {function.__name__: function for function in functions}
    for argument in sys.argv[1:] or parts:
        name, *words = argument.split(":")
        parts[name](*words)
