"""What every registered scheme and inflation must do. A new one joins by being registered."""

import numpy as np
import pandas as pd
import pytest

import dacycler
from dacycler._interfaces.registry import registry
from dacycler.testing import check_plugin
from kit import FIRST, assert_same_archives, covariance, group, letkf, offline, prior

OPTIONS = {
    "localization": {"half_width": 3},
    "lag": 2,
    "directions": 12,
    "std": 1.0,
    "factor": 1.2,
    "weight": 0.5,
    "covariance": covariance(std=0.3),
    "static": {"type": "climatology", "scale": 0.1, "count": 50},
    "member": {"type": "envar", "localization": {"half_width": 3}},
}
"""By name, a value for each option that a plugin may require."""
MORE = {
    "ekf_aus": {"initial_covariance": covariance()},
    "4dvar": {"static": covariance()},
    "4dvar-local": {"static": covariance(), "static_weight": 0.5, "lag": 2},
    "4denvar-local": {"static": covariance()},
}
"""By form, further options."""


def analyses():
    """Each with what it requires, and again with localization or an earlier stage if it may."""
    for entry in registry().entries:
        if entry.kind not in ("scheme", "inflation"):
            continue
        fields = entry.plugin.model_fields
        least = {"type": entry.name} | {k: OPTIONS[k] for k in fields if fields[k].is_required()}
        forms = {entry.name: least}
        if entry.kind == "scheme" and "localization" in fields.keys() - least.keys():
            forms[f"{entry.name}-local"] = least | {"localization": OPTIONS["localization"]}
        if "when" in fields:
            forms[f"{entry.name}-before"] = least | {"when": "before"}
        for name, form in forms.items():
            section = form | MORE.get(name, {})
            yield pytest.param(
                section if entry.kind == "scheme" else letkf(3) | {"inflation": [section]}, id=name
            )


@pytest.mark.parametrize("analysis", list(analyses()))
def test_the_contract(analysis, monkeypatch):
    monkeypatch.setattr("dacycler._ensemble.plan._WORTH_SHARING", 0)
    members, generator = 2 + prior(site=np.arange(12)), np.random.default_rng(0)
    hours = np.array([0] * 9 + [12] + [15, 18] * 4 + [24] * 5)  # Cycle 2 has none, and 3 has one.
    reports = {
        "time": pd.Timestamp(FIRST) + pd.to_timedelta(hours, "h"),
        "site": generator.uniform(0, 12, len(hours)),
        "value": generator.normal(3, 1, len(hours)),
    }

    def run(members, path, count=5, **compute):
        config = offline(members, reports, analysis, path) | {"compute": {"workers": 1} | compute}
        changes = {"model": {"type": "lorenz96", "size": 12}, "cycle.count": count}
        archive = dacycler.run(config, overrides=changes)
        return archive, (group(f"{name}/mean", path).x for name in ("background", "analysis"))

    archive, (background, mean) = run(members, "plain.zarr")
    assert np.isfinite([mean, group("analysis/spread", "plain.zarr").x]).all()
    assert np.allclose(mean[1], background[1], rtol=0, atol=1e-12)
    single = group("observations/obs", "plain.zarr").isel(obs=9)
    closer = abs(single.value - single.analysis) < abs(single.value - single.background)
    assert closer != ("free run" in str(archive.warnings))

    for count in (2, 3, 5):
        run(members, "resumed.zarr", count, storage="disk" if count % 2 else "memory")
    assert_same_archives("resumed.zarr", "plain.zarr")
    assert dacycler.verify("resumed.zarr")["identical"]
    run(members, "shared.zarr", workers=3, tile_columns=5)
    assert_same_archives("shared.zarr", "plain.zarr")

    _, (background, mean) = run(0 * members + 0.1, "flat.zarr")
    assert np.isfinite([mean, group("analysis/spread", "flat.zarr").x]).all()
    own_errors = any(key in str(analysis) for key in ("covariance", "static", "std"))
    if not group("background/spread", "flat.zarr").x[0].any() and not own_errors:
        assert np.allclose(mean[0], background[0], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "analysis", [case for case in analyses() if not case.id.endswith(("-local", "-before"))]
)
def test_the_conformance_tests(analysis):
    scheme = (
        registry()
        .find("scheme", analysis["type"])
        .model_validate({k: v for k, v in analysis.items() if k != "type"})
    )
    inflations = analysis.get("inflation") and scheme.inflation
    check_plugin(inflations[0] if inflations else scheme)
