"""The roles of a CF file's variables, and the links between its dimensions."""

import re
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from dacycler.api import InputError, Integers, TimeUnits, assumed, role_of
from dacycler_plugins.state_files.netcdf import Stored, StoredFile

HORIZONTAL = ("lat", "lon", "x", "y", "site", "grid_latitude", "grid_longitude")
_PLACING = ("time", "station", "z", *HORIZONTAL[:5])
_LEVELS = ("pressure", "depth", "height")
_STRUCTURAL = {"sample_dimension", "instance_dimension", "grid_mapping_name", "cf_role", "compress"}
Links = dict[tuple[str, str], Integers]
"""From one dimension to another, the index of each element's instance, or -1."""


class Structure:
    """How the variables of one file belong together."""

    def __init__(self, file: StoredFile, columns: Mapping[str, str]) -> None:
        """`columns` has the variables that the config names, by role."""
        self.file, self.path, self.variables = file, file.path, file.variables
        self.mapped = {role: file.find(n, f"columns.{role}").name for role, n in columns.items()}
        self.roles = {name: self._role(variable) for name, variable in self.variables.items()}

    def measured(self, wanted: str, placed: bool) -> list[str]:
        """The variables that hold observations. Unless `placed`, they must have a position.

        A variable that is `wanted` by name is among them, even if it is called z or x.
        """
        keys = ("bounds", "climatology")
        bounds = {str(stored.attrs.get(key)) for stored in self.variables.values() for key in keys}
        listed = {label for name in self.variables for label in self.listed(name, "coordinates")}

        def is_field(name: str) -> bool:
            variable = self.variables[name]
            told = name in listed or {"positive", "axis"} & variable.attrs.keys()
            by_name_only = self.roles[name] == name == "z" and not told and len(variable.dims) > 1
            return self.roles[name] not in _PLACING or name == wanted or by_name_only

        names = [
            name
            for name, variable in self.variables.items()
            if variable.is_numeric and variable.dims != (short(name),) and name not in bounds
            and (variable.dims or name == wanted) and is_field(name)
            and not _STRUCTURAL & variable.attrs.keys()
        ]  # fmt: skip
        starts = {"lat", "x", "site", "grid_latitude"}
        located = [n for n in names if placed or starts & {self.roles[o] for o in self.along(n)}]
        if not located or (wanted in names and wanted not in located):
            lack = f"{wanted} has no" if located else "no variable has a"
            raise InputError(
                f"{self.path}: {lack} position. Name lat and lon in reader.columns, or if the file "
                "lacks them, give them in reader.constants."
            )
        return located

    def listed(self, name: str, attribute: str) -> list[str]:
        """The variables that an attribute of another names, looked for from its group outwards."""
        found = []
        for label in re.findall(r"[^\s,]+", str(self.variables[name].attrs.get(attribute, ""))):
            groups = name.split("/")[:-1]
            nearby = ["/".join([*groups[:n], label]) for n in range(len(groups), -1, -1)]
            anywhere = (other for other in self.variables if short(other) == short(label))
            exact = [path.lstrip("/") for path in nearby if path.lstrip("/") in self.variables]
            found += (exact or list(anywhere))[:1]
        return found

    def along(self, name: str) -> list[str]:
        """The variables that have one value for each of a variable's, the likeliest first."""
        dims, sizes, links = set(self.variables[name].dims), self.file.sizes, self.links_of(name)
        while more := {to for dim, to in links if dim in dims} - dims:
            dims |= more
        listed, group = self.listed(name, "coordinates"), name.rpartition("/")[0]
        fitting = [
            other
            for other, variable in self.variables.items()
            if all(dim in dims or sizes[dim] == 1 for dim in variable.dims)
        ]
        mapped = self.mapped.values()
        return sorted(
            fitting, key=lambda n: (n not in mapped, n not in listed, not n.startswith(group))
        )

    def links_of(self, name: str) -> Links:
        """The file's links, and those that only the lengths of a variable's dimensions suggest."""
        return self._stated_links | self._links_by_length(name)

    def tell_of_guessed_links(self, name: str) -> None:
        for dim, to in self._links_by_length(name):
            if not any(to in self.variables[mapped].dims for mapped in self.mapped.values()):
                assumed(
                    self.path,
                    f"{to} runs along {dim}, since both are as long. Naming the variables along "
                    f"{to} in reader.columns confirms that.",
                )

    def _links_by_length(self, name: str) -> Links:
        """Some makers give a position a dimension of its own, such as LATITUDE beside TIME."""
        dims, sizes = self.variables[name].dims, self.file.sizes
        links: Links = {}
        for to in sorted(self._detached.difference(dims)):
            fitting = [dim for dim in dims if sizes[dim] == sizes[to] > 1]
            timed = [dim for dim in fitting if self.roles.get(dim) == "time"]
            if len(fitting := timed or fitting) == 1:
                links[fitting[0], to] = np.arange(sizes[to])
        return links

    @cached_property
    def _detached(self) -> set[str]:
        """The dimensions of what the config names, and of positions that no field lies along."""
        linked = {dim for pair in self._stated_links for dim in pair}
        used, placing, mapped = set(), set(), set()
        for name, variable in self.variables.items():
            if name in self.mapped.values() and self.roles[name] in (*_PLACING, *_LEVELS):
                mapped |= set(variable.dims)
            elif self.roles[name] in ("lat", "lon"):
                placing |= set(variable.dims)
            elif variable.is_numeric and not re.search("_(qc|bnds|bounds)$", name.lower()):
                used |= set(variable.dims)
        return ((placing - used) | mapped) - linked

    @cached_property
    def _stated_links(self) -> Links:
        """Find the links of ragged arrays (CF 9.3), and of gathered points (CF 8.2)."""
        links, sizes = {}, self.file.sizes
        for variable in self.variables.values():
            if len(variable.dims) != 1 or not variable.is_numeric:
                continue
            (dim,), attrs = variable.dims, variable.attrs
            sample, instance = (
                str(attrs.get(f"{key}_dimension")) for key in ("sample", "instance")
            )
            gathered = str(attrs.get("compress", "")).split()
            if instance in sizes:
                numbers = variable.numbers()
                links[dim, instance] = np.where(numbers < sizes[instance], numbers, -1).astype(int)
            elif sample in sizes:
                ends = np.nan_to_num(variable.numbers()).clip(0).cumsum()
                if ends[-1:].sum() > sizes[sample]:
                    raise InputError(
                        f"{self.path}: {variable.name} counts more than {sample} holds."
                    )
                rows = ends.searchsorted(np.arange(sizes[sample]), side="right")
                links[sample, dim] = np.where(rows < len(ends), rows, -1)
            elif gathered and set(gathered) <= sizes.keys():
                indices = np.unravel_index(variable.raw(), [sizes[to] for to in gathered])
                links |= {(dim, to): index for to, index in zip(gathered, indices, strict=True)}
        return links | self._links_to_levels(links)

    def _links_to_levels(self, ragged: Links) -> Links:
        """The World Ocean Database gives its casts' levels a ragged dimension of their own."""
        vertical = {
            self.variables[n].dims for n, role in self.roles.items() if role in ("z", *_LEVELS)
        }
        counted = {str(stored.attrs.get("sample_dimension")) for stored in self.variables.values()}
        contiguous = {pair: casts for pair, casts in ragged.items() if pair[0] in counted}
        links = {}
        for (levels, instance), level_casts in contiguous.items():
            for (dim, to), value_casts in contiguous.items():
                if (levels,) in vertical and (dim,) not in vertical and to == instance:
                    size = self.file.sizes[to]
                    value_counts, level_counts = (
                        np.bincount(c[c >= 0], minlength=size) for c in (value_casts, level_casts)
                    )
                    shift = (level_counts.cumsum() - value_counts.cumsum())[value_casts]
                    whole = (value_casts >= 0) & (value_counts == level_counts)[value_casts]
                    links[dim, levels] = np.where(whole, np.arange(len(value_casts)) + shift, -1)
        return links

    def _role(self, variable: Stored) -> str:
        name, attrs = short(variable.name), variable.attrs
        if given := [role for role, mapped in self.mapped.items() if mapped == variable.name]:
            return given[0]
        counted = TimeUnits.fits(variable.units) and "reference" not in name
        if attrs.get("standard_name") == "time" or name.lower() == "time" or counted:
            return "time"
        role = role_of(name, attrs)
        return "z" if role not in HORIZONTAL and attrs.get("axis") == "Z" else role


def short(name: str) -> str:
    """A variable's name without its groups."""
    return name.rpartition("/")[2]
