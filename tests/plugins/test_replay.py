import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from kit import assert_close, feedback, group, offline, prior

TIMES = pd.date_range("2000-01-01", periods=5, freq="3h")
SERIES = prior(4, time=TIMES, site=np.arange(6))
REPORTS = {"time": ["2000-01-01T04:00", "2000-01-01T12:00"], "site": 2, "value": 5}


def replaying(path, **options):
    config = offline(SERIES, REPORTS) | {"model": {"type": "replay", "path": path} | options}
    config["cycle"]["count"], config["ensemble"] = 2, {"size": 4}
    return config


@pytest.mark.parametrize("path", ["prior.nc", "all_*.nc", "all_%Y%m%d%H.nc", "%d%H_*.nc"])
def test_each_background_comes_from_the_files_however_they_are_cut(path):
    for time in TIMES:
        SERIES.sel(time=[time]).to_netcdf(time.strftime("all_%Y%m%d%H.nc"))
        for n in range(4):
            SERIES.sel(time=time, member=n, drop=True).to_netcdf(time.strftime(f"%d%H_{n}.nc"))
    dacycler.run(replaying(path, step="3h"))
    mean = SERIES.x.mean("member").values
    assert_close(group("background/mean").x.values, mean[[2, 4]])
    assert_close(group("background/spread").x.values, SERIES.x.std("member", ddof=1).values[[2, 4]])
    assert_close(feedback().background[0], (2 * mean[1, 2] + mean[2, 2]) / 3)
    assert (feedback().analysis > feedback().background).all()


def test_a_missing_time_is_named_and_the_cycles_before_it_are_kept():
    with pytest.raises(
        InputError, match=r"no state for 2000-01-01T18:00:00Z. The nearest is 6h away"
    ):
        dacycler.run(replaying("prior.nc"), overrides={"cycle.count": 3})
    assert dacycler.open("out.zarr").cycles_done == 2


def test_one_state_gets_its_spread_from_model_error():
    SERIES.isel(member=0).to_netcdf("one.nc")
    config = replaying("one.nc") | {"model_error": [{"type": "diagonal", "std": 2}]}
    dacycler.run(config, overrides={"ensemble.size": 300})
    assert group("background/spread").x.values == pytest.approx(2, rel=0.15)
    xr.testing.assert_allclose(group("background/mean").x, SERIES.x[0, [2, 4]], atol=0.4)


def test_only_a_replay_can_do_without_an_initial_ensemble():
    with pytest.raises(InputError, match="ensemble needs the key initial"):
        dacycler.check(replaying("prior.nc") | {"model": {"type": "lorenz96"}})
