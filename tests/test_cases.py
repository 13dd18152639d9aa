"""The whole configs beside the checkout, run as written."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
import real
from dense import withheld_errors
from kit import feedback, group
from published import PRESSURE_SCHEMES

pytestmark = pytest.mark.slow


def run_case(shared, name, tmp_path, **overrides):
    overrides["archive.path"] = str(tmp_path / "out.zarr")
    return dacycler.run(shared / "cases" / f"{name}.yaml", overrides=overrides)


def test_pressure_beats_inverse_distance_weighting_and_accounts_for_every_report(shared, tmp_path):
    assert not run_case(shared, "pressure-1995", tmp_path).warnings
    table = feedback("surface")
    ours, weighted = withheld_errors(table)
    assert ours < weighted

    rows = pd.read_csv(shared / "data/stations/north-america-1995.csv.gz")
    rows = rows[rows.time <= "1995-03-18T23:00:00Z"]
    assert len(table) == len(rows)
    usable = rows[rows.lat.between(24, 52) & rows.lon.between(-126, -66) & rows.psl_hPa.notna()]
    in_range = usable[usable.psl_hPa.between(940, 1060)]
    counts = table.flag.value_counts()
    assert counts[["no_value", "no_position", "off_grid"]].sum() == len(rows) - len(usable)
    assert counts.out_of_range == len(usable) - len(in_range)
    assert counts.duplicate == in_range.duplicated(["station", "time"]).sum()

    # The maps themselves are as good, not only the equivalents at each report's own time.
    at = table[table.flag == "withheld"]
    places = {"lat": ("n", at.lat), "lon": ("n", at.lon)}
    maps = group("analysis/mean").psl.interp(places).isel(time=xr.DataArray(at.cycle - 1, dims="n"))
    table.loc[at.index, "analysis"] = maps.to_numpy()
    assert withheld_errors(table)[0] < weighted


@pytest.mark.parametrize("scheme", PRESSURE_SCHEMES)
def test_so_do_the_variational_schemes(shared, tmp_path, scheme):
    changes = {"analysis": PRESSURE_SCHEMES[scheme], "cycle.count": 12}  # `make scores` runs all.
    if scheme == "eda":
        changes |= {"cycle.count": 8, "ensemble.size": 10}
    assert not run_case(shared, "pressure-1995", tmp_path, **changes).warnings
    ours, weighted = withheld_errors(feedback("surface"))
    assert ours < weighted


def test_lorenz96_reaches_the_published_score(shared, tmp_path):
    run_case(shared, "lorenz96-letkf", tmp_path)
    errors = np.sqrt(((group("analysis/mean").x - group("truth").x) ** 2).mean("site"))
    assert errors[400:].mean() <= 0.21
    assert 0.9 < group("diagnostics").analysis_spread[400:].mean() / 0.238 < 1.1


def test_scatterometer_winds_improve_on_ecmwf_where_they_are_withheld(shared):
    for background, analysis in real.medwind(1, **{"cycle.count": 4}):
        assert analysis < 0.7 * background


def test_ostia_is_rebuilt_from_moorings():
    unchanged, background, analysis = real.ostia(1, **{"cycle.count": 12})
    assert analysis < background < unchanged
