"""Parametric levels against CF Appendix D, point by point, and levels that are out of order."""

from math import exp, sinh, tanh

import numpy as np
import pytest
import xarray as xr

import dacycler
from dacycler import InputError
from dacycler._grid.explained import explain
from dacycler._grid.stencil import make_stencil
from dacycler.api import interpolate, level_at
from dacycler_plugins.operators.column import VerticalIntegral
from grid_metadata.states import LAT, LON, noise, read, settings
from kit import letkf, offline

S, UP, DOWN = (
    np.array(v) for v in ([-0.9, -0.6, -0.3, -0.1], [0.1, 0.3, 0.6, 0.9], [1, 0.7, 0.3, 0])
)
PS, OROG = 7e4 + 3e4 * noise(3, 4), 900 * noise(3, 4)
SEA = {"eta": noise(3, 4, seed=1), "depth": 30 + 400 * noise(3, 4)}


def song(s, eta, depth, a, b, depth_c):
    c = (1 - b) * sinh(a * s) / sinh(a) + b * (tanh(a * (s + 0.5)) / (2 * tanh(0.5 * a)) - 0.5)
    return eta * (1 + s) + depth_c * s + (depth - depth_c) * c


def generic_1(s, C, eta, depth, depth_c):
    big = depth_c * s + (depth - depth_c) * C
    return big + eta * (1 + big / depth)


def generic_2(s, C, eta, depth, depth_c):
    return eta + (eta + depth) * (depth_c * s + depth * C) / (depth_c + depth)


def sigma_z(k, sigma, eta, depth, depth_c, zlev, nsigma=2):
    return eta + sigma * (min(depth_c, depth) + eta) if k <= nsigma else zlev


def double_sigma(k, sigma, depth, z1, z2, a, href, k_c):
    f = 0.5 * (z1 + z2) + 0.5 * (z1 - z2) * tanh(2 * a / (z1 - z2) * (depth - href))
    return sigma * f if k <= k_c else f + (sigma - 1) * (depth - f)


CASES = {
    # The standard name, the terms, those that have units, and the formula.
    "ln": ("atmosphere_ln_pressure", {"p0": 1e5, "lev": UP}, "p0", lambda p0, lev: p0 * exp(-lev)),
    "sigma": (
        "atmosphere_sigma",
        {"sigma": UP, "ps": PS, "ptop": 5e3},
        "ps ptop",
        lambda sigma, ps, ptop: ptop + sigma * (ps - ptop),
    ),
    "no ptop": ("atmosphere_sigma", {"sigma": UP, "ps": PS}, "ps", lambda sigma, ps: sigma * ps),
    "a": (
        "atmosphere_hybrid_sigma_pressure",
        {"a": UP / 9, "b": DOWN, "ps": PS, "p0": 1e5},
        "ps p0",
        lambda a, b, ps, p0: a * p0 + b * ps,
    ),
    "ap": (
        "atmosphere_hybrid_sigma_pressure",
        {"ap": 9e3 * UP, "b": DOWN, "ps": PS},
        "ps ap",
        lambda ap, b, ps: ap + b * ps,
    ),
    "height": (
        "atmosphere_hybrid_height",
        {"a": 9e3 * UP, "b": DOWN, "orog": OROG},
        "orog a",
        lambda a, b, orog: a + b * orog,
    ),
    "sleve": (
        "atmosphere_sleve",
        {"a": UP, "b1": DOWN, "b2": DOWN**2, "ztop": 2e4, "zsurf1": OROG, "zsurf2": SEA["depth"]},
        "ztop zsurf1 zsurf2",
        lambda a, b1, b2, ztop, zsurf1, zsurf2: a * ztop + b1 * zsurf1 + b2 * zsurf2,
    ),
    "ocean": (
        "ocean_sigma",
        {"sigma": S} | SEA,
        "depth eta",
        lambda sigma, eta, depth: eta + sigma * (depth + eta),
    ),
    "s": ("ocean_s", {"s": S, "a": 5, "b": 0.4, "depth_c": 20} | SEA, "depth eta depth_c", song),
    "g1": ("ocean_s_g1", {"s": S, "C": S**3, "depth_c": 20} | SEA, "depth eta depth_c", generic_1),
    "g2": ("ocean_s_g2", {"s": S, "C": S**3, "depth_c": 20} | SEA, "depth eta depth_c", generic_2),
    "sigma z": (
        "ocean_sigma_z",
        {"sigma": [-0.2, -0.7, np.nan, np.nan], "zlev": [np.nan, np.nan, -200, -300], "depth_c": 99}
        | SEA,
        "depth eta depth_c zlev",
        sigma_z,
    ),
    "nsigma": (
        "ocean_sigma_z",
        {"sigma": -UP, "zlev": -400 * UP, "depth_c": 99, "nsigma": 2} | SEA,
        "depth eta depth_c zlev",
        sigma_z,
    ),
    "double": (
        "ocean_double_sigma",
        {
            "sigma": 2 * UP,
            "depth": SEA["depth"],
            "z1": 25,
            "z2": 10,
            "a": 0.1,
            "href": 200,
            "k_c": 2,
        },
        "depth z1 z2 a href",
        double_sigma,
    ),
}


def state(case, other_units=False, auxiliary=False):
    name, terms, dimensional, _ = CASES[case]
    units = ("Pa", "hPa") if terms.keys() & {"ps", "p0"} else ("m", "cm")
    dataset = xr.Dataset({"t": (("k", "lat", "lon"), noise(4, 3, 4))}, {"lat": LAT, "lon": LON})
    for term, values in terms.items():
        other = other_units and term in dimensional.split()[1:]
        attrs = {"units": units[other] if term in dimensional.split() else "1"}
        scaled = np.multiply(values, {"hPa": 0.01, "cm": 100}.get(attrs["units"], 1))
        dataset[f"{term}_"] = ([(), "k", ("lat", "lon")][scaled.ndim], scaled, attrs)
    text = " ".join(f"{term.upper() if other_units else term}: {term}_" for term in terms)
    standard = f"{name}_coordinate".replace("_g1_coordinate", "_coordinate_g1")
    attrs = {
        "standard_name": standard.replace("_g2_coordinate", "_coordinate_g2"),
        "formula_terms": text,
    }
    return dataset.assign_coords({"label" if auxiliary else "k": ("k", [5.0, 6, 7, 8], attrs)})


def by_the_appendix(case):
    _, terms, _, formula = CASES[case]
    wanted = np.empty((4, 3, 4))
    for k, j, i in np.ndindex(wanted.shape):
        at = {n: np.asarray(v)[[(), k, (j, i)][np.ndim(v)]] for n, v in terms.items()}
        wanted[k, j, i] = formula(
            **at, **({"k": k + 1} if formula in (sigma_z, double_sigma) else {})
        )
    return wanted.reshape(4, 12)


def levels_of(grid):
    return np.broadcast_to(grid.variables["t"].levels_at(slice(None)), (4, 12))


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_each_formula_gives_the_levels_of_the_appendix(case, awkward):
    grid, _, _ = read(state(case, other_units=awkward, auxiliary=awkward))
    np.testing.assert_allclose(levels_of(grid), by_the_appendix(case), rtol=1e-12)
    kind = "pressure" if CASES[case][1].keys() & {"ps", "p0"} else "height"
    assert grid.variables["t"].vertical.measure == (kind, 1)


def test_the_attributes_of_ncar_and_the_layout_of_cdo_give_hybrid_levels():
    ncar = state("a")
    ncar.k.attrs = {"A_var": "a_", "B_var": "b_", "P0_var": "p0_", "PS_var": "ps_"}
    np.testing.assert_allclose(levels_of(read(ncar)[0]), by_the_appendix("a"))
    cdo = state("ap")
    for name in ("ap_", "b_"):
        cdo[name] = ("nhym", np.append(noise(4), cdo[name]), cdo[name].attrs)
    cdo.k.attrs["standard_name"] = "hybrid_sigma_pressure"
    np.testing.assert_allclose(levels_of(read(cdo)[0]), by_the_appendix("ap"))


def test_a_term_without_units_is_said_and_a_double_sigma_may_be_a_depth():
    bare = state("a", other_units=True)
    bare.p0_.attrs = {}
    grid, _, said = read(bare)
    np.testing.assert_allclose(levels_of(grid), by_the_appendix("a"))
    assert "p0_ has no units, and is in hPa" in said
    grid, _, said = read(None, **settings(read(state("double"))[2])[0])
    assert (grid.variables["t"].vertical.measure.kind, said) == ("depth", "")


def nominal(dataset, **attrs):
    dataset.k.attrs = {"units": "hPa"} | dataset.k.attrs | attrs
    return dataset


@pytest.mark.parametrize(
    ("spoilt", "reason"),
    [
        (lambda: state("a").drop_vars("p0_"), "no p0_ for its term p0"),
        (lambda: state("a").rename(ps_="ps_mean"), "no ps_ for its term ps"),
        (lambda: state("a").assign(ps_=state("a").ps_.assign_attrs(units="K")), "is in K"),
    ],
)
def test_a_formula_that_cannot_be_evaluated_names_remedies_that_work(spoilt, reason):
    grid, _, said = read(nominal(spoilt()))
    axis = grid.variables["t"].vertical
    assert axis.measure is None
    assert reason in axis.unevaluated
    assert axis.unevaluated in said
    assert axis.unevaluated in explain(grid.variables["t"])["levels"]
    mended, accepted = settings(axis.unevaluated)
    np.testing.assert_allclose(levels_of(read(None, **mended)[0]), by_the_appendix("a"))
    assert read(None, **accepted)[0].variables["t"].vertical.measure == ("pressure", 100)


@pytest.mark.parametrize("terms", ["", "a: a_ b: b_ ps: ps_ pzero: p0_", "a: a_ b: b_"])
def test_absent_misspelt_or_useless_terms_leave_no_physical_levels(terms):
    grid, _, said = read(nominal(state("a"), formula_terms=terms))
    assert grid.variables["t"].vertical.measure is None
    assert "cannot be evaluated" in said


def test_what_needs_physical_levels_is_refused_on_nominal_ones():
    members = nominal(state("a").drop_vars("p0_"))
    members["t"] = members.t.expand_dims(member=2)
    reports = {"lat": [41], "lon": 0, "k": 6, "value": 0}
    dacycler.check(offline(members, reports, letkf("99 km"), variable="t"))
    with pytest.raises(InputError, match="vertical_half_width: it needs the levels of t, but"):
        dacycler.check(
            offline(members, reports, letkf("99 km", vertical_half_width=1), variable="t")
        )
    grid = read(members)[0]
    with pytest.raises(InputError, match="An operator sums the levels of t, but the formula"):
        summed(grid, VerticalIntegral())
    np.testing.assert_allclose(summed(grid, VerticalIntegral(level_weights=[*UP])), UP)


def test_a_mean_over_plain_sigma_levels_stands_and_one_between_pressures_does_not():
    sigma = state("sigma").drop_vars("ps_")
    grid = read(sigma.assign_coords(k=("k", UP, sigma.k.attrs)))[0]
    np.testing.assert_allclose(summed(grid, VerticalIntegral()) @ UP, 0.5)
    with pytest.raises(InputError, match="cannot be evaluated"):
        summed(grid, VerticalIntegral(between=(5e4, 8e4)))


def summed(grid, operator):
    """The weights of the levels in the column at 41N 0E."""
    place = {"lat": np.array([41.0]), "lon": np.array([0.0])}
    stencil = make_stencil(grid, "t", place, weigh=lambda levels: operator.weights(levels, None))
    return stencil.sample(np.repeat(np.eye(4), 12, axis=1))[:, 0]


@pytest.mark.parametrize("varying", [False, True])
def test_levels_out_of_order_are_interpolated_and_summed_as_sorted_ones(varying):
    p, t = np.array([740.0, 1000, 850, 500]), np.array([278.0, 302, 293, 268])
    dims, flat = ("k", "lat", "lon"), np.ones((3, 4))
    levels = (dims, np.multiply.outer(p, flat)) if varying else ("k", p)
    coords = {"lat": LAT, "lon": LON, "p": (*levels, {"units": "hPa"})}
    grid, members, _ = read(xr.Dataset({"t": (dims, np.multiply.outer(t, flat))}, coords))
    wanted, order = np.array([500.0, 600, 800, 850, 990]), np.argsort(p)
    places = {"lat": np.full(5, 40.5), "lon": np.full(5, 3.0), "p": wanted}
    found = interpolate(grid, "t", members[0], places)
    np.testing.assert_allclose(found, np.interp(wanted, p[order], t[order]))
    mean = np.trapezoid(t[order], p[order]) / 500
    assert summed(grid, VerticalIntegral()) @ t == pytest.approx(mean)
    np.testing.assert_allclose(summed(grid, VerticalIntegral(level_weights=[*UP])), UP)


def test_a_level_index_gives_the_place_at_which_that_level_is_sampled():
    grid, members, _ = read(state("g2"))
    places = {"lat": np.full(6, 41.0), "lon": np.full(6, 10.0)}
    index = np.array([0, 1.25, 3, -0.1, 3.1, np.nan])
    places["height"] = level_at(grid.variables["t"], places, index)
    wanted = np.interp(index, range(4), members[0].reshape(4, 3, 4)[:, 1, 2], np.nan, np.nan)
    np.testing.assert_allclose(interpolate(grid, "t", members[0], places), wanted)


def test_a_vertical_width_in_the_units_of_sigma_is_warned_of(caplog):
    members = state("sigma")
    members["t"] = members.t.expand_dims(member=2)
    reports = {"lat": [41], "lon": 0, "pressure_hPa": 500, "value": 0}
    dacycler.check(offline(members, reports, letkf("99 km", vertical_half_width=0.3), variable="t"))
    assert "vertical_half_width is 0.3 Pa" in caplog.text
