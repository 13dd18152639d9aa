"""The parts of `make scores` that compare the variational schemes on Lorenz-96.

Whatever is tuned here is tuned on a seed of its own, and then scored on the usual ones.
"""

from functools import partial
from itertools import product

import numpy as np

from published import DAILY, Row, score, static, tuned
from tools import HERE, each, table

TUNING_SEED = 11
FIGURE = HERE.parents[1] / "docs/window.png"
LAGS = (1, 2, 5, 10, 20, 30)
LONG_WINDOW = DAILY | {"observations.sites.reader.interval": "6h"}


def _row(example, changes, smooths=False):
    return Row(example, example, 0, changes, smooths, burn_in=100)


def _scores(row, cycles=2000):
    return np.mean(each(partial(score, row, cycles=cycles)), axis=0)


def _best(example, choices, smooths=False, cycles=2000):
    """The analysis score, and any smoothed one, under the best of some changes to an example."""
    rows = [_row(example, changes, smooths) for changes in choices]
    trials = each(partial(score, seed=TUNING_SEED, cycles=cycles // 2), rows)
    return _scores(rows[np.argmin([trial[0] for trial in trials])], cycles)


def hybrids():
    found = {name: _scores(_row(name, {})) for name in ("3dvar", "envar", "eda", "4denvar")}
    usual = {"cycle.interval": "6h"} | tuned(10, 1.03, static_weight=0.03)
    found["4denvar, 6 h cycles"] = _scores(_row("4denvar", usual))
    choices = product((1.05, 1.1, 1.2, 1.3), (0.03, 0.1, 0.3))
    found["envar, tuned for the window of 4denvar"] = _best(
        "envar", [LONG_WINDOW | tuned(10, f, static_weight=weight) for f, weight in choices]
    )
    table("Ten members", [{"Scheme": k, "Error": f"{v[0]:.3f}"} for k, v in found.items()])


def weights():
    wrong = {"model.forcing": 7, "truth_model": {"type": "lorenz96"}}
    rows = []
    for weight in (0, 0.1, 0.3, 0.6, 1):
        factors, widths = ((1.1, 1.2, 1.3), (2, 3, 4.5)) if weight < 1 else ([1], [2])
        choices = [
            wrong
            | tuned(4, factor, static_weight=weight, localization={"half_width": width})
            | {"analysis.static.scale": scale}
            for factor, width, scale in product(factors, widths, (0.02, 0.035, 0.06))
        ]
        rows.append({"Static weight": weight, "Error": f"{_best('envar', choices)[0]:.3f}"})
    table("Four members and a wrong model", rows)


def window():
    """The comparison of the iterative smoother in the review by Carrassi and others (2018)."""
    factors = (1.02, 1.03, 1.04, 1.06)
    choices = {
        "enks": [tuned(20, factor) for factor in factors],
        "4dvar": [static("4dvar", scale) for scale in (0.0003, 0.001, 0.003, 0.01, 0.02)],
        "ienks": [{"analysis.confidence": confidence} for confidence in (1, 2)],
    }
    found = {
        name: np.array(
            [
                _best(name, [change | {"analysis.lag": lag} for change in changes], True, 1000)
                for lag in LAGS
            ]
        )
        for name, changes in choices.items()
    }
    rows = [
        {"Lag": lag} | {name: "{:.3f}, {:.3f}".format(*scores[n]) for name, scores in found.items()}
        for n, lag in enumerate(LAGS)
    ]
    table("Filtering and smoothing error against the window's length", rows)
    _draw(found)


def _draw(found):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for n, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        labels = {"enks": ("EnKF", "EnKS")[n], "4dvar": "4D-Var", "ienks": "IEnKS"}
        for (name, label), marker in zip(labels.items(), "so^", strict=True):
            axes.plot(LAGS, found[name][:, n], marker=marker, label=label)
        axes.set(title=("Filtering", "Smoothing")[n], xlabel="Window, in cycles of 6 h")
        axes.set(ylabel="" if n else "RMS error")
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(FIGURE, dpi=100)
    print(f"Drew {FIGURE}")
