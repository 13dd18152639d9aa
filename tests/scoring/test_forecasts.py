import numpy as np
import pytest

import dacycler
from dacycler import InputError
from kit import assert_close, assert_same_archives, feedback, group, twin


@pytest.mark.parametrize("members", ["mean", "all"])
def test_a_forecast_is_the_free_run_from_its_analysis_and_is_scored_when_due(members):
    config = twin(9, forecasts={"leads": ["18h", "6h"], "every": 2, "members": members})
    for count, path in ((3, "out.zarr"), (9, "out.zarr"), (9, "whole.zarr")):
        archive = dacycler.run(config, overrides={"cycle.count": count, "archive.path": path})
    assert_same_archives("out.zarr", "whole.zarr")
    plain = dacycler.run(twin(2, "plain.zarr"))
    start = plain["analysis/members"].isel(time=-1).load()
    assert_close(start.x.mean("member").values, group("analysis/mean").x.values[1])
    start = start if members == "all" else start.mean("member")
    start.drop_vars("time").to_netcdf("start.nc")
    free = twin(3, "free.zarr", observations=[], analysis={"type": "none"})
    free["ensemble"] = {
        "size": start.sizes.get("member", 1),
        "initial": {"type": "file", "path": "start.nc"},
    }
    dacycler.run(free)
    for name in ("mean", "spread")[: 1 + (members == "all")]:
        assert_close(
            group(f"forecast/{name}").x.values[0],
            group(f"analysis/{name}", "free.zarr").x.values[[0, 2]],
        )

    longest, scores = group("forecast/mean").x.values[:3, 1], archive.status(0)["forecasts"]["18h"]
    errors = np.sqrt(((longest - group("truth").x.values[4::2]) ** 2).mean(axis=1))
    assert scores["variables"]["x"] == pytest.approx(errors.mean())
    misses = feedback().query("cycle in (5, 7, 9)").value - longest.ravel()
    assert scores["streams"]["obs"] == pytest.approx(np.sqrt((misses**2).mean()))


def test_a_lead_must_be_whole_cycles():
    with pytest.raises(InputError, match="9h is not a whole number of cycles"):
        dacycler.check(twin(forecasts={"leads": ["9h"]}))
