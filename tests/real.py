"""Real cases, scored on what they were not given."""

from pathlib import Path

import numpy as np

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
    return [[own[f"withheld_{kind}_rms"] for kind in ("background", "analysis")] for own in streams]


def temperatures(seed, **changes):
    """The RMS error at withheld stations: ours, that of inverse-distance weighting, and that of
    the same given our correction for height."""
    _run("global-2011", changes | {"seed": seed})
    table = feedback("surface")
    reduced = table.assign(value=table.value + 0.005 * table.elevation)
    return *withheld_errors(table), withheld_errors(reduced)[1]


def ostia(seed, **changes):
    """The RMS error against OSTIA's whole fields: of the first month's field, of the background,
    and of the analysis."""
    dacycler.run(dacycler.init("ostia"), overrides=changes | {"seed": seed})
    truth, *states = (
        group(name, "ostia/ostia.zarr").surface_temperature
        for name in ("truth", "background/mean", "analysis/mean")
    )
    states.insert(0, states[0].isel(time=0, drop=True))
    return [float(np.sqrt(((own - truth) ** 2).mean())) for own in states]
