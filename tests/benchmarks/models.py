"""The parts of `make scores` on the larger models."""

import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import dacycler
from kit import command, group, installed
from tools import HERE, apart, each, table

_LOCAL = {"localization": {"half_width": 150}}
_RELAXED = {"inflation": [{"type": "rtps", "weight": 0.3}]}
_STATIC = {"type": "gaussian", "std": 0.02, "length": 80}
_HYBRID = _LOCAL | {"static": _STATIC, "static_weight": 0.05}
EDDIES = {
    "none": {},
    "letkf": _LOCAL | _RELAXED,
    "envar": _HYBRID | _RELAXED,
    "4denvar": _HYBRID | _RELAXED,
    "eda": {"member": {"type": "envar"} | _HYBRID} | _RELAXED,
    "4dvar": {"static": _STATIC},
}


def _eddies(name, seed):
    changes = {"seed": seed, "analysis": {"type": name} | EDDIES[name], "forecasts": None}
    changes |= {"ensemble.size": 1} if name == "4dvar" else {}
    status = dacycler.run(dacycler.init("demo"), overrides=changes, workers=1).status(20)
    errors = (100 * scores["analysis_rmse"] for scores in status["variables"].values())
    return [*errors, sum(status["seconds"].values()) / status["cycles_done"]]


def eddies(*names):
    for name in names or EDDIES:
        figures = np.mean(each(partial(_eddies, name), (1, 2)), axis=0)
        labels = "Upper, cm", "Lower, cm", "Seconds a cycle"
        table(name, [{k: f"{figure:.2f}" for k, figure in zip(labels, figures, strict=True)}])


def _veros():
    environment = installed(HERE.parents[1] / "plugins/veros")
    command("init", "veros", ".", env=environment, check=True)
    setup = Path(find_spec("veros").origin).parent / "setups/acc/acc.py"
    program = [sys.executable, "-c", "from veros.cli.veros_run import cli; cli()", setup]
    settings = ["-s", "runlen", str(180 * 86400), "-s", "restart_output_filename", "spun-up.h5"]
    subprocess.run([*program, *settings], check=True, capture_output=True)
    rows = []
    for name, more in (("free", ["--set=analysis={type: none}"]), ("denkf", [])):
        arguments = [
            "run",
            "veros.yaml",
            "--set=model.restart=spun-up.h5",
            f"--set=archive.path={name}",
            *more,
        ]
        subprocess.run(
            [sys.executable, "-m", "dacycler", *arguments],
            env=environment,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        squares = ((group("analysis/mean", name).temp - group("truth", name).temp) ** 2).isel(
            time=slice(5, None)
        )
        layers = {"Surface": slice(-1, None), "26 to 490 m": slice(7, -1), "Deeper": slice(7)}
        errors = {
            key: f"{np.sqrt(squares.isel(zt=levels).mean()):.3f}" for key, levels in layers.items()
        }
        rows.append(
            {"Run": name} | errors | {"Failures": int(group("diagnostics", name).failures.sum())}
        )
    return rows


def veros():
    table("Veros: the RMS error of temperature, K", apart(_veros))
