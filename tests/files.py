"""Small observation files in each format, written without dacycler, and one cycle on them."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

import dacycler
from kit import feedback

FLAT = {
    "lat": ("lat", [49.0, 50, 51], {"units": "degrees_north"}),
    "lon": ("lon", [9.0, 10, 11], {"units": "degrees_east"}),
}
DEPTHS = {"depth": ("depth", [0.0, 10, 100], {"units": "m", "positive": "down"})}
HOURS = {"units": "hours since 2020-01-01"}


def netcdf(path="obs.nc", attrs=(), **variables):
    """Each variable is its dimensions, its values just as they are stored, and its attributes."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(dict(attrs))
        for name, (dims, values, *more) in variables.items():
            dims, values, extra = dims.split(), np.asarray(values), dict(*more)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            variable = file.createVariable(
                name, kind, dims, fill_value=extra.pop("_FillValue", None)
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(extra)
            variable[...] = values
    return str(path)


def points(values, attrs=(), **variables):
    """A CF file of points near 50N 10E at 03:00, with the variable t. None drops a variable."""
    count = len(values)
    usual = {
        "time": ("n", np.full(count, 3.0), HOURS),
        "lat": ("n", 49.5 + np.arange(count) / count, {"units": "degrees_north"}),
        "lon": ("n", np.full(count, 10.0), {"units": "degrees_east"}),
        "t": ("n", values, attrs),
    }
    path = netcdf(**{name: each for name, each in (usual | variables).items() if each})
    return {"type": "cf", "path": path}


def table(text, path="obs.csv"):
    Path(path).write_text(text.replace(" / ", "\n") + "\n")
    return {"type": "csv", "path": path}


def obs_seq(path, rows, copies=("observation",), flags=("Data QC",), kind="MY_TYPE"):
    """Each row is its copies and flags, a latitude, a level, its code, and a time."""
    lines = ["obs_sequence", "obs_type_definitions", 1, f"5 {kind}"]
    lines += [f"num_copies: {len(copies)} num_qc: {len(flags)}"]
    lines += [f"num_obs: {len(rows)} max_num_obs: {len(rows)}", *copies, *flags, "first: 1 last: 1"]
    for n, (numbers, lat, level, code, time) in enumerate(rows, 1):
        since = np.datetime64(time, "s") - np.datetime64("1601-01-01", "s")
        days, seconds = divmod(since.astype(int), 86400)
        place = f"{np.radians(10)} {np.radians(lat)} {level} {code}"
        lines += [f"OBS {n}", *numbers, "-1 -1 -1", "obdef", "loc3d", place]
        lines += ["kind", 5, f"{seconds} {days}", 4.0]
    Path(path).write_text("".join(f"{line}\n" for line in lines))
    return {"type": "dart", "path": str(path)}


def config(reader, field=10.0, levels=(), attrs=(), count=1, **stream):
    """Daily cycles of a field t that varies only with its levels, if it has any."""
    coords = dict(levels) | FLAT
    sizes = xr.Dataset(coords=coords).sizes
    dims = ("member", *(dim for dim in sizes if dim not in FLAT), *FLAT)
    state = np.reshape(field, (*np.shape(field), 1, 1)) + np.zeros([sizes[d] for d in dims[1:]])
    members = np.add.outer([-1.0, 1.0], state)
    xr.Dataset({"t": (dims, members, dict(attrs))}, coords).to_netcdf("model.nc")
    shutil.rmtree("out.zarr", ignore_errors=True)
    return {
        "cycle": {"start": "2020-01-01", "interval": "1d", "count": count},
        "model": {"type": "persistence"},
        "ensemble": {"size": 2, "initial": {"type": "file", "path": "model.nc"}},
        "observations": [{"name": "obs", "reader": reader, "variable": "t", "error": 1} | stream],
        "analysis": {"type": "etkf"},
        "archive": {"path": "out.zarr"},
    }


def cycle(*arguments, **options):
    """The feedback of such a run, with the archive's warnings as one text in its `attrs`."""
    archive = dacycler.run(config(*arguments, **options), workers=1)
    rows = feedback()
    rows.attrs["warnings"] = " ".join(archive.warnings)
    return rows


def passed(rows):
    return sorted(rows.value[rows.flag == "assimilated"])


def write_day(kind, path, day):
    """Three reports at 04:00, at 49.5, 50 and 50.5N, with the values 11, 12 and 13.

    Each has a further number, 500, which the format has no place for. Its name is returned.
    """
    lat, lon, value = np.array([49.5, 50, 50.5]), np.full(3, 10.0), np.array([11.0, 12, 13])
    hours, more = np.full(3, 24.0 * (day - 1) + 4), np.full(3, 500.0)
    stamp = f"2020-01-{day:02}T04:00"
    if kind == "cf":
        places = {"time": ("n", hours, HOURS), "lat": ("n", lat), "lon": ("n", lon)}
        flag = {"flag_values": [0, 1], "flag_meanings": "good windy"}
        sst = {"sea_surface_temperature": ("n", value), "sses_bias": ("n", value / 100)}
        netcdf(path, **places, **sst, quality_level=("n", [0, 1, 0], flag), sounding=("n", more))
    elif kind == "argo":
        both = "N_PROF N_LEVELS"
        netcdf(
            path,
            JULD=("N_PROF", hours, HOURS),
            LATITUDE=("N_PROF", lat),
            LONGITUDE=("N_PROF", lon),
            DATA_MODE=("N_PROF", np.array([b"D"] * 3)),
            PRES=(both, np.full((3, 1), 70.0)),
            TEMP=(both, value[:, None]),
            TEMP_ADJUSTED=(both, value[:, None] + 0.5),
            sounding=("N_PROF", more),
        )
    elif kind == "ioda":
        meta = {"latitude": ("n", lat), "longitude": ("n", lon), "sounding": ("n", more)}
        meta["dateTime"] = "n", hours, HOURS
        netcdf(
            path, **{f"MetaData/{n}": v for n, v in meta.items()}, **{"ObsValue/t": ("n", value)}
        )
    elif kind == "roms":
        columns = {"type": [6] * 3, "value": value, "lat": lat, "lon": lon, "depth": [-70.0] * 3}
        columns = {f"obs_{name}": ("datum", values) for name, values in columns.items()}
        netcdf(path, **columns, obs_time=("datum", hours, HOURS), sounding=("datum", more))
    elif kind == "dart":
        rows = [((v, 500, 0), y, 70, 3, stamp) for v, y in zip(value, lat, strict=True)]
        obs_seq(path, rows, ("observation", "sounding"))
    elif kind == "bufr":
        _write_bufr(path, day, lat, value)
        return "totalWaterDepth"
    else:
        columns = {"when": f"{day}|1|20 4h", "lat": lat, "station": "Å", "value": value}
        frame = pd.DataFrame(columns | {"sounding": more})
        Path("stations.csv").write_text("station,lon\nÅ,10\n", "utf-8")
        if kind == "parquet":
            frame.to_parquet(path)
        else:
            frame.to_csv(path, sep="!", decimal=",", encoding="mac_roman", index=False)
    return "sounding"


def _write_bufr(path, day, lats, values):
    from bufr_messages import encode

    with open(path, "wb") as file:
        for lat, value in zip(lats, values, strict=True):
            elements = [2020, 1, day, 4, 0, lat, 10, 500, value]
            file.write(encode([301011, 301012, 301021, 22063, 12101], elements))
