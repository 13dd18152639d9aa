"""One large EnVar analysis by the command, at several sizes."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np

import dacycler
from large import watch
from problem import Case
from tools import config_of, table

SHAPES = ((100, 10), (316, 10), (632, 10), (316, 1), (1000, 1))
"""Sides and levels."""


def envar():
    rows = []
    for side, levels in SHAPES:
        case, generator = Case(values=levels, side=side), np.random.default_rng(1)
        members = case.make()[0]
        count = round(levels * side**2 / 10)
        places = generator.uniform(0, side - 1, (count, 2))
        config = config_of(case, members, places, generator.standard_normal(count))
        del members
        static = {"type": "gaussian", "std": 1, "length": 7}
        config["analysis"] |= {"type": "envar", "static": static}
        Path("run.yaml").write_text(json.dumps(config))
        shutil.rmtree("out.zarr", ignore_errors=True)
        seconds, peak = watch([sys.executable, "-m", "dacycler", "run", "run.yaml"])
        archive = dacycler.open("out.zarr")
        found = archive["diagnostics"].isel(time=0)
        assert found.converged
        rows.append(
            {
                "Grid": f"{side} x {side} x {levels}",
                "Observations": f"{count:,}",
                "Iterations": int(found.iterations),
                "Analysis, s": f"{archive.status()['seconds']['analyse']:.1f}",
                "Whole run, s": f"{seconds:.1f}",
                "Peak memory, GB": f"{peak / 1e9:.2f}",
            }
        )
    table("Hybrid EnVar, 40 members", rows)
