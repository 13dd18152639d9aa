"""The whole local analysis, search included, against a NumPy loop and NEDAS."""

import importlib
import json
import sys
import time
from dataclasses import asdict

import numpy as np

import dacycler
from problem import HALF_WIDTH, Case, numpy_loop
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


def third_party():
    """The manual's LETKF, from the package that new-plugin writes, against the built-in one."""
    sys.path.append(str(dacycler.new_plugin("mine", kind="scheme").absolute() / "src"))
    mine, rows = importlib.import_module("mine").Mine(localization={"half_width": HALF_WIDTH}), []
    for name in ("40 members", "100 members"):
        config = config_of(CASES[name], *CASES[name].make())
        seconds, members = np.empty((REPEATS, 2)), [None, None]
        for repeat, n in np.ndindex(seconds.shape):
            times, archive = timed_run(
                config | ({"analysis": mine} if n else {}), overrides=IN_MEMORY
            )
            seconds[repeat, n], members[n] = times["analyse"], archive["analysis/members"].t.values
        ours, theirs = seconds.min(axis=0)
        rows.append(
            {
                "Case": name,
                "Its time over ours": f"{theirs / ours:.2f}",
                "Largest difference": f"{np.abs(members[0] - members[1]).max():.0e}",
            }
        )
    table("A LETKF in another package", rows)
