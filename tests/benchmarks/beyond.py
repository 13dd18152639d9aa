"""Scores of the particle filters, anamorphosis, the unstable subspace, and the composed models."""

from functools import partial

import numpy as np

import dacycler
import real
from kit import group
from published import run_example
from tools import HERE, each, table

RELAXED = {"analysis.inflation": [{"type": "rtps", "weight": 0.4}]}


def _status(example, changes, skip, seed):
    return dacycler.open(run_example(example, changes | {"seed": seed})).status(skip)


def _errors(title, example, cases, skip=400):
    rows = []
    for label, changes in cases.items():
        found = each(partial(_status, example, changes, skip))
        row = {"Case": label}
        for name in found[0]["variables"]:
            errors = [status["variables"][name]["analysis_rmse"] for status in found]
            row[name] = f"{np.mean(errors):.3g} ({min(errors):.3g}-{max(errors):.3g})"
        rows.append(
            row | {"Runs with a warning": sum(bool(status["warnings"]) for status in found)}
        )
    table(title, rows)


def particles():
    sizes = {f"pf, {size}": {"ensemble.size": size} for size in (30, 100, 800)}
    _errors("Lorenz-63, at the defaults", "pf", sizes, 64)
    etkf = {
        "analysis": {
            "type": "etkf",
            "rotate": True,
            "inflation": [{"type": "multiplicative", "factor": 1.02}],
        }
    }
    _errors("Lorenz-63, 30 members", "pf_enkf", {"pf_enkf": {}, "etkf": etkf}, 64)
    cases = {"lpf": {}, "pf_enkf": {"analysis.type": "pf_enkf"}, "pf": {"analysis": {"type": "pf"}}}
    _errors("Lorenz-96, 100 members", "lpf", cases)


def pm10():
    rows, carried = [], {"observations.0.transformed_error": None}
    for label, changes in {
        "log": {},
        "log, with the error carried over": carried,
        "empirical, likewise": carried | {"anamorphosis.pm10": {"type": "empirical", "min": 0}},
        "none": carried | {"anamorphosis": {}},
        "none, with the error at 8": carried | {"anamorphosis": {}, "observations.0.error": 8},
    }.items():
        crps, rms, least, corrected = np.array(each(partial(real.pm10, **changes))).T
        rows.append(
            {
                "Anamorphosis": label,
                "CRPS by seed": ", ".join(f"{score:.3f}" for score in crps),
                "RMS error": f"{rms.mean():.2f}",
                "Least value": f"{least.min():.2g}",
                "Put on the bound": f"{corrected.mean():.0f}",
            }
        )
    table("PM10 at withheld stations", rows)


def _spectrum(cycles):
    """In the model's own unit of time, which is five days."""
    return 5 * dacycler.lyapunov(dacycler.init("ekf_aus", "."), overrides={"cycle.count": cycles})


def unstable():
    (found,) = each(_spectrum, [60_000])
    chosen = found.sel(direction=[1, 12, 13, 14, 15]).to_pandas().round(3)
    table(
        f"Lyapunov exponents, whose sum is {float(found.exponent.sum()):.2f}",
        chosen.reset_index().to_dict("records"),
    )
    for error in (0.01, 0.2, 1):
        factor = 1.01 if error < 1 else 1.06
        full = {
            "analysis": {"type": "ekf", "inflation": [{"type": "multiplicative", "factor": factor}]}
        }
        cases = {"ekf": full} | {
            f"ekf_aus, {count}": {
                "analysis.directions": count,
                "analysis.inflation.0.factor": factor,
            }
            for count in (20, 16, 14, 11)
        }
        noise = {"observations.0.error": error}
        _errors(
            f"Observation error {error}",
            "ekf_aus",
            {k: changes | noise for k, changes in cases.items()},
        )
    _errors(
        "4dvar_aus", "4dvar_aus", {count: {"analysis.directions": count} for count in (40, 15, 10)}
    )


def _angle(size):
    changes = {"ensemble.size": size, "archive.members": {"every": 10}, "archive.path": "out.zarr"}
    changes["analysis"] = {"type": "enkf_n"}
    config = dacycler.init("lorenz96", ".")
    error = dacycler.run(config, overrides=changes).status(400)["variables"]["x"]["analysis_rmse"]
    return float(
        dacycler.subspace_angle(config, 14, overrides=changes).sel(cycle=slice(400, None)).mean()
    ), error


def angle():
    """The figure of Carrassi and others (2018), drawn again."""
    from matplotlib.figure import Figure

    sizes = [*range(5, 21), 22, 25, 30]
    angles, errors = np.array(each(_angle, sizes)).T
    rows = zip(sizes, angles.round(1), errors.round(2), strict=True)
    table(
        "The angle", [dict(zip(("Members", "Degrees", "Error"), row, strict=True)) for row in rows]
    )
    figure = Figure((6, 3.4), layout="constrained")
    left = figure.subplots()
    for axes, values, label, colour, mark in (
        (left, angles, "Angle to the unstable-neutral subspace (°)", "tab:blue", "o"),
        (left.twinx(), errors, "Analysis error", "tab:red", "s"),
    ):
        axes.plot(sizes, values, marker=mark, markersize=4, color=colour)
        axes.set_ylabel(label, color=colour)
        axes.set_ylim(0)
    left.set_xlabel("Members")
    figure.savefig(HERE.parents[1] / "docs/angle.png", dpi=110)


def _source(seed):
    path = run_example("tracer", {"seed": seed})
    found, truth = (group(name, path).emission[-1] for name in ("analysis/mean", "truth"))
    area, peak = np.cos(np.radians(found.lat)), found.isel(found.argmax(...))
    miss = 111.2 * np.hypot(peak.lat - 51, (peak.lon - 8.5) * np.cos(np.radians(51)))
    near = found.where(truth > truth.max() * np.exp(-4.5))  # Within three widths.
    shares = [f"{(field * area).sum() / (truth * area).sum():.2f}" for field in (near, found)]
    return {
        "Seed": seed,
        "Peak off by, km": f"{miss:.0f}",
        "Strength": shares[0],
        "Whole domain": shares[1],
    }


def _evidence(seed):
    values = {"model.forcing": [7, 7.5, 8, 8.5, 9], "seed": [seed]}
    found = dacycler.sweep(dacycler.init("evidence", "."), values, by="evidence", workers=1)
    scores = {row["settings"]["model.forcing"]: f"{row['score']:.4f}" for row in found["ranking"]}
    return {"Seed": seed} | {str(key): score for key, score in sorted(scores.items())}


def composed():
    table("The tracer's source, against the truth's", each(_source, range(1, 6)))
    weak = {"analysis.coupling": "weak"}
    _errors("Coupling", "coupled", {"strong": {}, "weak": weak, "weak, with rtps": weak | RELAXED})
    _errors("Drifters", "drifters", {"letkf": {}, "none": {"analysis": {"type": "none"}}}, 20)
    table("Minus the log evidence of an observation, by forcing", each(_evidence))
