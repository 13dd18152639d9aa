"""Finding a variable's levels in a model's file."""

import re
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._errors import InputError
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._grid.hints import GridHints
from dacycler._grid.horizontal import axis_of, listed_coordinates, mesh_of, placing_of
from dacycler._grid.vertical import GRAVITY, measure_of
from dacycler._log import log

if TYPE_CHECKING:
    import xarray as xr

_WRF = {"bottom_top": ["P", "PB"], "bottom_top_stag": ["PH", "PHB"]}
_TERMS = {"ps": "pressure", "depth": "height", "orog": "height"}
"""In a CF formula, the terms that have the result's units."""
_DATUM = {
    "eta": "sea_surface_height_above_geoid",
    "depth": "sea_floor_depth_below_geoid",
    "zlev": "altitude",
    "orog": "surface_altitude",
}
"""cf-xarray insists on these names, which files rarely give."""


class Layering:
    """The layers of one member's variables. Errors start with `place`."""

    def __init__(self, member: "xr.Dataset", hints: GridHints, place: str) -> None:
        self.member, self.hints, self.place = member, hints, place
        self._varying: dict[tuple[object, ...], Axis] = {}
        for dim, names in hints.levels.items():
            hints.demand(dim, "levels", member, dims=True)
            for name in names:
                hints.demand(name, "levels", member)

    def add_to(self, variable: Variable) -> Variable:
        """A variable with its dimensions other than those of its mesh."""
        member, flat = self.member, {axis.dim for axis in variable.mesh.axes}
        layers = [self._axis(dim, dim) for dim in variable.order if dim not in flat]
        layers.sort(key=lambda axis: (len(axis) > 1, self._is_vertical(axis)))
        found = self._coordinate(layers[-1], variable.name) if layers else None
        if found is None:
            return replace(variable, layers=tuple(layers))
        dim, name = layers[-1].dim, str(found.name)
        if found.dims == (dim,):
            own = axis_of(member.assign({name: found}), dim, name, self.place)
            layers[-1] = replace(own, name=name, attrs=found.attrs)
            return replace(variable, layers=tuple(layers))
        key = (dim, name, variable.mesh)
        if key not in self._varying:
            self._varying[key] = self._by_column(found, dim, variable)
        return replace(variable, layers=tuple(layers), varying=self._varying[key])

    def _axis(self, dim: str, label: str) -> Axis:
        axis = axis_of(self.member, dim, label, self.place)
        return replace(axis, name=label, period=0.0, attrs=dict(self.member[label].attrs))

    def _is_vertical(self, axis: Axis) -> bool:
        named = re.match(r"z$|p?lev|depth|height|alt|pres|bottom_top|s_(rho|w)$", axis.dim.lower())
        told = axis.attrs.get("axis") == "Z" or "positive" in axis.attrs
        return bool(named) or told or axis.dim in self.hints.levels

    def _coordinate(self, axis: Axis, name: str) -> "xr.DataArray | None":
        """The pressure, height or depth along a dimension, unless that has its own."""
        member, dim = self.member, axis.dim
        terms = self.hints.levels.get(dim, _WRF.get(dim))
        if terms is not None:
            return self._sum(dim, terms) if terms and set(terms) <= set(member.variables) else None
        if "formula_terms" in axis.attrs and (found := self._formula(dim)) is not None:
            return found
        for label in () if axis.measure else listed_coordinates(member.variables[name]):
            own = member.variables.get(label)
            along = own is not None and dim in own.dims and own.dtype.kind in "fiu"
            if along and measure_of(label, member[label].attrs, member[label].to_numpy()):
                return member[label]
        return None

    def _sum(self, dim: str, terms: list[str]) -> "xr.DataArray":
        first, *others = (self.member[term].astype(float) for term in terms)
        total, attrs = sum(others, first), dict(first.attrs)
        if re.sub(r"[\s*^]", "", str(attrs.get("units"))) in ("m2s-2", "m2/s2"):
            total, attrs = total / GRAVITY, {"units": "m", "positive": "up"}
        if dim not in total.dims:
            raise self.hints.fault(f"{' + '.join(terms)} is not along {dim}.", "levels")
        measure = measure_of(terms[0], attrs, total.to_numpy())
        name = measure.kind if measure and len(terms) > 1 else terms[0]
        return total.rename(name).drop_attrs().assign_attrs(attrs)

    def _formula(self, dim: str) -> "xr.DataArray | None":
        with warnings.catch_warnings(action="ignore"):
            import cf_xarray  # noqa: F401

            terms = dict(re.findall(r"(\w+) *: *(\S+)", self.member[dim].attrs["formula_terms"]))
            try:
                own = self.member[[dim, *terms.values()]].astype(float)
                for other in set(own.variables) - {dim}:
                    own.variables[other].attrs = {}
                for term in terms.keys() & _DATUM.keys():
                    own.variables[terms[term]].attrs = {"standard_name": _DATUM[term]}
                own[dim].attrs.pop("bounds", None)
                own.cf.decode_vertical_coords(outnames={dim: "_found"})
                term = next(term for term in (*_TERMS, "p0") if term in terms)
            except (KeyError, ValueError, TypeError, NotImplementedError, StopIteration) as error:
                log.warning(
                    f"{self.place}: the formula_terms of {dim} cannot be evaluated ({error!r}), so "
                    f"observations must give {dim} itself. grid.levels can name its coordinate."
                )
                return None
        kind = _TERMS.get(term, "pressure")
        units = self.member[terms[term]].attrs.get("units", "Pa" if kind == "pressure" else "m")
        attrs = {"units": units, "positive": "down" if kind == "pressure" else "up"}
        return own["_found"].rename(kind).drop_attrs().assign_attrs(attrs)

    def _by_column(self, found: "xr.DataArray", dim: str, variable: Variable) -> Axis:
        """On the variable's mesh, to which that of a staggered one is interpolated."""
        mesh, name = variable.mesh, str(found.name)
        dims = tuple(axis.dim for axis in mesh.axes)
        if set(found.dims) <= {dim, *dims}:
            sizes = {own: self.member.sizes[own] for own in (dim, *dims)}
            values = found.variable.set_dims(sizes).transpose(*sizes).to_numpy().astype(float)
        else:
            placing = placing_of(self.member.assign(_found=found.variable), "_found")
            if placing is None or set(found.dims) != {dim, *placing.dims}:
                raise InputError(f"{self.place}: {name}{found.dims} cannot place {variable.name}.")
            source = mesh_of(self.member, placing, self.place)
            columns, weights = source.interpolation(mesh.coordinates())
            levels = found.transpose(dim, *placing.dims).to_numpy().reshape(found.sizes[dim], -1)
            weights = weights * np.isfinite(levels).all(axis=0)[columns]
            with np.errstate(invalid="ignore"):
                weights /= weights.sum(axis=1, keepdims=True)
            values = np.array([(own[columns] * weights).sum(1) for own in np.nan_to_num(levels)])
        values = values.reshape(len(values), -1)
        if not np.isfinite(values).all(axis=0).any():
            raise InputError(f"{self.place}: {name} has no column with all its levels.")
        return Axis(dim, name, values, attrs=found.attrs)
