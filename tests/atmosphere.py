"""An atmosphere with a closed form, and files and configs that observe it. It uses none of ours.

Its virtual temperature falls by 6.5 K/km, and its humidity as the cube of the pressure. A member
has its own pressure, warmth and humidity at sea level.
"""

import shutil
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

import dacycler
from kit import FIRST, START, feedback

G, R, LAPSE = 9.80665, 287.047, 0.0065
POWER = R * LAPSE / G
LAT, LON = np.arange(40.0, 46), np.arange(0.0, 7)
PLACES = {
    "lat": ("lat", LAT, {"units": "degrees_north"}),
    "lon": ("lon", LON, {"units": "degrees_east"}),
}


def terrain(lat, lon):
    return 60.0 * lon + 40 * (lat - 40)


@dataclass(frozen=True)
class Air:
    """The values at sea level. They broadcast against the pressures that are asked for."""

    pressure: np.ndarray
    warmth: np.ndarray
    humidity: np.ndarray

    def virtual(self, p):
        return self.warmth * (p / self.pressure) ** POWER

    def q(self, p):
        return self.humidity * (p / self.pressure) ** 3

    def t(self, p):
        return self.virtual(p) / (1 + 0.6078 * self.q(p))

    def theta(self, p):
        return self.t(p) * (1e5 / p) ** (2 / 7)

    def z(self, p):
        return (self.warmth - self.virtual(p)) / LAPSE

    def p(self, z):
        return self.pressure * (1 - LAPSE * z / self.warmth) ** (1 / POWER)

    def vapour(self, p):
        return self.q(p) * p / (0.622 + 0.378 * self.q(p))

    def dew_point(self, p):
        """This is Bolton's (1980) formula."""
        x = np.log(self.vapour(p) / 611.2)
        return 273.15 + 243.5 * x / (17.67 - x)

    def relative(self, p):
        celsius = self.t(p) - 273.15
        return self.vapour(p) / (611.2 * np.exp(17.67 * celsius / (celsius + 243.5)))

    def shaped(self, axes):
        return Air(*(np.reshape(v, (-1, *[1] * axes)) for v in vars(self).values()))


MEMBERS = Air(
    np.array([97000.0, 101300, 103000]), np.array([286.0, 290, 295]), np.array([6, 8, 11]) / 1e3
)


def sigma_file(air=MEMBERS, count=24):
    """Potential temperature and specific humidity on sigma levels, over sloping ground."""
    sigma, ground = np.linspace(0.995, 0.2, count), terrain(LAT[:, None], LON)
    surface = air.shaped(2).p(ground)
    p, cube = sigma[:, None, None] * surface[:, None], ("member", "lev", "lat", "lon")
    terms = {"standard_name": "atmosphere_sigma_coordinate", "positive": "down"}
    terms["formula_terms"] = "sigma: lev ps: ps"
    return xr.Dataset(
        {
            "theta": (cube, air.shaped(3).theta(p), named("air_potential_temperature", "K")),
            "q": (cube, air.shaped(3).q(p), named("specific_humidity", "kg kg-1")),
            "ps": (("member", "lat", "lon"), surface, named("surface_air_pressure", "Pa")),
            "orog": (("lat", "lon"), ground, named("surface_altitude", "m")),
        },
        PLACES | {"lev": ("lev", sigma, terms)},
    )


def named(standard_name, units):
    return {"standard_name": standard_name, "units": units}


def config_of(members, reports, initial=None, analysis=None, **stream):
    """The config of one analysis of these members, with one stream from a table."""
    members.to_netcdf("prior.nc", unlimited_dims=())
    table = pd.DataFrame({"time": FIRST, "lat": 42.3, "lon": 2.6, "value": 1.0} | dict(reports))
    table.assign(station=[f"{n:05}" for n in range(len(table))]).to_csv("obs.csv", index=False)
    reader = {"type": "csv", "path": "obs.csv"} | stream.pop("reader", {})
    initial = {"type": "file", "path": "prior.nc"} | (initial or {})
    return {
        "cycle": {"start": START, "interval": "6h", "count": 1},
        "model": {"type": "persistence"},
        "ensemble": {"size": members.sizes["member"], "initial": initial},
        "observations": [{"name": "obs", "reader": reader, "error": 1.0} | stream],
        "analysis": analysis or {"type": "none"},
        "archive": {"path": "out.zarr"},
    }


def observed(config, **overrides):
    """Run a config in a fresh archive, and give its observations in the table's order."""
    shutil.rmtree("out.zarr", ignore_errors=True)
    archive = dacycler.run(config, overrides=overrides, workers=1)
    table = feedback().sort_values("station", kind="stable").reset_index(drop=True)
    table.attrs["warnings"] = [text for text in archive.warnings if "NO OBSERVATION" not in text]
    return table


def assert_members(table, expected, tolerance):
    """Both the mean and the spread must be those of the members (member, observation)."""
    assert (table.flag == "assimilated").all()
    np.testing.assert_allclose(table.background, expected.mean(axis=0), rtol=0, atol=tolerance)
    spread = expected.std(axis=0, ddof=1)
    np.testing.assert_allclose(table.background_spread, spread, rtol=0, atol=tolerance)
