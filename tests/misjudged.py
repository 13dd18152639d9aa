"""A Lorenz-96 twin whose observations are read again, so that they and their error can be wrong."""

import dacycler
from kit import feedback, letkf, stream, twin

ANALYSIS = letkf(6) | {"inflation": [{"type": "multiplicative", "factor": 1.03}], "rotate": True}


def observed(cycles, seed=1):
    """The config, and its observations as a table. Their true error is 1."""
    config = twin(cycles, "first.zarr", seed=seed, model={"type": "lorenz96"}, analysis=ANALYSIS)
    config["ensemble"]["size"] = 20
    dacycler.run(config, workers=1)
    return config, feedback(path="first.zarr")[["time", "station", "site", "value"]]


def rerun(config, tables, path, error=1.0, **sections):
    """With a stream for each of some tables, by name."""
    streams = []
    for name, table in tables.items():
        table.to_parquet(f"{path}-{name}.parquet")
        streams.append(
            stream({"type": "parquet", "path": f"{path}-{name}.parquet"}, name=name, error=error)
        )
    return dacycler.run(
        config | {"observations": streams, "archive": {"path": path}} | sections, workers=1
    )


def iterated(config, table, error):
    """What `diagnose` gives in each run, until its estimate of the error is the stated one."""
    found = []
    while len(found) < 5 and (not found or "looks too" in str(found[-1].warnings)):
        found.append(dacycler.diagnose(rerun(config, {"obs": table}, f"{error}.zarr", error)))
        error = found[-1].observation_error.item()
    return found


def sensitivity(config, table, generator):
    """The diagnostics by cycle of three streams, of which the last has thrice its stated error."""
    tables = {name: table[table.site % 3 == n].copy() for n, name in enumerate("abc")}
    tables["c"]["value"] += generator.normal(0, 8**0.5, len(tables["c"]))
    forecasts = {"leads": ["6h"], "members": "all", "sensitivity": True}
    analysis = ANALYSIS | {"inflation": [{"type": "multiplicative", "factor": 1.05}]}
    return rerun(config, tables, "efso.zarr", forecasts=forecasts, analysis=analysis)
