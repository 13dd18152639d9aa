"""Twin experiments whose observations have been spoilt in known ways."""

import numpy as np
import pandas as pd

import dacycler
from kit import feedback, letkf, stream, twin


def _lorenz(seed, count):
    config = twin(count, seed=seed, model={"type": "lorenz96"}, truth_model={"type": "lorenz96"})
    config["ensemble"]["size"] = 12
    config["analysis"] = letkf(6) | {"inflation": [{"type": "multiplicative", "factor": 1.03}]}
    return config


def _clean(config, **reader):
    """The reports of a network, with noise."""
    alone = {"observations": [stream({"type": "synthetic"} | reader)], "analysis": {"type": "none"}}
    dacycler.run(config | alone, overrides={"archive.path": "clean.zarr"})
    return feedback(path="clean.zarr")[["time", "station", "site", "value"]]


def biased(seed, count=300, analysis=None):
    """A stream with a bias of 2 + 0.1 (site - 20), beside an anchor with half as many reports.
    Return the two coefficients, as means over the last third of the cycles."""
    config = _lorenz(seed, count) | ({"analysis": analysis} if analysis else {})
    reports = _clean(config)
    reports.assign(value=reports.value + 2 + 0.1 * (reports.site - 20)).to_csv("a.csv", index=False)
    correction = {"predictors": ["constant", {"name": "site", "center": 20}]}
    config["observations"] = [
        stream({"type": "csv", "path": "a.csv"}, bias_correction=correction),
        stream({"type": "synthetic", "every": 2}, name="anchor"),
    ]
    dacycler.run(config)
    last = feedback().query(f"cycle > {2 * count / 3}")
    return last.coefficient_constant.mean(), last.coefficient_site.mean()


def gross(seed, count=150, sizes=(5, 15)):
    """5% of the reports are off by so many standard deviations, either way.
    Return the share of those that is rejected, and of the others."""
    config, generator = _lorenz(seed, count), np.random.default_rng(seed)
    reports = _clean(config, count=160)
    reports["planted"] = generator.random(len(reports)) < 0.05
    errors = generator.uniform(*sizes, len(reports)) * generator.choice([-1, 1], len(reports))
    reports.assign(value=reports.value + reports.planted * errors).to_csv("a.csv", index=False)
    filters = [{"type": "background", "threshold": 4}, {"type": "buddy", "radius": 0.5}]
    config["observations"] = [stream({"type": "csv", "path": "a.csv"}, filters=filters)]
    dacycler.run(config)
    table = pd.merge(feedback(), reports, on=["time", "station"])
    rejected = table.flag != "assimilated"
    return rejected[table.planted].mean(), rejected[~table.planted].mean()
