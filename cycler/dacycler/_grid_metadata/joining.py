"""Bringing a separate file of the grid into the order of a model's file."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from dacycler._core.arrays import Integers, Mask
from dacycler._core.errors import InputError
from dacycler._core.remarks import understood, warn
from dacycler._grid_metadata.horizontal import Placing, in_radians, placing_of, positions_in
from dacycler._grid_metadata.ordering import Label, Mismatch, order_along, order_of_columns

if TYPE_CHECKING:
    import xarray as xr

_SLACK = 1.0
"""The two files may differ by this many cells, since a grid file may hold staggered points."""


def labels_along(dataset: "xr.Dataset", dim: str) -> list[Label]:
    """The numeric variables that have this dimension and no other."""
    return [
        Label.of(str(name), array.to_numpy(), array.attrs, dim)
        for name, array in dataset.variables.items()
        if array.dims == (dim,) and array.dtype.kind in "fiu"
    ]


def in_order_of(model: "xr.Dataset", extra: "xr.Dataset", place: str) -> "xr.Dataset":
    """Reorder the grid file `extra` by the coordinates that it shares with a model's file.

    Neither is decoded yet. Errors start with `place`.
    """
    added = [array for name, array in extra.variables.items() if name not in model.variables]
    dims = {str(d) for array in added if set(array.dims) <= set(model.dims) for d in array.dims}
    for dim in sorted(dims):
        if extra.sizes[dim] != model.sizes[dim]:
            raise InputError(
                f"{place}: its {dim} has {extra.sizes[dim]} positions, and that of the model's "
                f"file {model.sizes[dim]}. Give grid.file one of the same grid."
            )
    ours, theirs = _decoded(model), _decoded(extra)
    dims = {
        d for d in dims if model.sizes[d] > 1 and "since" not in str(model[d].attrs.get("units"))
    }
    try:
        orders = _by_columns(ours, theirs, dims)
        for dim in sorted(dims - orders.keys()):
            if order := order_along(labels_along(ours, dim), labels_along(theirs, dim), _SLACK):
                orders[dim] = order.indices
                if order.doubt:
                    warn(place, f"{order.doubt}, and is taken to be the same.")
    except Mismatch as fault:
        how, label = fault.args
        raise InputError(
            f"{place}: its {label} differs from that of the model's file: {how}. Give grid.file "
            f"one of the same grid, or take {label} out of the file that has it wrong."
        ) from None
    orders = {d: index for d, index in orders.items() if (index != np.arange(len(index))).any()}
    if orders:
        understood(place, f"{' and '.join(orders)} brought into the order of the model's file")
    return extra.isel(orders)


def _decoded(raw: "xr.Dataset") -> "xr.Dataset":
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):
        return xr.decode_cf(raw, decode_times=False, decode_timedelta=False)


def _by_columns(ours: "xr.Dataset", theirs: "xr.Dataset", dims: set[str]) -> dict[str, Integers]:
    """Orders for the dimensions along which both files give each column a position."""
    orders: dict[str, Integers] = {}
    ours, theirs = (
        dataset.isel({d: 0 for d, n in dataset.sizes.items() if n and d not in dims}, drop=True)
        for dataset in (ours, theirs)
    )
    for along, placing in _placings(ours).items():
        if (other := _placings(theirs).get(along)) is None:
            continue
        here, there = (
            positions_in(
                dataset, source._replace(dims=placing.dims), in_radians(dataset, source.labels)
            )
            for dataset, source in ((ours, placing), (theirs, other))
        )
        lat, lon = here
        # A model that has no processor for the land writes one made-up position there.
        made_up = (lat == lon) & np.isin(lat, (0, -1))
        if made_up.all() or len(np.unique(lat)) + len(np.unique(lon)) < 3:
            continue
        index = order_of_columns(here, there, made_up, _SLACK)
        if index is None or not (found := _separated(index, lat.shape, made_up)):
            raise Mismatch(
                f"{' and '.join(other.labels)} put its points elsewhere", other.labels[0]
            )
        orders |= dict(zip(placing.dims, found, strict=True))
    return orders


def _placings(dataset: "xr.Dataset") -> dict[frozenset[str], Placing]:
    """Return the latitudes and longitudes that are given for each column, by their dimensions."""
    names = {
        frozenset(map(str, a.dims)): str(n) for n, a in dataset.variables.items() if 0 < a.ndim < 3
    }
    found = {dims: placing_of(dataset, name) for dims, name in names.items()}
    return {
        dims: placing
        for dims, placing in found.items()
        if placing and placing.geographic and set(dataset[placing.labels[0]].dims) == dims
    }


def _separated(index: Integers, shape: tuple[int, ...], ignored: Mask) -> list[Integers]:
    """An order for each dimension that gives the same flat index. Empty if there is none."""
    if len(shape) == 1:
        return [index]
    rows, columns = np.divmod(index.reshape(shape), shape[1])
    orders: list[Integers] = [
        np.median(indices, axis=axis).astype(np.int64)
        for indices, axis in ((rows, 1), (columns, 0))
    ]
    agree = (rows == orders[0][:, None]) & (columns == orders[1]) | ignored
    whole = all(len(np.unique(order)) == len(order) for order in orders)
    return orders if whole and agree.mean() > 0.9 else []
