"""What was understood of a variable, in the short phrases that `check` prints."""

import numpy as np

from dacycler._core.arrays import Array
from dacycler._grid.facts import Thickness
from dacycler._grid.grid import Variable
from dacycler._grid.mesh import Drifting


def explain(variable: Variable) -> dict[str, str]:
    """Describe a variable's grid, levels, mask and units, in one phrase each."""
    return {
        "grid": _grid(variable),
        "levels": _levels(variable),
        "mask": _mask(variable),
        "units": str(variable.attrs.get("units") or "not given"),
    }


def _grid(variable: Variable) -> str:
    mesh = variable.mesh
    if not mesh.axes:
        return "one number"
    if isinstance(mesh, Drifting):
        return f"{mesh.size} drifting points"
    if not mesh.rectilinear:
        kind = "curvilinear" if mesh.structured else "unstructured"
    elif mesh.geometry.radius:
        kind = "latitude-longitude"
    else:
        kind = "plane" if len(mesh.axes) > 1 else "ring" if mesh.axes[0].period else "line"
    parts = [kind, " x ".join(f"{len(axis)} {axis.dim}" for axis in mesh.axes)]
    ranges = {axis.name: axis.values for axis in mesh.axes}
    for name, values in (ranges if mesh.rectilinear else mesh.coordinates()).items():
        parts.append(f"{name} {_span(values)}")
    if periodic := [axis.dim for axis in mesh.axes if axis.period and kind != "ring"]:
        parts.append(f"periodic in {' and '.join(periodic)}")
    if mesh.projection:
        lat, lon = mesh.projection.to_sphere(*np.meshgrid(_few(ranges["x"]), _few(ranges["y"])))
        parts.append(f"{mesh.projection.name} projection over lat {_span(lat)}, lon {_span(lon)}")
    if variable.vector:
        when = " for observations with lat and lon" * bool(mesh.projection)
        parts.append(f"{' and '.join(variable.vector)} are turned to east and north{when}")
    return ", ".join(parts)


def _levels(variable: Variable) -> str:
    axis = variable.vertical
    if axis is None:
        return ""
    parts = [f"{len(axis)} along {axis.dim}"]
    if axis.measure:
        unit = axis.measure.attrs["units"]
        named = f" ({axis.name})" * (axis.name not in (axis.dim, axis.measure.kind))
        parts.append(f"{axis.measure.kind}{named} {_span(axis.values)} {unit}")
    else:
        parts.append(f"{_span(axis.values)}, not a pressure, height or depth")
    if variable.varying is not None:
        parts.append("varying by column")
    if axis.origin:
        parts.append(f"from {axis.origin}")
    recipe = variable.facts.levels.get(variable.name)
    if isinstance(recipe, Thickness):
        parts.append(f"stacked from the thicknesses {recipe.name}")
    others = [f"{len(other)} along {other.dim}" for other in variable.layers[:-1]]
    text = ", ".join(parts) + "".join(f"; and {other}" for other in others)
    return f"{text}: {axis.unevaluated}" if axis.unevaluated else text


def _mask(variable: Variable) -> str:
    if variable.mask is None or not variable.mask.any():
        return "none"
    count = int(variable.mask.sum())
    return f"{100 * count / variable.mask.size:.3g}% without value ({count:,} points)"


def _few(values: Array) -> Array:
    """Evenly spaced values that span those of an axis."""
    return np.linspace(np.nanmin(values), np.nanmax(values), 101)


def _span(values: Array) -> str:
    known = values[np.isfinite(values)]
    return f"{known.min():.6g} to {known.max():.6g}" if len(known) else "unknown"
