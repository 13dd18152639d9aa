"""The tangent and the adjoint of whole observation operators, through levels that move."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from atmosphere import LAT, LON, PLACES, config_of, named, sigma_file
from dacycler.api import Analysis, Needs, Scheme
from dacycler.testing import check_derivation
from dacycler_plugins.derivations.hydrostatic import Hydrostatic

ERRORS = {}
RANDOM = np.random.default_rng(0)
AT = {"lat": RANDOM.uniform(40, 45, 12), "lon": RANDOM.uniform(0.5, 5.5, 12)}
AT["time"] = pd.date_range("2000-01-01T01:00", "2000-01-01T06:00", periods=12)
PRESSURE, HEIGHT = (
    {"pressure_Pa": np.linspace(25e3, 88e3, 12)},
    {"height_m": np.linspace(900, 9e3, 12)},
)
DEPTH = {"depth_m": np.linspace(1, 70, 12)}


class Probing(Scheme, name="probing"):
    """It runs the Taylor test and the dot-product test on the problem's map, at two times."""

    def prepare(self, setting):
        return Needs(derivatives=("operators",))

    def analyse(self, problem):
        members, random = problem.background.read(range(problem.size)), np.random.default_rng(1)
        states, times = members[:2], [problem.window.start, problem.window.time]
        change = np.nan_to_num(members.std(axis=0)) * random.standard_normal(states.shape)
        linear = problem.forward.between(times, states)
        more, less = (problem.forward.between(times, states + h * change) for h in (1e-4, -1e-4))
        slope, tangent = (
            (more.equivalents - less.equivalents) / 2e-4,
            linear.tangent(change[None])[0],
        )
        gradient = random.standard_normal(len(slope))
        product = np.sum(linear.adjoint(gradient[None])[0] * change)
        ERRORS.update(
            count=len(slope),
            taylor=np.abs(tangent - slope).max() / np.abs(slope).max(),
            adjoint=abs(product - gradient @ tangent) / np.abs(gradient * tangent).sum(),
        )
        return Analysis(lambda tile: tile.values)


def rough(members):
    """Add noise, so that no derivative is zero by symmetry."""
    for name, field in members.items():
        if "member" in field.dims:
            noise = np.random.default_rng(len(name)).standard_normal(field.shape)
            field.values = field.values * (1 + 0.002 * noise)
    return members


def air():
    members = sigma_file(count=12)
    lon = ("lon_u", LON + 0.5, {"units": "degrees_east"})
    wind = 10 + np.arange(3)[:, None, None, None] + members.theta.values / 10
    members["u"] = ("member", "lev", "lat", "lon_u"), wind, named("eastward_wind", "m/s")
    members["v"] = members.theta.dims, wind[:, ::-1] - 30, named("northward_wind", "m/s")
    return rough(members.assign_coords(lon_u=lon))


def sea():
    cube, one = ("member", "k", "lat", "lon"), np.ones((3, 4, len(LAT), len(LON)))
    by_member, layers = np.array([0.9, 1, 1.2])[:, None, None, None], np.arange(4)[:, None, None]
    fields = {
        "ct": (
            cube,
            one * by_member * (20 - 4 * layers),
            named("sea_water_conservative_temperature", "degC"),
        ),
        "sa": (
            cube,
            one * (34 + by_member + layers / 9),
            named("sea_water_absolute_salinity", "g/kg"),
        ),
        "h": (cube, one * by_member * (10 + 10 * layers), named("cell_thickness", "m")),
        "aicen": (("member", "cat", "lat", "lon"), one * by_member / 8, {}),
        "vicen": (("member", "cat", "lat", "lon"), one * layers * by_member**2, {"units": "m"}),
    }
    members = rough(
        xr.Dataset(
            fields, PLACES | {"k": ("k", [5.0, 20, 45, 80], {"units": "m", "positive": "down"})}
        )
    )
    for name in ("ct", "sa"):
        members[name][:, 3, :, :3] = np.nan
    return members


IN_THE_AIR = "air_temperature dew_point_temperature relative_humidity refractivity wind_speed"
AT_THE_GROUND = "air_pressure_at_mean_sea_level altimeter_setting surface_air_pressure"
CASES = [
    *(
        (air, {"quantity": q}, PRESSURE)
        for q in f"{IN_THE_AIR} geopotential_height wind_from_direction".split()
    ),
    *((air, {"quantity": q}, HEIGHT) for q in ("air_temperature", "air_pressure", "eastward_wind")),
    *((air, {"quantity": q}, {"elevation": 300.0}) for q in AT_THE_GROUND.split()),
    (air, {"quantity": "atmosphere_mass_content_of_water_vapor"}, {}),
    (air, {"variable": "q", "operator": {"type": "nearest"}}, PRESSURE),
    (air, {"quantity": "air_temperature", "operator": {"type": "radiance", "peaks": 5e4}}, {}),
    (
        air,
        {"quantity": "air_temperature", "operator": {"type": "time_average", "period": "1h"}},
        PRESSURE,
    ),
    *(
        (sea, {"quantity": f"sea_water_{q}"}, DEPTH)
        for q in ("temperature", "practical_salinity", "density")
    ),
    *((sea, {"quantity": f"sea_{q}"}, {}) for q in ("surface_temperature", "ice_thickness")),
]


@pytest.mark.parametrize(("model", "stream", "place"), CASES)
def test_the_tangent_is_the_derivative_and_the_adjoint_its_transpose(model, stream, place):
    ERRORS.clear()
    dacycler.run(config_of(model(), AT | place, analysis=Probing(), **stream), workers=1)
    assert ERRORS["count"] >= 9
    assert ERRORS["taylor"] < 1e-5
    assert ERRORS["adjoint"] < 1e-12


def test_columns_with_levels_under_the_ground_have_their_derivatives():
    pressure = np.linspace(3e4, 1.05e5, 7)[:, None] + np.zeros(3)
    warmth = np.where(pressure > [1e6, 1e5, 9e4], np.nan, 200 + pressure / 1e3)
    given = {
        "air_pressure": pressure,
        "virtual_temperature": warmth,
        "specific_humidity": warmth / 3e4,
    }
    flat = {"surface_air_pressure": [99e3, 96e3, 85e3]}
    flat |= dict.fromkeys(
        ("surface_altitude", "station_altitude", "surface_virtual_temperature"), [280.0] * 3
    )
    assert check_derivation(Hydrostatic(), given | flat) < 1e-6
