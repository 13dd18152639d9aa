"""Finding a variable's levels in a model's file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.remarks import assumed, warn
from dacycler._core.units import conversion
from dacycler._grid.axis import Axis
from dacycler._grid.grid import Variable
from dacycler._grid.vertical import GRAVITY, WRF_GRAVITY, is_geopotential, measure_of
from dacycler._grid_metadata.hints import GridHints
from dacycler._grid_metadata.horizontal import listed_coordinates, mesh_of, numbers_of, placing_of
from dacycler._grid_metadata.parametric import (
    Levels,
    Term,
    Unevaluable,
    evaluate,
    is_parametric,
    terms_of,
)

if TYPE_CHECKING:
    import xarray as xr

_WRF = {"bottom_top": ["P", "PB"], "bottom_top_stag": ["PH", "PHB"]}


class Layering:
    """The layers of one member's variables. Errors start with `place`."""

    def __init__(self, member: "xr.Dataset", hints: GridHints, place: str) -> None:
        self.member, self.hints, self.place = member, hints, place
        self._varying: dict[tuple[object, ...], Axis] = {}
        self._found: dict[tuple[str, ...], tuple[Levels | None, str]] = {}
        self._said: set[str] = set()
        for dim, names in hints.levels.items():
            hints.demand(dim, "levels", member, dims=True)
            for name in names:
                hints.demand(name, "levels", member)

    def add_to(self, variable: Variable) -> Variable:
        """Return the variable with its layers: the dimensions that its mesh does not have."""
        flat = {axis.dim for axis in variable.mesh.axes}
        layers = [self._dimension(dim) for dim in variable.order if dim not in flat]
        if not layers:
            return variable
        layers.sort(key=lambda axis: (len(axis) > 1, self._is_vertical(axis)))
        dim, varying = layers[-1].dim, None
        found, unevaluated = self.levels_along(dim, variable.name)
        if found and found.array.dims == (dim,):
            layers[-1] = self._axis(dim, found)
        elif found:
            key = (dim, found.name, found.origin, variable.mesh)
            if key not in self._varying:
                self._varying[key] = self._by_column(found, dim, variable)
            varying = self._varying[key]
            if found.nominal:
                layers[-1] = self._axis(dim, found.nominal)
        layers[-1] = replace(layers[-1], unevaluated=unevaluated)
        self._remark(varying or layers[-1], found.assumptions if found else ())
        return replace(variable, layers=tuple(layers), varying=varying)

    def levels_along(self, dim: str, name: str) -> tuple[Levels | None, str]:
        """Find the pressure, height or depth along a dimension, unless its coordinate is that.

        If a formula should give them and cannot, the text says why, and the levels are nominal.
        """
        listed = listed_coordinates(self.member.variables[name])
        key = (dim, *(label for label in listed if self._is_along(label, dim)))
        if key not in self._found:
            self._found[key] = self._search(dim, [label for label in key[1:] if label != dim])
        return self._found[key]

    def _search(self, dim: str, listed: Sequence[str]) -> tuple[Levels | None, str]:
        variables = self.member.variables
        terms = self.hints.levels.get(dim, _WRF.get(dim))
        if terms is not None:
            return self._sum(dim, terms) if terms and set(terms) <= set(variables) else None, ""
        physical = self._is_along(dim, dim) and self._is_physical(dim)
        others = [] if physical else [str(key) for key in variables if self._defines(str(key), dim)]
        formulas = [
            label
            for label in dict.fromkeys([dim, *listed, *others])
            if self._is_along(label, dim) and is_parametric(variables[label].attrs)
        ]
        parts = {name for label in formulas for name in terms_of(variables[label].attrs).values()}
        stated = [
            _as_it_is(label, variables[label].to_base_variable())
            for label in listed
            if label not in parts - set(formulas) and self._is_physical(label)
        ]
        exact = next((levels for levels in stated if levels.array.ndim > 1), None)
        nominal = stated[0] if stated and not physical else None
        if not formulas:
            return nominal, ""
        faults = []
        for label in formulas:
            if label != dim and exact:
                break
            try:
                return evaluate(self.member, label, dim)._replace(nominal=nominal), ""
            except Unevaluable as fault:
                faults.append(
                    f"the formula of {label} cannot be evaluated, since {fault.reason}: "
                    f"{fault.remedy}, or to take its nominal values as the levels, set "
                    f"grid: {{levels: {{{dim}: [{nominal.name if nominal else ''}]}}}}."
                )
        return (exact, "") if exact else (nominal, faults[0])

    def _is_along(self, label: str, dim: str) -> bool:
        array = self.member.variables.get(label)
        return array is not None and dim in array.dims and array.dtype.kind in "fiu"

    def _is_physical(self, label: str) -> bool:
        return bool(measure_of(label, self.member.variables[label].attrs, np.zeros(0)))

    def _defines(self, label: str, dim: str) -> bool:
        """Whether a variable gives a dimension a formula, even if no field lists it."""
        array = self.member.variables[label]
        return array.dims == (dim,) and "formula_terms" in array.attrs

    def _dimension(self, dim: str) -> Axis:
        import xarray as xr

        array = self.member[dim].variable
        if array.dims != (dim,) or array.dtype.kind not in "fiu":
            array = xr.Variable(dim, np.arange(self.member.sizes[dim]), array.attrs)
        return self._axis(dim, Levels(dim, array))

    def _axis(self, dim: str, levels: Levels) -> Axis:
        values = numbers_of(levels.array)
        known = values[np.isfinite(values)]
        if not len(known) or len(np.unique(known)) < len(known):
            raise InputError(
                f"{self.place}: the coordinate {levels.name} must have a different value for each "
                f"level. Correct it, or choose one level with grid: {{index: {{{dim}: 0}}}}."
            )
        attrs = dict(levels.array.attrs)
        return Axis(dim, levels.name, values, 0.0, attrs, "", levels.origin, levels.sources)

    def _is_vertical(self, axis: Axis) -> bool:
        named = re.match(r"z$|p?lev|depth|height|alt|pres|bottom_top|s_(rho|w)$", axis.dim.lower())
        told = axis.attrs.get("axis") == "Z" or "positive" in axis.attrs
        return bool(named) or told or is_parametric(axis.attrs) or axis.dim in self.hints.levels

    def _remark(self, axis: Axis, assumptions: Sequence[str]) -> None:
        """Say once what was assumed of a vertical coordinate, and what could not be evaluated."""
        texts, name = list(assumptions), next(iter(axis.sources), axis.name)
        if axis.measure and not str(axis.attrs.get("units", "")).strip():
            attrs = axis.measure.attrs
            texts.append(
                f"{name} has no units, and is a {axis.measure.kind} in {attrs['units']}. If it is "
                f"not, set grid: {{attributes: {{{name}: {{units: UNITS}}}}}}."
            )
        described = re.search("hybrid|sigma", str(axis.attrs.get("long_name")).lower())
        if (
            axis.measure
            and described
            and axis.values.ndim == 1
            and axis.dim not in self.hints.levels
        ):
            texts.append(
                f"{name} is the true {axis.measure.kind} in every column, though its long_name "
                f"says {described[0]}. If it is not, give it formula_terms in grid.attributes."
            )
        for text in dict.fromkeys(texts).keys() - self._said:
            assumed(self.place, text)
        if axis.unevaluated and axis.unevaluated not in self._said:
            warn(self.place, f"{axis.unevaluated} Until then, observations must give {axis.name}.")
        self._said |= {*texts, axis.unevaluated}

    def _sum(self, dim: str, terms: Sequence[str]) -> Levels:
        """Add up variables to get the levels, in the units of the first term."""
        first, *others = (self.member.variables[t].to_base_variable().astype(float) for t in terms)
        total, attrs, assumptions = first, dict(first.attrs), []
        units, scales = str(attrs.get("units", "")).strip(), [1.0]
        for term, array in zip(terms[1:], others, strict=True):
            theirs = str(array.attrs.get("units", "")).strip()
            if units and not theirs:
                assumptions.append(f"{term} has no units, and is in {units}, as {terms[0]} is.")
            try:
                scales.append(conversion(theirs, units).scale if units and theirs else 1.0)
            except ValueError:
                fault = f"{term} in {theirs} cannot be added to {terms[0]} in {units}"
                raise self.hints.fault(f"{fault}. Correct grid.attributes.", "levels") from None
            total = total + array * scales[-1]
        if is_geopotential(units) or (not units and list(terms) == _WRF["bottom_top_stag"]):
            gravity = WRF_GRAVITY if dim in _WRF else GRAVITY
            total, attrs = total / gravity, {"units": "m", "positive": "up"}
            scales = [scale / gravity for scale in scales]
        if dim not in total.dims:
            raise self.hints.fault(f"{' + '.join(terms)} is not along {dim}.", "levels")
        measure = measure_of(terms[0], attrs, total.to_numpy())
        name = measure.kind if measure and len(terms) > 1 else terms[0]
        total.attrs = attrs
        parts = {
            f"term{n}": Term(*term)
            for n, term in enumerate(zip(terms, scales, (first, *others), strict=True))
        }
        origin = " + ".join(terms)
        return Levels(name, total, origin, tuple(terms), tuple(assumptions), None, _added, parts)

    def _by_column(self, found: Levels, dim: str, variable: Variable) -> Axis:
        """Put levels that vary by column on the variable's mesh, interpolating if staggered."""
        mesh, name, array = variable.mesh, found.name, found.array
        dims = tuple(axis.dim for axis in mesh.axes)
        if set(array.dims) <= {dim, *dims}:
            sizes = {key: self.member.sizes[key] for key in (dim, *dims)}
            values = numbers_of(array.set_dims(sizes).transpose(*sizes))
        else:
            placing = placing_of(self.member.assign(_found=array), "_found")
            if placing is None or set(array.dims) != {dim, *placing.dims}:
                raise InputError(
                    f"{self.place}: {name}{array.dims} cannot place {variable.name}. Choose one "
                    f"position along its other dimensions with grid.index, or do without it by "
                    f"grid: {{levels: {{{dim}: []}}}}."
                )
            source = mesh_of(self.member, placing, self.place)
            columns, weights = source.interpolation(mesh.coordinates())
            levels = numbers_of(array.transpose(dim, *placing.dims)).reshape(array.sizes[dim], -1)
            weights = weights * np.asarray(np.isfinite(levels).all(axis=0))[columns]
            with np.errstate(invalid="ignore"):
                weights /= weights.sum(axis=1, keepdims=True)
            values = np.array([(row[columns] * weights).sum(1) for row in np.nan_to_num(levels)])
        values = values.reshape(len(values), -1)
        if not np.isfinite(values).all(axis=0).any():
            raise InputError(f"{self.place}: {name} has no column with all its levels.")
        return Axis(dim, name, values, 0.0, array.attrs, "", found.origin, found.sources)


def _as_it_is(label: str, array: "xr.Variable") -> Levels:
    terms = {"term0": Term(label, 1.0, array)}
    return Levels(label, array, sources=(label,), function=_added, terms=terms)


def _added(**terms: Array) -> Array:
    first, *others = terms.values()
    return sum(others, first)
