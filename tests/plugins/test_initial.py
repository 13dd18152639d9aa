from pathlib import Path

import numpy as np
import pytest

import dacycler
from kit import covariance, group, last_members, offline, prior, twin

NONE = {"type": "none"}


def start_from(members, **initial):
    config = offline(members, analysis=NONE) | {"observations": []}
    config["ensemble"]["initial"] |= initial
    return config


def test_a_glob_gives_a_member_a_file_in_numerical_order():
    members = prior(11, lat=[0.0, 1], lon=[5.0, 6, 7])
    for n in range(11):
        member = members.isel(member=n).expand_dims(time=[np.datetime64("1999-01-01", "ns")])
        member.assign(step=3.0, flags=member.x.astype("int8")).to_netcdf(f"m{n}.nc")
    dacycler.run(start_from(members, path="m*.nc"))
    assert list(group("analysis/members")) == ["x"]
    assert np.array_equal(last_members(), members.x)


def test_zarr_with_another_name_for_members():
    members = prior(site=np.arange(5))
    members.rename(member="realization").to_zarr("prior.zarr", consolidated=False)
    dacycler.run(start_from(members, path="prior.zarr"))
    assert np.array_equal(last_members(), members.x)


def test_perturbed_sums_its_covariances_around_a_file():
    state = prior(1, site=np.arange(500)).isel(member=0) * 10
    state.to_netcdf("mean.nc")
    initial = {
        "type": "perturbed",
        "mean": "mean.nc",
        "covariance": covariance(std=3) + covariance(std=4),
    }
    dacycler.run(start_from(prior(site=[0])) | {"ensemble": {"size": 100, "initial": initial}})
    departures = last_members() - state.x.to_numpy()
    assert abs(departures.mean()) < 4 * 5 / np.sqrt(departures.size)
    assert abs(departures.std(axis=0, ddof=1).mean() - 5) < 0.1


def test_climatology_has_the_published_spread_of_lorenz96():
    ensemble = {"size": 50, "initial": {"type": "climatology"}}
    dacycler.run(twin(1, ensemble=ensemble, analysis=NONE, model={"type": "lorenz96"}))
    scores = group("diagnostics")
    assert abs(scores.background_spread.item() - 3.63) < 0.15
    assert scores.background_rmse.item() > 2


@pytest.mark.parametrize(
    ("member", "lacking"), [(0, "in member 0 but not in member 1"), (3, "in member 3 but")]
)
def test_nan_in_some_members_is_refused(member, lacking):
    members = prior(site=np.arange(5))
    members.x[member, 2] = np.nan
    with pytest.raises(dacycler.InputError, match=f"prior.nc: x at site=2 is NaN {lacking}"):
        dacycler.run(start_from(members))
    assert not Path("out.zarr").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.isel(member=slice(4)), "holds 4 members, but 6 are needed"),
        (
            lambda m: m.isel(site=slice(4)),
            r"dimensions \{'site': 4\}, but the model's are \{'site': 5\}",
        ),
        (lambda m: m.assign_coords(site=m.site + 1), "site runs from 1 to 5"),
        (lambda m: m.rename(x="u"), "lacks the model's variable x"),
        (lambda m: m.expand_dims(time=3), "holds 3 times"),
        (lambda m: m.rename(site="cell"), r"x\(cell\) is not on a grid"),
        (lambda m: m.where(m.x < m.x.max(), np.inf), r"in member \d, x at site=\d is inf"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused(spoil, message):
    members = prior(site=np.arange(5))
    config = start_from(members) | {"model": {"type": "lorenz96", "size": 5}}
    spoil(members).to_netcdf("prior.nc")
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.run(config)
    assert not Path("out.zarr").exists()


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_truncated_prior_is_refused(form):
    members = prior(site=np.arange(500.0))
    config = start_from(members)
    members.to_netcdf("prior.nc", format=form)
    Path("prior.nc").write_bytes(Path("prior.nc").read_bytes()[:-3000])
    with pytest.raises(dacycler.InputError, match=r"prior\.nc: it (is truncated|cannot be read)"):
        dacycler.run(config)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.assign_coords(depth=[0, 7]), "its depth differs"),
        (lambda m: m.assign(x=m.x.assign_attrs(units="Pa")), "x is in Pa"),
    ],
)
def test_members_files_must_agree(spoil, message):
    members = prior(2, depth=[0, 5], site=np.arange(3))
    members.x.attrs["units"] = "degC"
    members.isel(member=0).to_netcdf("m0.nc")
    spoil(members.isel(member=1)).to_netcdf("m1.nc")
    with pytest.raises(dacycler.InputError, match=f"m1.nc: {message}"):
        dacycler.run(start_from(members, path="m?.nc"))


def test_what_is_left_out_of_the_state_is_named(caplog):
    members = prior(2, site=np.arange(3)).assign(gain=("member", [1.0, 2]))
    dacycler.run(start_from(members.assign(label=members.x.astype(str))))
    assert list(group("analysis/mean")) == ["x"]
    assert "on a grid: gain." in caplog.text
