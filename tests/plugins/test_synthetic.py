import numpy as np

import dacycler
from kit import covariance, feedback, group, stream, twin


def test_observations_are_the_truth_plus_noise_of_the_stated_error():
    dacycler.run(twin(400, observations=[stream({"type": "synthetic", "every": 2}, error=0.5)]))
    table, truth = feedback(), group("truth").x.to_numpy()
    noise = table.value - truth[table.cycle - 1, table.site.astype(int)]
    assert sorted(set(table.site)) == [0, 2, 4, 6, 8, 10]
    assert abs(noise.mean()) < 4 * 0.5 / np.sqrt(len(noise))
    assert abs(noise.std() - 0.5) < 4 * 0.5 / np.sqrt(2 * len(noise))


def test_truth_and_observations_do_not_depend_on_the_scheme_or_ensemble():
    dacycler.run(twin(model_error=covariance()))
    other = twin(path="other.zarr", analysis={"type": "etkf"}, model_error=covariance())
    dacycler.run(other, overrides={"ensemble.size": 5})
    assert feedback().value.equals(feedback(path="other.zarr").value)


def test_random_stations_on_levels_through_the_window():
    grid = {
        "type": "latlon",
        "lat": [0, 10],
        "lon": [170, -170],
        "step": 2,
        "levels": {"values": [0, 10]},
    }
    reader = {"type": "synthetic", "count": 7, "levels": [2.5], "interval": "2h"}
    config = twin(
        2,
        model={"type": "persistence", "grid": grid, "variables": {"x": {}}},
        observations=[stream(reader)],
        analysis={"type": "etkf"},
    )
    dacycler.run(config, overrides={"ensemble.initial.mean": 3})
    table = feedback()
    assert table.groupby("time").size().tolist() == [7] * 6
    assert set(table.flag) == {"assimilated"}
    assert set(table.level) == {2.5}
    assert (table.lon.abs() > 170).all()


def test_reports_may_be_rarer_than_cycles():
    dacycler.run(twin(7, observations=[stream({"type": "synthetic", "interval": "18h"})]))
    assert sorted(set(feedback().cycle)) == [3, 6]
