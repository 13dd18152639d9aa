"""The levels of ocean models that give the thickness of each layer, as MOM6 and NEMO do."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.remarks import assumed, warn
from dacycler._grid.axis import Axis
from dacycler._grid.facts import Thickness
from dacycler._grid.grid import Variable
from dacycler._grid.vertical import middles_of_layers, unit_scale


def thickness_of(
    variable: Variable, thicknesses: Sequence[Variable], first: Mapping[str, Array], place: str
) -> Thickness | None:
    """Find the field that gives the thicknesses of a variable's layers, if the sea has one."""
    axis = variable.vertical
    if axis is None or variable.varying is not None or len(axis) < 2 or axis.unevaluated:
        return None
    fitting = [
        other
        for other in thicknesses
        if other.layers[-1].dim == axis.dim and other.rows == len(axis)
    ]
    nominal = _nominal_depths(axis)
    if not fitting or (axis.measure and nominal is None):
        return None
    field = min(fitting, key=lambda other: other.mesh is not variable.mesh)
    units = str(field.attrs.get("units") or "").strip()
    setting = f"grid: {{attributes: {{{field.name}: {{units: UNITS}}}}}}"
    if not (metres := unit_scale(units or "m", "m")):
        text = f"the thickness {field.name} is in {units}, and so does not place the layers."
        warn(place, f"{text} If it is a length, set {setting}.", lasting=True)
        return None
    if not units:
        assumed(place, f"{field.name} has no units, and is in m. If it is not, set {setting}.")
    upwards = nominal is not None and bool(nominal[0] > nominal[-1])
    middles = np.full(len(axis), 0.5)
    if nominal is not None and re.match("e3[tuv]", field.name):
        middles = _as_nemo_has_them(metres * first[field.name], nominal)
    return Thickness(field.name, metres, upwards, middles)


def with_depths(variable: Variable, field: Variable, layers: Thickness, first: Array) -> Variable:
    """Give the first member's depths to a variable whose layers have only numbers or densities."""
    thickness = layers.metres * np.nan_to_num(first.astype(float))
    if field.mesh is not variable.mesh:
        columns, weights = field.mesh.interpolation(variable.mesh.coordinates())
        thickness = (thickness[:, columns] * weights).sum(axis=2)
    depths = middles_of_layers(thickness, layers.middles, layers.upwards)
    depths[:, ~thickness.any(axis=0)] = np.nan
    attrs, origin = {"units": "m", "positive": "down"}, f"the thickness {layers.name}"
    axis = Axis(variable.layers[-1].dim, "depth", depths, attrs=attrs, origin=origin)
    return replace(variable, varying=axis)


def _nominal_depths(axis: Axis) -> Array | None:
    if axis.measure is None or axis.measure.kind == "pressure":
        return None
    depths = axis.values * axis.measure.scale * (1 if axis.measure.kind == "depth" else -1)
    return depths if np.nanmean(depths) > 0 else None


def _as_nemo_has_them(thickness: Array, nominal: Array) -> Array:
    """NEMO's levels are not quite in the middles of its cells, and keep their share of each."""
    usual = np.array([np.median(row[row > 0]) if (row > 0).any() else np.nan for row in thickness])
    shares = (nominal - (np.cumsum(usual) - usual)) / usual
    return np.where(np.abs(shares - 0.5) < 0.1, shares, 0.5)
