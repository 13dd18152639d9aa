"""Localization as the author of a scheme meets it: the manual's two LETKFs, and plain weights."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacycler
from dacycler.api import Analysis, LocalAnalysis, Localization, Localizer, Needs, Scheme, Sliding
from dacycler.testing import check_plugin
from kit import assert_close, assert_same_archives, group, twin

PAGES = Path(__file__).parents[2] / "docs/plugins"
AXIS = np.arange(7.0)
HEIGHTS = 200.0 * AXIS[:, None] + 50 * AXIS + np.array([10.0, 400.0, 900.0])[:, None, None]
LOCAL = {"half_width": "150 km", "vertical_half_width": 300}


def from_the_manual(page, name):
    (code,) = re.findall("```python\n(.*?)```", (PAGES / page).read_text("utf-8"), re.DOTALL)
    assert len(code.splitlines()) <= 60
    assert set(re.findall(r"(?:from|import) (dacycler\S*)", code)) == {"dacycler.api"}
    exec(code, names := {"__name__": __name__})
    return names[name]


def on_a_slope(heights=HEIGHTS):
    generator = np.random.default_rng(0)
    z = (("lev", "lat", "lon"), heights, {"units": "m", "standard_name": "altitude"})
    values = generator.standard_normal((7, *heights.shape))
    members = xr.Dataset(
        {"t": (("member", "lev", "lat", "lon"), values, {"coordinates": "z"})},
        {"lat": AXIS, "lon": AXIS, "z": z},
    )
    lat, lon = generator.uniform(0, 6, (2, 25))
    reports = {"lat": lat, "lon": lon, "z": 200 * lat + 50 * lon + generator.uniform(250, 600, 25)}
    return members, pd.DataFrame(reports | {"value": generator.standard_normal(25), "error": 0.5})


def analysed(analysis, heights=HEIGHTS, **compute):
    members, reports = on_a_slope(heights)
    return dacycler.analyse(members, reports, analysis, compute=compute).members.t.values


@pytest.mark.parametrize(("page", "name"), [("scheme.md", "Mine"), ("localization.md", "Plain")])
@pytest.mark.parametrize("more", [{}, {"max_observations": 3}, {"taper": "linear"}])
def test_the_manuals_letkf_equals_ours_on_levels_that_vary(page, name, more):
    ours = analysed({"type": "letkf", "localization": LOCAL | more})
    assert np.abs(ours - on_a_slope()[0].t.values).max() > 0.5
    assert_close(analysed(from_the_manual(page, name)(localization=LOCAL | more)), ours)


@pytest.mark.parametrize(
    "inflation",
    [{"type": "r_factor", "factor": 4}, {"type": "adaptive"}, {"type": "rtps", "weight": 0.5}],
)
def test_it_gets_the_same_inflations_as_ours(inflation):
    options = {"localization": {"half_width": 2}, "inflation": [inflation]}
    dacycler.run(twin(4, "ours.zarr", analysis={"type": "letkf"} | options))
    dacycler.run(twin(4, analysis=from_the_manual("scheme.md", "Mine")(**options)))
    for name in ("analysis/mean", "analysis/spread"):
        assert_close(group(name).x.values, group(name, "ours.zarr").x.values)


def test_a_scheme_that_applies_r_factor_itself_does_not_get_it_twice():
    class Itself(from_the_manual("scheme.md", "Mine"), name="itself"):
        def analyse(self, problem):
            assert not self.inflation
            return super().analyse(problem)

    options = {"localization": LOCAL, "inflation": [{"type": "r_factor", "factor": 4}]}
    assert_close(analysed(Itself(**options)), analysed({"type": "letkf"} | options))


def test_a_scheme_that_wraps_ours_keeps_its_localized_inflation():
    class Wrapping(Scheme, name="wrapping"):
        inner: Scheme

        def prepare(self, setting):
            return self.inner.prepare(setting)

        def analyse(self, problem):
            return self.inner.analyse(problem)

    inner = {"type": "letkf", "localization": LOCAL, "inflation": [{"type": "adaptive"}]}
    assert np.array_equal(analysed(Wrapping(inner=inner)), analysed(inner))


def test_its_localization_is_checked_for_it():
    mine = from_the_manual("scheme.md", "Mine")
    with pytest.raises(dacycler.InputError, match="needs a unit"):
        analysed(mine(localization={"half_width": 150}))
    with pytest.raises(dacycler.InputError, match="only domain"):
        analysed(mine(localization=LOCAL | {"method": "covariance"}))


def test_the_weights_are_the_product_of_the_tapers():
    seen = []

    class Listing(Scheme, name="listing"):
        def analyse(self, problem):
            localizer = Localizer(problem, Localization(**LOCAL, taper="linear"))

            def update(tile):
                for column, rows, near, tapers in localizer.weights(tile):
                    weights = np.zeros(len(problem.observations.value))
                    weights[near] = tapers
                    place = tile.positions[column], tile.levels[rows[0], column]
                    seen.append((problem.observations, *place, weights))
                return tile.values

            return Analysis(update)

    analysed(Listing())
    assert len(seen) == HEIGHTS.size
    for observations, position, height, weights in seen:
        arcs = 6371 * np.arccos((observations.positions @ position / 6371**2).clip(-1, 1))
        rises = np.abs(observations.levels - height)
        assert_close(weights, (1 - arcs / 300).clip(0) * (1 - rises / 600).clip(0), 1e-9)


def test_a_stride_is_exact_at_its_nodes_on_a_slope_and_the_same_for_any_tiles():
    exact = analysed({"type": "letkf", "localization": LOCAL})
    coarse = {"type": "letkf", "localization": LOCAL | {"stride": 3}}
    assert_close(analysed(coarse)[..., ::3, ::3], exact[..., ::3, ::3])
    assert np.array_equal(analysed(coarse, tile_columns=7), analysed(coarse))


@pytest.mark.parametrize("stride", [1, 2])
def test_levels_that_meet_in_one_tile_alone_leave_the_bits_as_they_are(stride):
    heights = HEIGHTS.copy()
    heights[1, :3] = heights[2, :3]
    analysis = {"type": "letkf", "localization": LOCAL | {"stride": stride}}
    assert np.array_equal(analysed(analysis, heights, tile_columns=7), analysed(analysis, heights))


def test_a_stride_leaves_drifting_columns_exact():
    config, short = dacycler.init("drifters"), {"cycle.count": 2, "analysis.localization.stride": 2}
    dacycler.run(config, overrides=short | {"archive.path": Path("one.zarr").absolute()})
    tiled = {"archive.path": Path("tiled.zarr").absolute(), "compute.tile_columns": 5}
    dacycler.run(config, overrides=short | tiled)
    assert_same_archives("one.zarr", "tiled.zarr")


def test_the_local_analysis_refuses_arrays_of_the_wrong_shape():
    class Transposed(Scheme, name="transposed"):
        def analyse(self, problem):
            given, localizer = problem.observations, Localizer(problem, Localization(**LOCAL))
            return Analysis(LocalAnalysis(localizer, given.equivalents, given.value))

    with pytest.raises(ValueError, match=r"s must be \(observation, member\)"):
        analysed(Transposed())


class Flawed(Scheme, name="flawed"):
    """An LETKF whose increments of the mean, and whose anomalies, are multiplied by factors."""

    of_mean: float = 1.0
    of_anomalies: float = 1.0
    drift: float = 0.0

    def analyse(self, problem):
        right = from_the_manual("scheme.md", "Mine")().analyse(problem).update

        def update(tile):
            members = right(tile)
            before, after = (sum(values) / len(values) for values in (tile.values, members))
            mean = before + self.of_mean * (after - before) + self.drift
            return mean + self.of_anomalies * (members - after)

        return Analysis(update)


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ({"of_mean": -1}, "toward the data"),
        ({"of_mean": 0}, "toward the data"),
        ({"drift": 3}, "toward the data"),
        ({"of_mean": 4}, "not move beyond"),
        ({"of_anomalies": 0.1}, "sensible spread"),
        ({"of_anomalies": 2}, "sensible spread"),
    ],
)
def test_check_plugin_catches_a_scheme_that_is_wrong(flaw, message):
    with pytest.raises(AssertionError, match=message):
        check_plugin(Flawed(**flaw))


class InPlace(Scheme, name="in_place"):
    def analyse(self, problem):
        shift = np.mean(problem.observations.value - problem.observations.equivalents) / 2
        return Analysis(lambda tile: np.add(tile.values, shift, out=tile.values))


def test_and_one_that_writes_into_its_tiles():
    with pytest.raises(AssertionError, match=r"must not change tile\.values"):
        check_plugin(InPlace())


def test_and_passes_one_that_is_right():
    check_plugin(Flawed())


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        ({"sliding": Sliding(2), "lag": 1}, "Choose one"),
        ({"sliding": Sliding(2), "weighted": True}, "cannot carry"),
        ({"weighted": True, "lag": 1}, "cannot carry"),
    ],
)
def test_what_no_kind_of_cycling_has_is_refused(needs, message):
    class Both(Flawed, name="both"):
        def prepare(self, setting):
            return Needs(**needs)

    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check(twin(analysis=Both()))
