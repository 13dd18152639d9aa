import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import dacycler
import dense
from dacycler.api import Grid, GridOptions, VariableOptions
from dacycler_plugins.covariances.stationary import Diagonal, Gaussian, Matern
from kit import twin

FORMULAS = {Gaussian: lambda z: np.exp(-(z**2) / 2), Matern: lambda z: (1 + z) * np.exp(-z)}
RING = {"type": "ring", "size": 40}
PLANE = {"type": "plane", "x": (0, 19), "y": (0, 11), "step": 1}
REGION = {"type": "latlon", "lat": (24, 40), "lon": (170, -170), "step": 1}
GLOBE = {"type": "latlon", "lat": (-90, 90), "lon": (0, 345), "step": 15}


def make_grid(options, names="x"):
    return GridOptions(**options).build(dict.fromkeys(names, VariableOptions()))


def chords(grid):
    places = grid.meshes[0].coordinates()
    if "site" in places:
        return (
            40
            / np.pi
            * np.abs(np.sin(np.pi * np.subtract.outer(places["site"], places["site"]) / 40))
        )
    if "x" in places:
        return np.hypot(*(np.subtract.outer(values, values) for values in places.values()))
    arcs = dense.great_circle(
        places["lat"][:, None], places["lon"][:, None], places["lat"], places["lon"]
    )
    return 2 * 6371 * np.sin(arcs / (2 * 6371))


def matrix(operator, grid):
    return np.array([operator.multiply(unit) for unit in np.eye(grid.size)])


@pytest.mark.parametrize("kind", FORMULAS)
@pytest.mark.parametrize(
    ("options", "length"),
    [
        (RING, 0.4),
        (RING, 3),
        (RING, 30),
        (PLANE, 1),
        (PLANE, 8),
        (REGION, 120),
        (REGION, 600),
        (GLOBE, 2500),
    ],
)
def test_operators_match_their_formulas_between_all_points(kind, options, length):
    grid = make_grid(options)
    operator = kind(std=2, length=f"{length} km" if "lat" in options else length).build(grid)
    assert np.abs(matrix(operator, grid) / 4 - FORMULAS[kind](chords(grid) / length)).max() < 0.01


@pytest.mark.parametrize(
    "covariance",
    [Diagonal(std=2), Gaussian(std=2, length=3), Matern(std=2, length=2, vertical_length=5)],
)
def test_samples_have_the_covariance_that_is_multiplied_by(covariance):
    grid = make_grid({"type": "ring", "size": 10, "levels": {"values": [0, 4]}})
    operator, generator = covariance.build(grid), np.random.default_rng(0)
    samples = np.array([operator.sample(generator) for _ in range(10_000)])
    sampling_error = 4 * np.sqrt(2 / 10_000)
    assert np.abs(samples.T @ samples / 10_000 - matrix(operator, grid)).max() < 4 * sampling_error


def test_levels_correlate_only_if_asked_and_variables_never():
    grid = make_grid({"type": "ring", "size": 4, "levels": {"values": [0, 4]}}, "uv")
    alone = matrix(Gaussian(std={"u": 1, "v": 3}, length=1).build(grid), grid)
    joined = matrix(Gaussian(std={"u": 1}, length=1, vertical_length=4).build(grid), grid)
    assert np.allclose(alone[[0, 0, 0, 8], [0, 4, 8, 8]], [1, 0, 0, 9])
    assert np.allclose(joined[[0, 0, 8], [4, 8, 8]], [np.exp(-0.5), 0, 0])


def test_masked_points_get_no_noise():
    mask = np.arange(40) % 3 == 0
    grid = Grid([replace(make_grid(RING).variables["x"], mask=mask)])
    operator = Matern(std=1, length=3).build(grid)
    assert np.array_equal(operator.sample(np.random.default_rng(0)) == 0, mask)
    assert np.array_equal(operator.multiply(np.where(mask, np.nan, 1)) == 0, mask)


def test_no_dense_matrix_is_formed():
    grid = make_grid({"type": "latlon", "lat": (-90, 90), "lon": (0, 359), "step": 1})
    tracemalloc.start()
    field = Matern(std=1, length="500 km").build(grid).sample(np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * grid.size**2 / 100
    assert 0.7 < field.std() < 1.3


def test_one_covariance_stands_for_a_list_of_it():
    one = {"type": "diagonal", "std": 0.1}
    runs = [
        dacycler.run(twin(2, f"{n}.zarr", model_error=model_error))
        for n, model_error in enumerate((one, [one]))
    ]
    assert runs[0].config["model_error"] == runs[1].config["model_error"] != []
