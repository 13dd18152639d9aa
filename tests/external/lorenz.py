"""Lorenz-96 as a program: INPUT OUTPUT SECONDS MEMBER [FORCING]. It misbehaves when told to.

A file `fault-MEMBER` in the folder $FAULTS holds a word for each of that member's next runs.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import netCDF4
import numpy as np

source, target, seconds, member, *forcing = sys.argv[1:]
fault = ""
if folder := os.environ.get("FAULTS"):
    with open(Path(folder, "runs"), "a") as runs:
        print(member, file=runs)
    if (orders := Path(folder, f"fault-{member}")).exists():
        fault, _, later = orders.read_text().partition(" ")
        orders.write_text(later)
if fault == "crash":
    sys.exit("it went wrong")
if fault == "hang":
    stray = subprocess.Popen(["sleep", "600"], start_new_session=True)
    Path(folder, "pids").write_text(f"{os.getpid()} {stray.pid}")
    time.sleep(600)
if fault == "silent":
    sys.exit()
if source != target:
    shutil.copyfile(source, target)
if fault == "stale":
    sys.exit()


def tendency(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + float(*forcing or [8])


with netCDF4.Dataset(target, "r+") as file:
    x, states = file["x"][:].filled(), []
    for _ in range(int(seconds) // 21600):
        k1 = tendency(x)
        k2 = tendency(x + 0.025 * k1)
        k3 = tendency(x + 0.025 * k2)
        x = x + 0.05 / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + 0.05 * k3))
        states.append(x)
    file["x"][:] = x * (np.nan if fault == "nan" else 1)
    began = file["time"][...]
    file["time"][...], file["age"][...] = began + int(seconds), file["age"][...] + int(seconds)
with netCDF4.Dataset("history.nc", "w") as file:
    file.createDimension("time", None)
    file.createDimension("site", len(x))
    file.createVariable("x", "f8", ("time", "site"))[:] = states
    file.createVariable("time", "f8", ("time",)).units = "seconds since 2000-01-01"
    file["time"][:] = began + 21600 * (1 + np.arange(len(states)))
if fault == "half":
    os.truncate(target, os.path.getsize(target) // 2)
