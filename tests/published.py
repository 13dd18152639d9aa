"""Twin experiments with published scores, as changes to the bundled examples.

The scores are DAPPER 1.8.1's (Raanes, Chen and Grudzien), each the mean over three seeds.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import dacycler
from kit import group


@dataclass(frozen=True)
class Row:
    label: str
    example: str
    analysis: float
    changes: dict = field(default_factory=dict)
    smoothed: float | None = None
    burn_in: int = 400


def tuned(size, factor, **changes):
    inflation = [{"type": "multiplicative", "factor": factor}]
    analysis = {f"analysis.{key}": value for key, value in changes.items()}
    return {"ensemble.size": size, "analysis.inflation": inflation} | analysis


def static(scheme, scale, **options):
    """One forecast, with a share of the climate's covariance."""
    analysis = {"type": scheme, "static": {"type": "climatology", "scale": scale}} | options
    return {"ensemble.size": 1, "analysis": analysis}


def daily_4dvar(variance, lag):
    diagonal = {"type": "diagonal", "std": variance**0.5}
    return DAILY | {"analysis.static": diagonal, "analysis.lag": lag}


def particles(size, regularization, threshold, **more):
    options = {"type": "pf", "regularization": regularization, "min_effective_share": threshold}
    return {"ensemble.size": size, "analysis": options | more}


DAILY = {"cycle.interval": "24h"}
L63_EKF = {"analysis": {"type": "ekf"}} | tuned(1, 180 ** (0.25 / 2))
ROWS = [
    Row("L96 enkf, 40 members", "enkf", 0.221),
    Row("L96 etkf, 20", "lorenz96", 0.196, tuned(20, 1.04)),
    Row("L96 etkf, 24, factor 1.013", "lorenz96", 0.179, tuned(24, 1.013)),
    Row("L96 etkf, 24", "lorenz96", 0.181),
    Row("L96 etkf, 40", "lorenz96", 0.179, tuned(40, 1.02)),
    Row("L96 etkf, 40, no rotation", "lorenz96", 0.185, tuned(40, 1.02, rotate=False)),
    Row("L96 denkf, 40", "denkf", 0.180),
    Row("L96 eakf, 28, global", "eakf", 0.179, tuned(28, 1.02, localization=None)),
    Row("L96 enkf_n, 24, confidence 1", "enkf_n", 0.217, {"analysis.confidence": 1}),
    Row("L96 enkf_n, 24, confidence 2", "enkf_n", 0.180),
    Row("L96 letkf, 7", "letkf", 0.217),
    Row("L96 letkf, 7, against DAPPER's pointwise run", "letkf", 0.209),
    Row("L96 letkf, 10", "letkf", 0.200, tuned(10, 1.04, localization={"half_width": 10.92})),
    Row("L96 eakf, 7", "eakf", 0.225),
    Row("L96 enks, 20, lag 4", "enks", 0.201, smoothed=0.152),
    Row("L96 enks, 20, lag 10", "enks", 0.201, {"analysis.lag": 10}, smoothed=0.122),
    Row("L96 daily etkf, 20", "lorenz96", 0.472, DAILY | tuned(20, 1.25), burn_in=100),
    Row("L96 daily etkf, 40", "lorenz96", 0.379, DAILY | tuned(40, 1.1), burn_in=100),
    Row("L63 etkf, 3", "lorenz63", 0.835, tuned(3, 1.3, rotate=False), burn_in=64),
    Row("L63 etkf, 10", "lorenz63", 0.577, tuned(10, 1.02), burn_in=64),
    Row("L96 oi", "3dvar", 0.944, static("oi", 1)),
    Row("L96 3dvar", "3dvar", 0.426),
    Row("L96 ekf", "ekf", 0.220),
    Row("L96 ienks, 20, lag 1", "ienks", 0.178, {"analysis.lag": 1}, 0.164),
    Row("L96 ienks, 20, lag 4", "ienks", 0.168, smoothed=0.127),
    Row("L96 ienks, 20, lag 10", "ienks", 0.164, {"analysis.lag": 10}, 0.095),
    Row(
        "L96 ienks, 20, lag 10, fixed",
        "ienks",
        0.167,
        tuned(20, 1.02, lag=10, confidence=None),
        0.099,
    ),
    Row("L96 4dvar, lag 1", "4dvar", 0.381, static("4dvar", 0.02), 0.361),
    Row("L96 4dvar, lag 4", "4dvar", 0.332, smoothed=0.264),
    Row("L96 4dvar, lag 10", "4dvar", 0.339, static("4dvar", 0.005, lag=10), 0.240),
    Row("L96 daily ienks, 20, lag 1", "ienks", 0.327, DAILY | {"analysis.lag": 1}, 0.261, 100),
    Row("L96 daily ienks, 20, lag 4", "ienks", 0.291, DAILY, 0.155, 100),
    Row("L96 daily 4dvar, lag 1", "4dvar", 0.456, daily_4dvar(0.2, 1), 0.399, 100),
    Row("L96 daily 4dvar, lag 2", "4dvar", 0.399, daily_4dvar(0.1, 2), 0.305, 100),
    Row("L96 daily 4dvar, lag 4", "4dvar", 0.375, daily_4dvar(0.02, 4), 0.250, 100),
    Row("L63 oi", "lorenz63", 1.246, static("oi", 1), burn_in=64),
    Row("L63 3dvar", "lorenz63", 1.020, static("3dvar", 0.1), burn_in=64),
    Row("L63 ekf", "lorenz63", 0.884, L63_EKF, burn_in=64),
    Row("L63 ienks, 10", "lorenz63", 0.320, {"analysis.type": "ienks"}, 0.258, 64),
    Row("L63 pf, 100", "pf", 0.385, particles(100, 2.4, 0.3), burn_in=64),
    Row("L63 pf, 800", "pf", 0.281, particles(800, 0.9, 0.2), burn_in=64),
    Row(
        "L63 pf, 100, optimal",
        "pf",
        0.450,
        particles(100, 1.4, 0.25, proposal="optimal", noise=0.4),
        burn_in=64,
    ),
]

_STATIC = [
    {"type": "matern", "std": 2.0, "length": "600 km"},
    {"type": "matern", "std": 0.5, "length": "120 km"},
]
_HYBRID = {"static": _STATIC, "localization": {"half_width": "500 km"}}
PRESSURE_SCHEMES = {
    "3dvar": {"type": "3dvar", "static": _STATIC},
    "envar": {"type": "envar"} | _HYBRID,
    "4denvar": {"type": "4denvar"} | _HYBRID,
    "eda": {"type": "eda", "member": {"type": "envar"} | _HYBRID},
}
"""Values of `analysis` for the case of 1995. The static covariance is like its model error."""


def run_example(name, changes, folder="."):
    """A fresh run of a bundled example. Returns the archive's path."""
    config = dacycler.init(name, Path(folder))
    path = str(Path(folder, "out.zarr").absolute())
    return dacycler.run(config, overrides=changes | {"archive.path": path}, workers=1).path


def errors(path, name, variable="x"):
    """The RMS error of a group at each time that it shares with the truth."""
    difference = group(name, path)[variable] - group("truth", path)[variable]
    return np.sqrt((difference**2).mean("site")).to_numpy()


def score(row, seed, cycles, folder="."):
    """The mean analysis error over so many cycles after the burn-in, and the smoothed one."""
    changes = row.changes | {"seed": seed, "cycle.count": row.burn_in + cycles}
    path = run_example(row.example, changes, folder)
    names = ["analysis/mean", *["smoothed/mean"] * bool(row.smoothed)]
    return [errors(path, name)[row.burn_in :].mean() for name in names]
