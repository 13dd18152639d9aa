"""The measurements behind the sizes of tiles and the codec."""

import logging
import time

import numpy as np
from numcodecs import Blosc

from problem import Case
from tools import REPEATS, config_of, table, timed_run


def tiles():
    logging.getLogger("dacycler").setLevel(logging.ERROR)  # The free run is meant.
    case = Case(members=100, side=320)
    members, *reports = case.make()
    config = config_of(case, members.astype("float32") + 10, *reports) | {
        "analysis": {"type": "none"}
    }
    rows = []
    for power in (19, 21, 23, 25):
        columns = 2**power // (case.members * case.values)
        config["compute"] = {"storage": "disk", "tile_columns": columns}
        runs = [timed_run(config, 2)[0] for _ in range(REPEATS)]
        seconds = min(run["forecast"] + run["analyse"] for run in runs)
        rows.append(
            {"Values in a tile": f"2^{power}", "Cycle with no analysis, s": f"{seconds:.1f}"}
        )
    table("Tiles on disk", rows)


def codecs():
    field = (Case(members=1, values=100).make()[0] + 10).astype("float32")
    field[..., :80] = np.nan  # Land.
    chunks, rows = np.array_split(field.ravel(), 80), []
    for name, level in (("lz4", 5), ("zstd", 1), ("zstd", 5), ("zlib", 1)):
        codec, began = Blosc(name, level, Blosc.SHUFFLE), time.perf_counter()
        packed = [codec.encode(chunk) for chunk in chunks]
        for chunk in packed:
            codec.decode(chunk)
        speed = field.nbytes / (time.perf_counter() - began) / 1e6
        size = sum(map(len, packed)) / field.nbytes
        rows.append(
            {
                "Blosc with": f"{name} {level}",
                "Size": f"{size:.2f}",
                "Both ways, MB/s": f"{speed:.0f}",
            }
        )
    table("Codecs, on a smooth float32 field that is 30% land", rows)
