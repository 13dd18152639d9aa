"""The model's variables as fields, each with its quantity and its units."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.quantities import UNITS, canonical
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.units import conversion
from dacycler._grid.grid import Grid, Variable
from dacycler._grid.mesh import Mesh
from dacycler._physics.fields import Field, Fixed, Regridded, Regridding, Stated

_UNCHANGING = ("surface_altitude", "surface_geopotential", "sea_floor_", "mean_dynamic_")
_BASE_STATES = ("PB", "PHB", "e3t_0")
_HELD = 2**24
"""Up to this many values, all members' copies of a field that is not analysed are kept."""
_BY_SIZE = {
    **dict.fromkeys(("K", "degC"), ("degC", 150, "K")),
    "Pa": ("hPa", 2000, "Pa"),
    "1": ("1", 20, "%"),
    "kg kg-1": ("kg kg-1", 0.5, "g kg-1"),
}
"""For a field without units: those that it has if its greatest value is below or above a limit."""
_FRACTIONS = ("fraction", "frac", "0-1", "0 - 1", "(0 - 1)", "-", "none", "nondimensional")


class Sources:
    """The fields that derivations and levels start from: the state's, and its file's others."""

    def __init__(self, grid: Grid, size: int, cycles: int, has_own_files: bool) -> None:
        """`has_own_files` is true of a model whose files may change more than the state."""
        self.grid, self.facts, self._size = grid, grid.facts, size
        self._lasting, self._has_own_files = cycles > 1, has_own_files
        self.variables = grid.variables | dict(self.facts.others)
        self._fields: dict[str, Field] = {}
        self._settled: dict[Field, Field] = {}
        self._regriddings: dict[tuple[Mesh, Mesh], Regridding] = {}

    def quantity(self, name: str) -> str:
        """Name a variable's quantity. It is empty if nothing tells."""
        variable = self.variables[name]
        quantity = self.facts.quantities.get(name) or canonical(variable.attrs.get("standard_name"))
        of_ice = quantity in ("sea_ice_area_fraction", "sea_ice_thickness")
        return f"{quantity}_by_category" if of_ice and variable.rows > 1 else quantity

    def units(self, name: str) -> str:
        """Give a variable's units, or those that its values suggest if it states none."""
        stated = str(self.variables[name].attrs.get("units") or "").strip()
        usual = UNITS.get(self.quantity(name), "")
        if stated:
            return "1" if usual == "1" and stated.lower() in _FRACTIONS else stated
        values = self.facts.first.get(name)
        perturbation = self.quantity(name).startswith(("wrf_", "perturbation_", "refractivity"))
        if values is None or perturbation or usual not in _BY_SIZE:
            return usual
        small, limit, large = _BY_SIZE[usual]
        return large if np.fmax.reduce(np.abs(values), axis=None) > limit else small

    def misfit(self, name: str) -> str:
        """Say why a variable cannot be what it is labelled as, if its units do not suit that."""
        quantity, units = self.quantity(name), self.units(name)
        try:
            conversion(units, UNITS.get(quantity, units), salinity="salinity" in quantity)
        except ValueError:
            return f"{name} is in {units}, which is no unit of {quantity}"
        return ""

    def changes(self, name: str) -> bool:
        """Tell whether a field is of a kind that a forecast changes."""
        return not (self.quantity(name).startswith(_UNCHANGING) or name in _BASE_STATES)

    def field(self, name: str, mesh: Mesh | None = None) -> Field:
        """Return a variable as a field, on its own mesh or another."""
        variable = self.variables[name]
        if name not in self._fields:
            rows = len(variable.layers[-1]) if variable.layers else 1
            described = self.quantity(name), self.units(name), rows
            self._fields[name] = (
                Stated(*described, name, self.grid.slices[name].start, variable.mesh.size)
                if name in self.grid.variables
                else Fixed(*described, self.facts.first[name], name)
            )
        return self.regridded(self._fields[name], variable.mesh, mesh or variable.mesh)

    def regridded(self, source: Field, mesh: Mesh, target: Mesh) -> Field:
        """Bring a field from one mesh to another."""
        if mesh is target:
            return source
        regridding = self._regriddings.setdefault((mesh, target), Regridding(mesh, target))
        return Regridded(source.quantity, source.units, source.rows, regridding, inputs=(source,))

    def settled(self, field: Field) -> Field:
        """Get a field ready for use, and say what is assumed in it.

        Its variables that are not in the state become each member's own, if they differ.
        """
        for part in field.tree():
            self._remark(part)
        return self._rebuilt(field)

    def _rebuilt(self, field: Field) -> Field:
        if field not in self._settled:
            if isinstance(field, Regridded):
                field.regridding.prepare()
            if isinstance(field, Fixed) and field.name:
                self._settled[field] = self._by_member(field)
            else:
                inputs = tuple(map(self._rebuilt, field.inputs))
                self._settled[field] = (
                    field if inputs == field.inputs else replace(field, inputs=inputs)
                )
        return self._settled[field]

    def _by_member(self, field: Fixed) -> Fixed:
        name, place, read = field.name, self.facts.place, self._reader(field)
        remedy = f"To have it follow the forecast and the analysis, add {name} to the variables."
        try:
            others = {1, self._size - 1} if self._size > 1 else ()
            differs = read is not None and any(
                not np.array_equal(read(n), field.values, equal_nan=True) for n in others
            )
            if read and differs and not self._has_own_files:
                field = self._each_members(field, read)
                say = assumed if self._lasting else understood
                say(place, f"{name} is not in the state, so each member keeps its first. {remedy}")
                return field
        except InputError:
            differs = True
        text = f"{name} is not in the state, so the first member's first values serve for all."
        if differs:
            warn(place, f"{text} The members' own differ. {remedy}", lasting=True)
        elif self._has_own_files and self.changes(name):
            assumed(place, f"{text} {remedy}")
        return field

    def _reader(self, field: Fixed) -> Callable[[int], Array] | None:
        if (read := self.facts.read) is None:
            return None
        return partial(_shaped, read, self.variables[field.name])

    def _each_members(self, field: Fixed, read: Callable[[int], Array]) -> Fixed:
        if self._size * field.values.size <= _HELD:
            read = np.array([read(n) for n in range(self._size)]).__getitem__
        mean = sum((read(n).astype(float) for n in range(self._size)), np.zeros(1)) / self._size
        return replace(field, values=mean, of_member=read)

    def _remark(self, part: Field) -> None:
        formula, name = getattr(part, "formula", None), getattr(part, "name", "")
        if formula and formula.assumption:
            assumed(self.facts.place or "the model", formula.assumption)
        if name and part.quantity in UNITS and not self.variables[name].attrs.get("units"):
            say = assumed if UNITS[part.quantity] not in ("1", "psu") else understood
            setting = f"grid: {{attributes: {{{name}: {{units: UNITS}}}}}}"
            text = f"{name} has no units, and is in {part.units}. If it is not, set {setting}."
            say(self.facts.place or "the model", text)


def _shaped(read: Callable[[Variable, int], Array], variable: Variable, member: int) -> Array:
    return read(variable, member).astype(variable.dtype).reshape(variable.rows, -1)
