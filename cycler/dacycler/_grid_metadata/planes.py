"""What a model's file says of a plane: the unit of its x and y, and where they are on the Earth."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._core.remarks import assumed, warn
from dacycler._grid.geometry import EARTH_RADIUS
from dacycler._grid.mesh import Mesh
from dacycler._grid.projection import ROTATED, Projection, mapping_name
from dacycler._grid.vertical import unit_scale

if TYPE_CHECKING:
    import xarray as xr


def projected(mesh: Mesh, member: "xr.Dataset", name: str, place: str) -> Mesh:
    """Return a variable's plane mesh, with the projection and the unit that its file gives."""
    axes = {axis.name: axis for axis in mesh.axes}
    metres = {unit_scale(str(member[a.dim].attrs.get("units", "")), "m") for a in mesh.axes}
    projection = None
    if axes.keys() == {"x", "y"}:
        try:
            projection = projection_of(member, name, axes["x"].dim, axes["y"].dim)
        except ValueError as error:
            warn(
                place,
                f"observations of {name} must give x and y, since {error}. To use their latitudes "
                "and longitudes, give what is lacking in grid.attributes.",
            )
    if projection:
        if projection.assumption:
            assumed(place, f"{projection.assumption}. grid.attributes can say otherwise.")
        if projection.name == ROTATED:
            projection = replace(projection, middle=float(np.nanmean(axes["x"].values)))
            metres = {1000 * EARTH_RADIUS * np.radians(scale) for scale in projection.scales}
        elif metres == {0}:  # A satellite's angles, whose lengths are those beneath it.
            metres = set(projection.scales)
    geometry = replace(mesh.geometry, kilometres=metres.pop() / 1000 if len(metres) == 1 else 0.0)
    return replace(mesh, geometry=geometry, projection=projection)


def projection_of(member: "xr.Dataset", name: str, x: str, y: str) -> Projection | None:
    """Read the projection of a variable, or of another on the same x and y, or raise ValueError."""
    fields = [member.variables[name], *member.variables.values()]
    named = (
        mapping_name(f.attrs.get("grid_mapping"), (x, y)) for f in fields if {x, y} <= {*f.dims}
    )
    mappings = [
        str(k) for k, array in member.variables.items() if "grid_mapping_name" in array.attrs
    ]
    label = next(filter(None, named), mappings[0] if len(mappings) == 1 else "")
    if not label:
        return None
    if label not in member.variables:
        raise ValueError(f"its grid_mapping {label} is neither in the file nor in grid.file")
    return Projection.of(member.variables[label].attrs, member[x].attrs, member[y].attrs)
