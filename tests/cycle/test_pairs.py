"""Every pair of features is refused with its reason, or runs and keeps the promises of both.

Each scheme meets each feature, and each two features meet under a scheme of each kind of cycling.
The world is a rotated grid with levels that follow a slope. Its model leaves the share `q` and the
wind as they are, so that what the analysis should not touch is known exactly.
"""

import shutil
from itertools import combinations, product
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from dacycler._interfaces.registry import registry
from dacycler.api import HOUR, DifferentiableModel
from kit import START, assert_same_archives, covariance, feedback, group

SIZE, TILT, LOW_SHARE = 6, np.radians(30), 0.05
LOCAL = {"localization": {"half_width": "120 km"}}
STATIC = {"static": covariance(std=0.3)}
INITIAL = {"initial_covariance": covariance(std=0.3)}
SCHEMES = {
    **{name: {} for name in ("none", "pf")},
    **dict.fromkeys(("etkf", "letkf", "enkf", "denkf", "eakf", "enoi", "enkf_n", "lpf"), LOCAL),
    "pf_enkf": LOCAL | {"rotate": False},
    "enks": LOCAL | {"lag": 2},
    "ienks": LOCAL | {"max_iterations": 3},
    **dict.fromkeys(("envar", "4denvar"), LOCAL),
    **dict.fromkeys(("3dvar", "4dvar"), STATIC),
    "oi": {"static": {"type": "climatology", "path": "climate.nc"}},
    "eda": {"member": {"type": "envar"} | LOCAL},
    **dict.fromkeys(("kf", "ekf"), INITIAL),
    "ekf_aus": INITIAL | {"directions": 9},
    "4dvar_aus": {"directions": 9, "std": 3},
}
OF_EACH_CYCLING = "letkf", "enks", "enoi", "envar", "ienks", "4dvar", "pf"
FEATURES = (
    *("iau", "bounds", "anamorphosis", "bias_correction", "correlation", "parameters"),
    *("stride", "vertical", "vectors", "external"),
)
LOCALIZED = {name for name, options in SCHEMES.items() if "localization" in str(options)}
MODEL_ADJOINT = {"4dvar", "kf", "ekf", "ekf_aus", "4dvar_aus"}
ADJOINT = MODEL_ADJOINT | {"3dvar", "oi", "envar", "4denvar", "eda"}
MEAN_ONLY = MODEL_ADJOINT | {"3dvar", "oi", "enoi"}
REFUSALS = [
    ("iau", MODEL_ADJOINT | {"ienks"}, "rerunning the window"),
    ("iau", {"pf"}, "no increments to add"),
    ("anamorphosis", ADJOINT, "has no adjoint"),
    ("anamorphosis", {"pf"}, "assumes no Gaussian"),
    ("parameters", ADJOINT, "cannot estimate"),
    ("stride", {"lpf", "pf_enkf"}, "does not take it"),
    ("stride", {"eakf"}, "for domain localization only"),
    ("stride", SCHEMES.keys() - LOCALIZED, "localization"),
    ("vertical", SCHEMES.keys() - LOCALIZED, "localization"),
    ("external", MODEL_ADJOINT, "needs the tangent linear and adjoint"),
]
"""A feature, the schemes that cannot have it, and words of the reason. All were so in 0.1."""
PAIRS = [(scheme, (feature,)) for scheme, feature in product(SCHEMES, FEATURES)]
PAIRS += product(OF_EACH_CYCLING, combinations(FEATURES, 2))


class Warming(DifferentiableModel, name="warming"):
    """Raises t at a steady rate, and notes each q and rate that it is handed."""

    rate: float = 0.1
    handed: ClassVar[list] = []

    def time_step(self):
        return 2 * HOUR

    def advance(self, state, leg):
        fields = leg.grid.fields(state)
        self.handed.append((fields["q"].copy(), self.rate))
        fields["t"] += self.rate * (leg.end - leg.start) / HOUR
        return state

    def tangent(self, state, changes, leg):
        return changes

    def adjoint(self, state, gradients, leg):
        return gradients


def make_world():
    """Write the files. The observations lie in the first three of the 11 rows."""
    generator, (j, i) = np.random.default_rng(0), np.mgrid[:11, :3]
    lat, lon = j * np.cos(TILT) + i * np.sin(TILT) - 1, i * np.cos(TILT) - j * np.sin(TILT)
    z = 30.0 * (j + 2 * i) + np.array([10.0, 3000.0])[:, None, None]
    share = generator.normal(0.5, 0.5, (SIZE, 1, 1, 1)) + generator.normal(0, 0.1, (SIZE, *z.shape))
    east, north, t = generator.normal(3, 1, (3, SIZE, 1, 1)) + 0 * lat
    flat = "member", "y", "x"
    members = xr.Dataset(
        {
            "q": (("member", "lev", "y", "x"), share.clip(0, 1), {"coordinates": "z lat lon"}),
            "t": (flat, t),
            "u": (flat, east * np.cos(TILT) + north * np.sin(TILT), {"standard_name": "x_wind"}),
            "v": (flat, north * np.cos(TILT) - east * np.sin(TILT), {"standard_name": "y_wind"}),
        },
        {
            "lat": (flat[1:], lat, {"units": "degrees_north"}),
            "lon": (flat[1:], lon, {"units": "degrees_east"}),
            "z": (("lev", "y", "x"), z, {"units": "m", "standard_name": "altitude"}),
        },
    )
    members.to_netcdf("members.nc")
    members.rename(member="time").to_netcdf("climate.nc")
    today = members.mean("member", keep_attrs=True)
    today.assign(q=today.q.copy(data=LOW_SHARE + 0 * z)).to_netcdf("today.nc")
    rows, columns = [1, 2, 1, 2], [1, 1, 1, 1]
    times = pd.Timestamp(START) + pd.to_timedelta([4, 6, 10, 12], "h")
    table = pd.DataFrame({"time": times, "lat": lat[rows, columns], "lon": lon[rows, columns]})
    table.assign(z=z[0, rows, columns], q=1.6, t=5.0, u=5.0).to_csv("obs.csv", index=False)
    return members, east.mean()


def configure(scheme, features):
    def stream(name, error):
        reader = {"type": "csv", "path": "obs.csv", "columns": {"value": name}}
        options = {"name": name, "variable": name, "reader": reader, "error": error}
        options |= {"bias_correction": {}} if "bias_correction" in features else {}
        errors = {"length": "300 km", "vertical_length": 500, "timescale": "6h"}
        return options | ({"correlation": errors} if "correlation" in features else {})

    config = {
        "cycle": {"start": START, "interval": "6h", "count": 2},
        "model": {"type": "warming"},
        "ensemble": {"size": SIZE, "initial": {"type": "file", "path": "members.nc"}},
        "observations": [stream("q", 0.1), stream("t", 1)]
        + [stream("u", 1)] * ("vectors" in features),
        "analysis": {"type": scheme} | SCHEMES[scheme],
    }
    section = "analysis.member.localization" if scheme == "eda" else "analysis.localization"
    copy = 'cp "$0" "$1" && cp "$0" "$(mktemp "$3/$2_XXXXXX")"'
    command = ["sh", "-c", copy, "{input}", "{output}", "{rate}", str(Path("handed").absolute())]
    changes = {
        "iau": {"incremental_update": {}},
        "bounds": {"bounds": {"q": {"min": 0, "max": 1}}},
        "anamorphosis": {"anamorphosis": {"q": {"type": "logit"}}},
        "parameters": {
            "estimate.rate": {"parameter": "rate", "std": 0.1, "min": 0.05, "max": 0.2},
            "estimate.offset": {
                "observation_bias": config["observations"][-1]["name"],
                "covariance": covariance(std=1e-3),
            },
        },
        "stride": {f"{section}.stride": 2},
        "vertical": {f"{section}.vertical_half_width": 400, f"{section}.surface_level": 0},
        "external": {
            "model": {"type": "external", "command": command, "values": {"rate": 0.1}, "step": "2h"}
        },
    }
    overrides = {key: value for name in features for key, value in changes.get(name, {}).items()}
    if scheme in MEAN_ONLY and "bounds" in features:  # The static anomalies then cross the bound.
        overrides["ensemble.initial.mean"] = "today.nc"
    return config, overrides


def run(scheme, features, path, **compute):
    config, overrides = configure(scheme, features)
    overrides |= {"archive.path": path, "compute": {"workers": 1} | compute}
    return dacycler.run(config, overrides=overrides)


def handed():
    """List the q and the rate of each call of the model, whether it is ours or a program."""
    files = Path("handed").iterdir()
    return Warming.handed + [
        (xr.load_dataset(f, engine="netcdf4").q.values, float(f.name.split("_")[0])) for f in files
    ]


def test_no_scheme_is_left_out():
    assert SCHEMES.keys() == {entry.name for entry in registry().entries if entry.kind == "scheme"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "features"), PAIRS, ids=lambda x: x if isinstance(x, str) else "+".join(x)
)
def test_the_pair(scheme, features, install, monkeypatch):
    install(Warming)
    monkeypatch.setattr(Warming, "handed", [])
    Path("handed").mkdir()
    members, eastward = make_world()
    reasons = [why for name, schemes, why in REFUSALS if name in features and scheme in schemes]
    if reasons:
        with pytest.raises(dacycler.InputError, match="|".join(reasons)):
            run(scheme, features, "out.zarr")
        assert not Path("out.zarr").exists()
        return

    run(scheme, features, "out.zarr")
    shares, rates = zip(*handed(), strict=True)
    run(scheme, features, "tiled.zarr", tile_columns=3, storage="disk")
    assert_same_archives("tiled.zarr", "out.zarr")
    background, analysis = (group(f"{name}/mean").q.values for name in ("background", "analysis"))
    assert np.isfinite(analysis).all()
    if scheme != "none":
        reports = feedback("q").query("cycle == 1")
        assert (reports.flag == "assimilated").all()
        assert (reports.analysis - reports.background).mean() > 1e-3

    first = members.q.mean("member").values
    first = LOW_SHARE + 0 * first if scheme in MEAN_ONLY and "bounds" in features else first
    if scheme in LOCALIZED | {"none", "3dvar", "4dvar", "kf", "ekf"}:
        assert np.abs(analysis - first)[:, :, -3:].max() < 1e-12, "far from the observations"
    if "vertical" in features:
        assert np.abs(analysis - first)[:, 1].max() < 1e-12, "far above the observations"
    if scheme == "enoi" and "anamorphosis" not in features:  # Else they are static in its space.
        assert np.abs(group("analysis/spread").q - members.q.std("member", ddof=1)).max() < 1e-12
    if "bounds" in features:
        for values in (*shares, background, analysis):
            assert 0 <= values.min() <= values.max() <= 1
    if "anamorphosis" in features:
        assert -1e-12 <= analysis.min() <= analysis.max() <= 1 + 1e-12
    if "iau" in features and scheme != "none" and "bounds" not in features:
        assert np.abs(background[1] - analysis[0]).max() < 1e-12, "the whole increment is taken in"
    if "bias_correction" in features:
        first_cycle, second = (rows for _, rows in feedback("q").groupby("cycle"))
        assert not first_cycle.bias.any()
        assert (
            np.sign(second.bias) == np.sign((first_cycle.value - first_cycle.analysis).mean())
        ).all()
    if "parameters" in features:
        assert len(set(rates)) > 1
        assert 0.05 - 1e-12 <= min(rates) <= max(rates) <= 0.2 + 1e-12
    if "vectors" in features:
        assert feedback("u").query("cycle == 1").background.values == pytest.approx(
            eastward, abs=0.01
        )
    for name in {"correlation", "stride"} & {*features} if scheme not in ("none", "eda") else ():
        shutil.rmtree("without.zarr", ignore_errors=True)
        run(scheme, [other for other in features if other != name], "without.zarr")
        ours, theirs = (
            xr.concat(
                [group(f"analysis/{part}", path).isel(time=0) for part in ("mean", "spread")],
                "part",
                data_vars="all",
            )
            for path in ("out.zarr", "without.zarr")
        )
        assert not ours.equals(theirs), f"{name} is ignored"
        if name == "stride" and scheme != "ienks":
            assert np.abs(ours.q - theirs.q)[..., ::2, ::2].max() < 1e-10, "exact at its nodes"
