import numpy as np
import pytest
import xarray as xr

import dacycler
import dense
from kit import covariance, feedback, group, last_members, letkf, offline, prior

NONE = {"type": "none"}


def observe(members, **position):
    """The feedback on reports at these places, in their order."""
    count = len(next(iter(position.values())))
    dacycler.run(offline(members, position | {"value": range(count)}, NONE))
    return feedback().sort_values("value")


def filled(function, **coordinates):
    zeros = prior(2, **coordinates) * 0
    return zeros + function(*(zeros[name] for name in coordinates))


def test_a_linear_field_is_reproduced_on_uneven_falling_axes_in_any_order():
    def plane(lon, level, lat):
        return 2 * lon - 0.01 * level + 3 * lat

    members = filled(plane, lon=[0.0, 1, 4], level=[1000.0, 850, 200], lat=[50.0, 47, 46])
    lon, level, lat = np.random.default_rng(0).uniform([0, 200, 46], [4, 1000, 50], (50, 3)).T
    table = observe(members, lon=[*lon, 4], level=[*level, 200], lat=[*lat, 50])
    assert np.allclose(table.background, [*plane(lon, level, lat), plane(4, 200, 50)], atol=1e-12)


def test_each_variable_is_on_its_own_points():
    lat = np.arange(4.0)
    members = prior(5, name="t", lat=lat, lon=np.arange(5.0))
    wind = prior(5, 1, lat=lat, lon_u=np.arange(4.0) + 0.5)
    members["x"] = wind.x
    members.lon_u.attrs["units"] = "degrees_east"
    dacycler.run(offline(members, {"lat": [1], "lon": [1.5], "value": [2]}, letkf("150 km")))
    equivalents = wind.x.to_numpy()[:, 1, 1:2]
    assert feedback().background.item() == pytest.approx(equivalents.mean())
    for name, lon in (("t", members.lon), ("x", members.lon_u)):
        distances = dense.great_circle(lat[:, None], lon.to_numpy(), 1, 1.5).reshape(-1, 1)
        flat = members[name].to_numpy().reshape(5, -1)
        expected = dense.letkf(flat, equivalents, 2, 1, dense.gaspari_cohn(distances / 150))
        assert np.allclose(last_members(name).reshape(5, -1), expected, atol=1e-9)


@pytest.mark.parametrize("middle", [0, 180])
def test_longitudes_in_either_convention_give_one_result(middle):
    conventions = (lambda lon: lon % 360, lambda lon: (lon + 180) % 360 - 180)
    results = []
    for of_grid in conventions:
        for of_reports in conventions:
            members = prior(lat=[0.0, 5], lon=of_grid(middle + np.arange(-10.0, 11, 5)))
            lon = of_reports(middle + np.array([-7.5, 0, 2.25, 11, 180]))
            path = f"{len(results)}.zarr"
            dacycler.run(
                offline(members, {"lat": 1, "lon": lon, "value": range(5)}, letkf("600 km"), path)
            )
            flags = feedback(path=path).sort_values("value").flag.tolist()
            assert flags == ["assimilated"] * 3 + ["off_grid"] * 2
            results.append(last_members(path=path))
    assert all(np.array_equal(result, results[0]) for result in results)


def test_a_global_grid_closes_and_a_ring_wraps():
    members = filled(lambda lat, lon: lon + 0 * lat, lat=[-10.0, 10], lon=[0.0, 90, 180, 270])
    assert np.allclose(
        observe(members, lat=[0, 0, 0], lon=[-45, 337.5, 360]).background, [135, 67.5, 0]
    )


def test_a_ring_wraps_but_does_not_take_a_count_from_one():
    table = observe(filled(lambda site: site, site=np.arange(4)), site=[3.5, 4, -1])
    assert table.background.iloc[0] == 1.5
    assert table.flag.tolist() == ["assimilated", "off_grid", "off_grid"]


def test_weights_renormalise_over_the_sea_and_bad_places_are_flagged():
    members = filled(lambda lat, lon: 10 * lat + lon, lat=[0.0, 1], lon=[0.0, 1, 2, 3])
    members.x[:, :, 2:] = members.x[:, 0, 0] = np.nan
    table = observe(members, lat=[0.5, 0.5, 0, 2, np.nan, 95, 0], lon=[0.5, 2.5, 0, 1, 1, 1, -790])
    assert table.background.iloc[0] == pytest.approx((1 + 10 + 11) / 3)
    assert table.flag.tolist() == [
        "assimilated",
        "masked",
        "masked",
        "off_grid",
        *["no_position"] * 3,
    ]
    assert table.background.iloc[1:].isna().all()


def test_fill_values_in_coordinates_spoil_nothing():
    members = filled(lambda lat, lon: lon + 0 * lat, lat=[0.0, 1], lon=[0.0, 1, 2, 3])
    members = members.assign_coords(lon=[0, 1, 9.97e36, 3]) + prior(2, lat=[0.0, 1]).x
    config = offline(members, {"lat": [0], "lon": [2.5], "value": [0]}, letkf("100 km"))
    dacycler.run(config | {"model_error": covariance("matern", std=1e-9, length="100 km")})
    assert feedback().background.item() == pytest.approx(2.5 + members.x[:, 0, 0].mean())
    assert np.isfinite(last_members()).all()


def test_masked_points_are_never_touched():
    members = prior(name="t", depth=[0, 5], y=np.arange(4), x=np.arange(5))
    members.t[:, 1, :2] = members.t[:, :, 3, 3] = np.nan
    analysis = letkf(3) | {"rotate": True, "inflation": [{"type": "multiplicative", "factor": 1.5}]}
    config = offline(
        members, {"x": [1], "y": [1], "depth": [0], "value": [1]}, analysis, variable="t"
    )
    dacycler.run(config | {"model_error": covariance("gaussian", length=2)})
    for name in ("background/mean", "analysis/mean", "analysis/spread", "analysis/members"):
        assert (group(name).t.isnull() == members.t[0].isnull()).all()
    assert group("diagnostics").analysis_spread.notnull().all()


def test_a_real_file_agrees_with_xarray(shared):
    with xr.open_dataset(shared / "data/grids/eraint_uvz.nc", mask_and_scale=False) as source:
        field = (
            source.u[0, :, ::4, ::4].astype(float).drop_vars("month").drop_attrs(deep=False).load()
        )
    lat, lon, level = np.random.default_rng(0).uniform([-89, -179, 200], [89, 170, 850], (40, 3)).T
    table = observe(xr.Dataset({"x": field.expand_dims(member=2)}), lat=lat, lon=lon, level=level)
    at = {"latitude": ("n", lat), "longitude": ("n", lon), "level": ("n", level)}
    assert np.allclose(table.background, field.interp(at), atol=1e-6)
