"""Real cases, scored on what they were not given."""

from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import dacycler
from dense import withheld_errors
from kit import feedback, group

CONFIGS = Path(__file__).absolute().with_name("benchmarks")


def _run(name, changes):
    changes = changes | {"archive.path": str(Path("out.zarr").absolute())}
    return dacycler.run(CONFIGS / f"{name}.yaml", overrides=changes, workers=1)


def medwind(seed, **changes):
    """For u and v, the RMS error of the background and of the analysis at withheld winds."""
    streams = _run("medwind", changes | {"seed": seed}).status(0)["streams"].values()
    return [
        [stream[f"withheld_{kind}_rms"] for kind in ("background", "analysis")]
        for stream in streams
    ]


def temperatures(seed, **changes):
    """The RMS error at withheld stations: ours, that of inverse-distance weighting, and that of
    the same given our correction for height."""
    _run("global-2011", changes | {"seed": seed})
    table = feedback("surface")
    reduced = table.assign(value=table.value + 0.005 * table.elevation)
    return *withheld_errors(table), withheld_errors(reduced)[1]


def pm10(seed, **changes):
    """At withheld stations, the mean CRPS of the analysis members and the RMS error of their
    mean; and the least value of any member, with how many were put on the bound."""
    status = _run("pm10", changes | {"seed": seed}).status()
    members, table = group("analysis/members").pm10, feedback("surface").query("flag == 'withheld'")
    fields = members.transpose("time", "lat", "lon", "member").to_numpy()
    sample = RegularGridInterpolator((1 + np.arange(len(fields)), members.lat, members.lon), fields)
    at, value = sample(table[["cycle", "lat", "lon"]].to_numpy()), table.value.to_numpy()
    among = np.abs(at[:, :, None] - at[:, None]).mean(axis=(1, 2))
    crps = np.abs(at - value[:, None]).mean(axis=1) - among / 2
    error = np.sqrt(np.mean((at.mean(axis=1) - value) ** 2))
    return (
        crps.mean(),
        error,
        float(members.min()),
        status["variables"]["pm10"].get("corrections", 0),
    )


def ostia(seed, **changes):
    """The RMS error against OSTIA's whole fields: of the first month's field, of the background,
    and of the analysis."""
    dacycler.run(dacycler.init("ostia"), overrides=changes | {"seed": seed})
    truth, *states = (
        group(name, "ostia/ostia.zarr").surface_temperature
        for name in ("truth", "background/mean", "analysis/mean")
    )
    states.insert(0, states[0].isel(time=0, drop=True))
    return [float(np.sqrt(((state - truth) ** 2).mean())) for state in states]
