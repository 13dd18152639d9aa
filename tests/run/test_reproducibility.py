import tracemalloc

import numpy as np
import pandas as pd

import dacycler
from kit import FIRST, assert_same_archives, group, letkf, offline, prior, twin


def test_a_second_run_in_one_process_is_identical_and_the_seed_matters():
    for path, seed in (("out.zarr", 1), ("other.zarr", 2), ("again.zarr", 1)):
        dacycler.run(twin(path=path, seed=seed))
    assert_same_archives("out.zarr", "again.zarr")
    assert not np.allclose(group("truth").x, group("truth", "other.zarr").x)


def test_the_order_of_rows_does_not_matter():
    generator = np.random.default_rng(0)
    reports = pd.DataFrame(
        {
            "time": generator.choice([FIRST, "2000-01-01T03:00:00"], 60),
            "station": generator.choice(list("abcdefgh"), 60),
            "site": generator.integers(0, 4, 60),
            "value": generator.standard_normal(60),
        }
    )
    for path, rows in (("out.zarr", reports), ("other.zarr", reports[::-1].reset_index(drop=True))):
        dacycler.run(
            offline(prior(site=range(4)), rows, path=path, filters=[{"type": "duplicates"}])
        )
    assert_same_archives("out.zarr", "other.zarr")


def test_no_matrix_of_state_by_observations_is_formed():
    sites = 20_000
    for path, analysis in (("a.zarr", {"type": "etkf"}), ("b.zarr", letkf(3))):
        dacycler.run(twin(1, "warm" + path, analysis=analysis))
        tracemalloc.start()
        dacycler.run(twin(1, path, analysis=analysis), overrides={"model.size": sites})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * sites * sites / 20
