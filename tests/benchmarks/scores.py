"""`make scores`: the two whole cases beside the checkout, each under several seeds."""

import contextlib
import tempfile
import time
from pathlib import Path

import dacycler
from dense import withheld_errors
from kit import feedback
from tools import HERE, table

CASES = HERE.parents[2] / "shared" / "cases"
SEEDS = range(1, 6)


def run(case, seed):
    path = str(Path(f"{case}-{seed}.zarr").absolute())
    return dacycler.run(CASES / f"{case}.yaml", overrides={"seed": seed, "archive.path": path})


def pressure(seed):
    began = time.perf_counter()
    archive = run("pressure-1995", seed)
    seconds = time.perf_counter() - began
    ours, weighted = withheld_errors(feedback("surface", archive.path))
    return {
        "Seed": seed,
        "LETKF, hPa": f"{ours:.2f}",
        "Inverse distance, hPa": f"{weighted:.2f}",
        "Lower by": f"{1 - ours / weighted:.0%}",
        "Run, s": f"{seconds:.1f}",
    }


def lorenz(seed):
    scores = run("lorenz96-letkf", seed).status(skip=400)["variables"]["x"]
    return {"Seed": seed} | {
        key: f"{scores[key]:.3f}" for key in ("analysis_rmse", "analysis_spread")
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table("Lorenz-96", [lorenz(seed) for seed in SEEDS])
        table("Pressure at withheld stations", [pressure(seed) for seed in SEEDS])
