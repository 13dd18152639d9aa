"""Sums over a stream's departures (O-B and O-A), gathered a block of cycles at a time."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dacycler._archive.provenance import Provenance
from dacycler._core.arrays import Array
from dacycler._core.observations import ASSIMILATED, WITHHELD

LAGS = range(1, 6)
_BLOCK_ROWS = 2**20
_READ = ("cycle", "station", "value", "error", "background", "background_spread", "analysis", "qc")


@dataclass(frozen=True)
class Departures:
    """One stream's departure statistics. Each table has a `count` of observations, and their sums.

    With b for O-B, a for O-A, e for the observation error and s for the background spread, the sums
    are `b`, `a`, `bb`, `aa`, `ee`, `ss`, `signal` = (b - a) b, and in units of the errors `ab` and
    `freedom` = a (b - a). With z = b / √(e² + s²), there are also `z`, `zz`, and `far` for |z| > 2.
    The column `withheld` counts the withheld observations.
    """

    assimilated: pd.DataFrame
    withheld: pd.DataFrame
    """This table and `assimilated` have a row for every cycle."""
    stations: pd.DataFrame
    """Sums by station after the spin-up, over assimilated and withheld observations, with the
    number of `cycles` that each station reported in."""
    levels: pd.DataFrame | None
    """Sums by level after the spin-up, if the stream has a vertical coordinate. The index is named
    for that coordinate."""
    autocorrelation: Array
    """The autocorrelation of z at a sensor, for `LAGS` in cycles. NaN if none reports twice."""


def departures_of(
    provenance: Provenance, stream: str, skip: int, places: Sequence[str]
) -> Departures:
    """Sum a stream's departures. `places` names the columns that give a horizontal position."""
    arrays, done = provenance.record.within(f"observations/{stream}"), provenance.record.cycles_done
    vertical = [name for name, array in arrays.items() if array.attrs.get("axis") == "Z"][:1]
    sensor = [*vertical, *["channel"] * ("channel" in arrays)]
    by_cycle, by_station, by_level, products = [], [], [], np.zeros((len(LAGS), 3))
    edges = None
    for table in blocks(provenance, stream, [*_READ, *sensor, *(n for n in places if n in arrays)]):
        table = table[table.qc <= WITHHELD]
        terms = _terms(table)
        by_cycle.append(terms.groupby([table.qc, table.cycle]).sum())
        table, terms = table[table.cycle > skip], terms[table.cycle > skip]
        stations = terms.groupby(table.station).sum()
        by_station.append(stations.assign(cycles=table.cycle.groupby(table.station).nunique()))
        if vertical and len(table):
            values = table[vertical[0]]
            edges = (
                np.unique(np.nanquantile(values, np.linspace(0, 1, 21), method="nearest"))
                if edges is None
                else edges
            )
            by_level.append(terms.assign(level=values).groupby(edges.searchsorted(values)).sum())
        where = table[[n for n in places if n in table]].where(table.station == "", 0.0, axis=0)
        keys = pd.util.hash_pandas_object(table[["station", *sensor]].join(where), index=False)
        products += _lagged_products(
            pd.factorize(keys)[0], table.cycle.to_numpy(), terms.z.to_numpy()
        )
    cycles, levels = pd.concat(by_cycle), None
    if by_level:
        levels = pd.concat(by_level).groupby(level=0).sum()
        levels = levels.set_index((levels.pop("level") / levels["count"]).rename(vertical[0]))
    used, withheld = (
        cycles[cycles.index.get_level_values(0) == flag]
        .droplevel(0)
        .reindex(range(1, done + 1), fill_value=0)
        for flag in (ASSIMILATED, WITHHELD)
    )
    stations = pd.concat(by_station).groupby(level=0).sum().drop("", errors="ignore")
    with np.errstate(invalid="ignore"):
        correlation = products[:, 0] / np.sqrt(products[:, 1] * products[:, 2])
    return Departures(used, withheld, stations, levels, correlation)


def blocks(provenance: Provenance, stream: str, names: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Read some columns of a stream in blocks of whole cycles. There is at least one block."""
    group, done = f"observations/{stream}", provenance.record.cycles_done
    edges = np.array(provenance.edges(range(1, done + 1))[group])
    cuts = [
        *np.unique(edges[edges.searchsorted(range(0, max(edges[-1], 1), _BLOCK_ROWS))]),
        edges[-1],
    ]
    for first, last in itertools.pairwise(cuts):
        yield read_rows(provenance, stream, names, range(first, last))


def read_rows(
    provenance: Provenance, stream: str, names: Sequence[str], rows: range
) -> pd.DataFrame:
    """Read some columns and rows of a stream."""
    arrays = provenance.record.within(f"observations/{stream}")
    return pd.DataFrame({name: arrays[name].read(provenance.store, rows) for name in names})


def _terms(table: pd.DataFrame) -> pd.DataFrame:
    b, a = table.value - table.background, table.value - table.analysis
    ee, ss = table.error**2, table.background_spread**2
    z = b / (ee + ss) ** 0.5
    sums = {"b": b, "a": a, "bb": b**2, "aa": a**2, "ee": ee, "ss": ss, "z": z, "zz": z**2}
    sums["far"] = (z.abs() > 2).astype(float)
    sums["withheld"] = (table.qc == WITHHELD).astype(float)
    sums |= {"signal": (b - a) * b, "ab": a * b / ee, "freedom": a * (b - a) / ee}
    return pd.DataFrame(sums).assign(count=1)


def _lagged_products(sensors: Array, cycles: Array, z: Array) -> Array:
    """For each lag, sum xy, xx and yy over pairs of one sensor's means in two cycles."""
    keys, places = np.unique(
        sensors * (cycles.max(initial=0) + len(LAGS) + 1) + cycles, return_inverse=True
    )
    means, found = np.bincount(places, z) / np.bincount(places), []
    for lag in LAGS:
        later = keys.searchsorted(keys + lag).clip(max=len(keys) - 1)
        x, y = (series[keys[later] == keys + lag] for series in (means, means[later]))
        found.append([x @ y, x @ x, y @ y])
    return np.array(found)
