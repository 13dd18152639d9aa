"""The whole local analysis, search included, against a NumPy loop and NEDAS."""

import json
import time
from dataclasses import asdict

import numpy as np

from problem import Case, numpy_loop
from tools import REPEATS, config_of, peer, table, timed_run

CASES = {
    "40 members": Case(),
    "40 members, uncorrelated prior": Case(length=0),
    "100 members": Case(members=100),
    "error 0.05": Case(error=0.05),
    "error 0.05, 100 members": Case(error=0.05, members=100, side=128),
    "200 values a column": Case(values=200, side=96),
}
IN_MEMORY = {"compute.storage": "memory"}


def analysis():
    rows = []
    for name, case in CASES.items():
        inputs, columns = case.make(), case.sample()
        config = config_of(case, *inputs)
        ours = loop = np.inf
        for _ in range(REPEATS):
            seconds, archive = timed_run(config, overrides=IN_MEMORY)
            ours = min(ours, seconds["analyse"] / case.side**2)
            began = time.perf_counter()
            expected = numpy_loop(*inputs, case.error, columns)
            loop = min(loop, (time.perf_counter() - began) / len(columns))
        found = archive["analysis/members"].t[0].to_numpy()[:, :, *np.transpose(columns)]
        nedas = peer("nedas", json.dumps(asdict(case)))
        assert nedas["difference"] < 1e-6, "NEDAS was given another problem"
        rows.append(
            {
                "Case": name,
                "dacycler, µs": f"{ours * 1e6:.0f}",
                "NumPy loop": f"{loop / ours:.1f} times that",
                "NEDAS": f"{nedas['seconds'] / ours:.1f} times",
                "Largest difference": f"{np.abs(np.moveaxis(found, -1, 0) - expected).max():.0e}",
            }
        )
    table("Local analysis, a column, on one core", rows)


def workers():
    rows = []
    for name in ("40 members", "100 members"):
        config = config_of(CASES[name], *CASES[name].make())
        runs = [
            [timed_run(config, count, overrides=IN_MEMORY)[0]["analyse"] for count in (1, 2)]
            for _ in range(REPEATS)
        ]
        one, two = np.min(runs, axis=0)
        rows.append(
            {"Case": name, "One worker, s": f"{one:.2f}", "Gain from two": f"{one / two:.2f}"}
        )
    table("Two workers", rows)


def growth():
    seconds = []
    for case in (Case(side=128), Case(side=405)):
        config = config_of(case, *case.make())
        runs = [timed_run(config)[0] for _ in range(REPEATS)]
        seconds.append({step: min(run[step] for run in runs) for step in ("analyse", "all")})
    ratios = {
        label: f"{seconds[1][step] / seconds[0][step]:.1f} times"
        for label, step in (("Analysis", "analyse"), ("Whole run", "all"))
    }
    table("Ten times the columns and observations", [ratios])
