"""Choosing the way from the model's variables to a quantity, and saying what it is or lacks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from dacycler._core.errors import suggest
from dacycler._core.quantities import UNITS
from dacycler._grid.grid import Variable
from dacycler._interfaces.derivation import Derivation, Formula
from dacycler._interfaces.hooks import PROJECT
from dacycler._interfaces.registry import registry
from dacycler._physics.fields import Computed, Field, Fixed, Regridded, Stated, Turned
from dacycler._physics.reachable import Reachable, is_on_interfaces, level_sets
from dacycler._physics.sources import Sources

_NOT_ADVISED = (
    "wet_",
    "wrf_",
    "perturbation_",
    "moist_",
    "virtual_",
    "water_vapor_",
    "dimensionless_",
)
"""Quantities that would do, but that nobody would add to a file."""


class Way(NamedTuple):
    """How a quantity is computed, and on which levels."""

    field: Field
    among: Reachable

    @property
    def state(self) -> list[str]:
        """The variables of the state that it depends on, the chief one first."""
        parts = (part for part in self.field.tree() if isinstance(part, Stated | Turned))
        return list(dict.fromkeys(part.name for part in parts))

    @property
    def variable(self) -> Variable:
        """A variable that has the mesh and the levels of the result."""
        variable = self.among.variable
        if self.field.rows > 1 or variable.rows == 1:
            return variable
        dry = variable.dry_columns
        mask = None if dry is None else dry.reshape(variable.mesh.shape)
        return replace(variable, layers=(), varying=None, mask=mask, invalid=None, order=())

    @property
    def regriddings(self) -> int:
        """How often a field is brought to another mesh on the way, which smooths it."""
        return sum(isinstance(part, Regridded) for part in self.field.tree())

    def steps(self) -> list[str]:
        """Describe the way in a phrase for each step."""
        found = []
        for part in self.field.tree():
            if isinstance(part, Computed) and part.formula.needs:
                found.append(f"{part.quantity} from {_listed(part.formula.needs)}")
            elif part.quantity and (name := getattr(part, "name", "")):
                apart = ", which is not in the state" * isinstance(part, Fixed)
                found.append(f"{part.quantity} is {name}{apart}")
            elif (
                part.quantity
                and part.rows > 1
                and not any(s.quantity == part.quantity for s in part.inputs)
            ):
                found.append(f"{part.quantity} from the levels")
        return list(dict.fromkeys(found))


class Physics:
    """Finds ways to quantities, through the derivations of a run."""

    def __init__(self, sources: Sources, named: Sequence[Derivation]) -> None:
        self.sources, self._named = sources, named
        self._reachable: dict[tuple[Variable, str, str], Reachable] = {}

    @cached_property
    def named_formulas(self) -> list[tuple[Derivation, list[Formula]]]:
        """The formulas of each derivation that the config names."""
        return [(derivation, list(derivation.formulas())) for derivation in self._named]

    @cached_property
    def formulas(self) -> list[tuple[float, Formula]]:
        """All the formulas, each with its cost."""
        kinds = {type(derivation) for derivation in self._named}
        usual = [
            entry.plugin()
            for entry in registry().entries
            if (entry.kind, entry.package) == ("derivation", PROJECT) and entry.plugin not in kinds
            if not any(option.is_required() for option in entry.plugin.model_fields.values())
        ]
        named = [(0.001, formula) for _, formulas in self.named_formulas for formula in formulas]
        return named + [(1.0, f) for p in usual if isinstance(p, Derivation) for f in p.formulas()]

    def on(self, variable: Variable, preferred: str = "", avoided: str = "") -> Reachable:
        """Return what can be had on a variable's levels."""
        if (key := (variable, preferred, avoided)) not in self._reachable:
            known = any(map(self.sources.quantity, self.sources.variables)) or self._named
            formulas = self.formulas if known or variable.layers else []
            self._reachable[key] = Reachable(self.sources, formulas, *key)
        return self._reachable[key]

    def way_to(self, quantity: str, like: str = "", at_surface: bool = False) -> Way | None:
        """Find the shortest way to a quantity: on the levels of `like`, or else on the best.

        A way on levels comes before one at the surface, unless `at_surface` reverses that.
        """
        candidates = [self.sources.variables[like]] if like else level_sets(self.sources)
        ranked = []
        for among in (self.on(variable, like) for variable in candidates):
            if way := _way(among, quantity):
                # The surface's own diagnostics serve only if the levels cannot.
                cost = among.offers[quantity].cost + 5 * is_on_interfaces(among.variable)
                cost += 10 * (not among.has_levels and isinstance(way.field, Computed))
                ranked.append((((way.field.rows == 1) != at_surface, cost, way.regriddings), way))
        return min(ranked, key=lambda pair: pair[0])[1] if ranked else None

    def way_from(self, name: str, quantity: str) -> Way | None:
        """Find a way to a quantity that goes through one variable of the state."""
        variable = self.sources.variables[name]
        others = [other for other in level_sets(self.sources) if other.rows > 1 == variable.rows]
        ways = (_way(self.on(other, name, quantity), quantity) for other in (*others, variable))
        found = [way for way in ways if way and name in way.state]
        found.sort(key=lambda way: way.regriddings)
        return next((way for way in found if (way.field.rows == 1) or variable.rows > 1), None)

    def lacking(self, quantity: str, like: str = "") -> str:
        """Say which variables are missing for a quantity, and how to give them."""
        sources = self.sources
        formulas = [formula for _, formula in self.formulas]
        known = {*UNITS, *(formula.gives for formula in formulas)}
        known |= set(filter(None, map(sources.quantity, sources.variables)))
        if quantity not in known:
            return (
                f"no variable has the standard name {quantity}, and no derivation gives it. "
                f"{suggest(quantity, known)}{_from_packages(quantity)}"
            )
        candidates = [sources.variables[like]] if like else level_sets(sources)
        sets = [set(self.on(variable).offers) for variable in candidates]
        choices = _additions(quantity, sets, formulas)
        text = (
            f"to get {quantity}, the model lacks {' or '.join(choices[:4]) or 'a variable of it'}."
        )
        if "mean_dynamic_topography" in text:
            text += " Give that as derivations: [{type: mean_dynamic_topography, path: FILE}]."
        misfits = "".join(f" {why}." for why in map(sources.misfit, sources.variables) if why)
        unknown = [name for name in sources.grid.variables if not sources.quantity(name)]
        has = [f"{sources.quantity(n)} ({n})" for n in sources.variables if sources.quantity(n)]
        text += f" It has {', '.join(has[:20])}." * bool(has) + misfits
        example = next(iter(unknown), "VARIABLE")
        return (
            text
            + f" Nothing tells what {_listed(unknown[:10])} {'are' if unknown[1:] else 'is'}."
            * bool(unknown)
            + " Give a variable its standard_name, as in grid: {attributes: "
            + f"{{{example}: {{standard_name: NAME}}}}}}, or name a file that has it in grid.file."
        )


def _way(among: Reachable, quantity: str) -> Way | None:
    """Return the way to a quantity, unless its last step is a mere assumption."""
    _, field = among.offers.get(quantity, (0.0, None))
    if field is None or (isinstance(field, Computed) and field.formula.assumption):
        return None
    return Way(field, among)


def _additions(quantity: str, sets: Sequence[set[str]], formulas: Sequence[Formula]) -> list[str]:
    """Find the fewest further quantities with which one could be derived."""
    formulas = [f for f in formulas if not (f.assumption and f.gives == quantity)]
    upstream = {quantity}
    while more := {q for f in formulas if f.gives in upstream for q in f.needs} - upstream:
        upstream |= more
    upstream |= {"surface_altitude"} if "station_altitude" in upstream else set()
    ordered = dict.fromkeys([*UNITS, *sorted(upstream)])
    useful = [q for q in ordered if q in upstream - {quantity} and not q.startswith(_NOT_ADVISED)]
    useful = [
        q for q in useful if not q.startswith("station_") and q != "surface_virtual_temperature"
    ]

    def reaches(present: set[str]) -> bool:
        present = present | ({"station_altitude"} if "surface_altitude" in present else set())
        while more := {f.gives for f in formulas if f.needs.keys() <= present} - present:
            present |= more
        return quantity in present

    for count in (1, 2, 3):
        found = [
            " and ".join(added)
            for added in combinations(useful, count)
            if any(reaches(present | set(added)) for present in sets)
        ]
        if found:
            return found
    return []


def _from_packages(quantity: str) -> str:
    """Point to the installed derivations that a config must name to have them used."""
    names = [e.name for e in registry().entries if e.kind == "derivation" and e.package != PROJECT]
    return f" If one of {', '.join(names)} gives it, list that under derivations." * bool(names)


def _listed(names: Iterable[str]) -> str:
    *others, last = [*names] or [""]
    return f"{', '.join(others)} and {last}" if others else last
