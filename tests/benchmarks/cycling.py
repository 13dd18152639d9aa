"""Many small cycles: against DAPPER, and over a long run."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import dacycler
from dacycler.api import hookimpl
from published import static
from tools import RELEASE, REPEATS, ROOT, in_checkout, peer, table, timed_run

CYCLES = 10_000
SCHEMES = {
    "etkf": {},
    "letkf": {
        "ensemble.size": 10,
        "analysis.type": "letkf",
        "analysis.localization.half_width": 10.92,
        "analysis.inflation.0.factor": 1.04,
    },
    "4dvar": static("4dvar", 0.01, lag=4),
    "ienks": {"ensemble.size": 20, "analysis": {"type": "ienks", "lag": 4, "confidence": 2}},
}


def settings(scheme, count):
    return SCHEMES[scheme] | {
        "cycle.count": count,
        "archive.path": str(Path("out.zarr").absolute()),
    }


def lorenz():
    config, rows = dacycler.init("lorenz96"), []
    for scheme in SCHEMES:
        runs = [
            (
                timed_run(config, overrides=settings(scheme, CYCLES))[0]["all"] / CYCLES,
                peer("dapper", scheme)["seconds"],
            )
            for _ in range(REPEATS)
        ]
        ours, theirs = np.min(runs, axis=0)
        rows.append(
            {
                "Scheme": scheme,
                "dacycler, ms": f"{ours * 1e3:.2f}",
                "DAPPER": f"{theirs / ours:.1f} times that",
            }
        )
    table("A Lorenz-96 cycle", rows)

    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "dacycler", "--help"], check=True, capture_output=True)
    print(f"\n--help: {time.perf_counter() - began:.2f} s")


def seconds_a_cycle(scheme, count=1000):
    """The processor time of a whole run, over its number of cycles."""
    shutil.rmtree("lorenz96", ignore_errors=True)
    config, began = dacycler.init("lorenz96"), time.process_time()
    timed_run(config, overrides=settings(scheme, count))
    return (time.process_time() - began) / count


def against_release():
    rows = []
    with in_checkout(ROOT, "cycling") as ours, in_checkout(RELEASE, "cycling") as theirs:
        for scheme in SCHEMES:
            call = f"seconds_a_cycle({scheme!r})"
            ratios = [ours(call) / theirs(call) for _ in range(16)][1:]  # The first one compiles.
            low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
            rows.append(
                {
                    "Scheme": scheme,
                    "Median": f"{middle:.2f}",
                    "Quartiles": f"{low:.2f} to {high:.2f}",
                }
            )
    table("The time of a Lorenz-96 cycle, over that in release 0.1", rows)


def long_run():
    marks = []

    class Watch:
        @hookimpl
        def dacycler_cycles_committed(self, commit):
            marks.append(
                (commit.cycles[-1], time.perf_counter(), psutil.Process().memory_info().rss)
            )

    config = dacycler.init("lorenz96")
    timed_run(config, overrides=settings("letkf", 20_000), observers=[Watch()])
    cycles, clock, memory = np.transpose(marks)
    first, last = np.diff(np.interp([[1, 5000], [15_000, 20_000]], cycles, clock)).ravel()
    ratios = {
        "Time": last / first,
        "Memory": memory[cycles > 15_000].max() / memory[cycles <= 5000].max(),
    }
    table(
        "The last 5,000 of 20,000 cycles against the first",
        [{k: f"{v:.2f}" for k, v in ratios.items()}],
    )
