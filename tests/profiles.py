"""Twins whose profiles are observed with SciPy, MetPy and gsw, and with none of our operators.

The model carries its fields eastwards round the globe by one column in each cycle. The truth is
drawn as the members are.
"""

import warnings

import gsw
import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

import dacycler
from atmosphere import named
from dacycler.api import Model
from kit import START, group

SIZE, CYCLES, PROFILES = 40, 4, 60
LAT, LON = np.arange(-22.5, 23, 5), np.arange(0.0, 360, 7.5)
PLACES = {
    "lat": ("lat", LAT, {"units": "degrees_north"}),
    "lon": ("lon", LON, {"units": "degrees_east"}),
}
CUBE, FLAT = ("member", "lev", "lat", "lon"), ("member", "lat", "lon")


class Eastwards(Model, name="eastwards"):
    def advance(self, state, leg):
        for field in leg.grid.fields(state).values():
            field[...] = np.roll(field, 1, axis=-1)
        return state


def _noise(generator, levels):
    """Draw smooth fields of variance 1, for the truth and then the members."""
    white = generator.standard_normal((SIZE + 1, levels, len(LAT), len(LON)))
    smooth = gaussian_filter(white, (0, 2, 3, 2), mode=("wrap", "reflect", "reflect", "wrap"))
    return smooth / smooth.std(axis=(0, 3), keepdims=True)


def _air(generator):
    eta = np.linspace(0.99, 0.15, 10)[:, None, None]
    b = ((eta - 0.15) / 0.85) ** 1.3
    warm, moist, east, north, other = (_noise(generator, 10) for _ in range(5))
    terms = {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate", "positive": "down"}
    terms["formula_terms"] = "ap: ap b: b ps: ps"
    surface = 1e5 + 600 * (other[:, 0] - warm[:, :4].mean(axis=1))  # Warm air weighs less.
    fields = {
        "theta": (CUBE, 295 - 32 * np.log(eta) + 2 * warm, named("air_potential_temperature", "K")),
        "q": (CUBE, 0.008 * eta**3 * np.exp(0.25 * moist), named("specific_humidity", "1")),
        "u": (CUBE, 10 + 4 * east, named("eastward_wind", "m/s")),
        "v": (CUBE, 4 * north, named("northward_wind", "m/s")),
        "ps": (FLAT, surface, named("surface_air_pressure", "Pa")),
    }
    levels = {"ap": ("lev", 1e5 * (eta - b).ravel(), {"units": "Pa"}), "b": ("lev", b.ravel())}
    return xr.Dataset(fields, PLACES | levels | {"lev": ("lev", eta.ravel(), terms)})


def _sonde(column, lat, lon):
    with warnings.catch_warnings(action="ignore"):
        from metpy import calc
        from metpy.units import units

    q, wanted = units.Quantity, np.array([925.0, 850, 700, 500, 400, 300, 200])
    p = q(column["ap"] + column["b"] * column["ps"], "Pa")
    profiles = {
        "t": calc.temperature_from_potential_temperature(p, q(column["theta"], "K")).m,
        "td": calc.dewpoint_from_specific_humidity(p, q(column["q"], "")).m_as("K"),
        "u": column["u"],
        "v": column["v"],
    }
    at = -np.log(100 * wanted), -np.log(p.m)
    return {"pressure_hPa": wanted} | {k: np.interp(*at, v) for k, v in profiles.items()}


def _sea(generator):
    depth = np.array([5.0, 30, 75, 150, 300, 500, 800, 1200, 1600, 2100])[:, None, None]
    fading, (warm, salty) = 0.1 + np.exp(-depth / 400), (_noise(generator, 10) for _ in range(2))
    temperature = named("sea_water_conservative_temperature", "degC")
    salinity = named("sea_water_absolute_salinity", "g/kg")
    fields = {
        "ct": (CUBE, 22 * fading + fading * warm, temperature),
        "sa": (CUBE, 34.6 + fading + 0.15 * fading * salty, salinity),
    }
    levels = {"lev": ("lev", depth.ravel(), {"units": "m", "positive": "down"})}
    return xr.Dataset(fields, PLACES | levels)


def _float(column, lat, lon):
    p = np.array([10.0, 50, 100, 200, 400, 700, 1000, 1500, 2000])
    ct, sa = (np.interp(-gsw.z_from_p(p, lat), column["lev"], column[k]) for k in ("ct", "sa"))
    return {"pressure_dbar": p, "t": gsw.t_from_CT(sa, ct, p), "s": gsw.SP_from_SA(sa, p, lon, lat)}


WORLDS = {
    "air": (
        _air,
        _sonde,
        {
            "t": ("air_temperature", "K", 0.7),
            "td": ("dew_point_temperature", "K", 1.5),
            "u": ("eastward_wind", "m/s", 1.5),
            "v": ("northward_wind", "m/s", 1.5),
        },
        {"vertical_half_width": 0.8, "vertical_scale": "log"},
    ),
    "sea": (
        _sea,
        _float,
        {
            "t": ("sea_water_temperature", "degC", 0.05),
            "s": ("sea_water_practical_salinity", "psu", 0.01),
        },
        {"vertical_half_width": 1.5, "vertical_scale": "log"},
    ),
}


def _write_reports(truth, instrument, errors, generator):
    tables = []
    for cycle in range(1, CYCLES + 1):
        now, time = truth.roll(lon=cycle), pd.Timestamp(START) + pd.Timedelta(hours=6 * cycle)
        fields = {
            name: RegularGridInterpolator((LAT, LON), field.transpose("lat", "lon", ...).values)
            for name, field in now.items()
        }
        for lat, lon in generator.uniform((LAT[0], 0), (LAT[-1], LON[-1]), (PROFILES, 2)):
            column = {name: field((lat, lon)) for name, field in fields.items()}
            column |= {name: values.values for name, values in truth.coords.items()}
            place = {"time": time, "lat": lat, "lon": lon}
            tables.append(pd.DataFrame(place | instrument(column, lat, lon)))
    table = pd.concat(tables)
    for name, error in errors.items():
        table[name] += generator.normal(0, error, len(table))
    table.to_csv("obs.csv", index=False)


def twin(world, scheme, seed=1):
    """Give each variable's error in the last analysis, as a share of its error in a free run."""
    draw, instrument, streams, vertical = WORLDS[world]
    states = draw(generator := np.random.default_rng(seed))
    truth, members = states.isel(member=0), states.isel(member=slice(1, None))
    members.to_netcdf("members.nc")
    _write_reports(truth, instrument, {name: s[2] for name, s in streams.items()}, generator)
    reader = {"type": "csv", "path": "obs.csv"}
    config = {
        "cycle": {"start": START, "interval": "6h", "count": CYCLES},
        "model": Eastwards(),
        "ensemble": {"size": SIZE, "initial": {"type": "file", "path": "members.nc"}},
        "observations": [
            dict(zip(("quantity", "units", "error"), options, strict=True))
            | {"name": name, "reader": reader | {"columns": {"value": name}}}
            for name, options in streams.items()
        ],
        "analysis": {"type": scheme, "localization": {"half_width": "3000 km"} | vertical},
        "archive": {"path": f"{world}-{scheme}.zarr"},
    }
    dacycler.run(config, workers=1)
    found = group("analysis/mean", config["archive"]["path"]).isel(time=-1)
    truth, free = truth.roll(lon=CYCLES), members.mean("member").roll(lon=CYCLES)
    return {
        name: np.linalg.norm(found[name].values - field.values) / np.linalg.norm(free[name] - field)
        for name, field in truth.items()
    }
