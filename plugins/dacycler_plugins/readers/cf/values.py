"""The values of one variable, and those that other variables have for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler.api import Array, InputError, Request, understood
from dacycler_plugins.readers.cf.structure import Structure


class Values:
    """The values of one variable that are not missing, and where in the file each of them is."""

    def __init__(self, structure: Structure, name: str, request: Request | None) -> None:
        self.request = request
        self.structure, self.name, self.path = structure, name, structure.path
        self.variables, self.along = structure.variables, structure.along(name)
        self.variable = self.variables[name]
        if not self.variable.is_numeric:
            raise InputError(f"{self.path}: {name} holds texts, and cannot be the value.")
        values, links = np.atleast_1d(self.variable.values()), structure.links_of(name)
        self.index = dict(zip(self.variable.dims, np.nonzero(~np.isnan(values)), strict=False))
        for _ in links:
            for (dim, to), link in links.items():
                if dim in self.index and to not in self.index:
                    self.index[to] = np.where(self.index[dim] < 0, -1, link[self.index[dim]])
        self.values = values[~np.isnan(values)]

    def __len__(self) -> int:
        return len(self.values)

    def take(self, name: str, values: NDArray[Any], lacking: Any) -> NDArray[Any]:
        """Give each of these values its element of an array that is shaped as another variable."""
        zeros, sizes = np.zeros(len(self), int), self.structure.file.sizes
        dims = [dim for dim in self.variables[name].dims if dim in self.index or sizes[dim] == 1]
        if not (index := [self.index.get(dim, zeros) for dim in dims]):
            return np.broadcast_to(values, (len(zeros), *values.shape)).copy()
        taken = values[tuple(index)]
        taken[np.min(index, axis=0) < 0] = lacking
        return np.asarray(taken)

    def require_along(self, name: str) -> str:
        """Refuse a variable that the config names, unless it has a value for each of these."""
        if name not in self.along:
            ours, theirs = (", ".join(self.variables[n].dims) for n in (self.name, name))
            raise InputError(
                f"{self.path}: {name}({theirs}), in reader.columns, does not lie along "
                f"{self.name}({ours}). Name another variable."
            )
        return name

    def numbers(self, name: str) -> Array:
        """Read another variable's number for each value. Texts give their codes."""
        return self.take(name, self.variables[name].codes(), np.nan)

    def profile(self, name: str) -> Array:
        """Read another variable's profile for each value, with its extra dimension last."""
        dims, sizes = self.variables[name].dims, self.structure.file.sizes
        more = [n for n, dim in enumerate(dims) if dim not in self.index and sizes[dim] > 1]
        if len(more) != 1:
            raise InputError(f"{self.path}: {name} needs one dimension more than {self.name}.")
        return self.take(name, np.moveaxis(self.variables[name].numbers(), more[0], -1), np.nan)

    def tell(self, role: str, name: str) -> None:
        """Say which variable was taken for a role."""
        units = self.variables[name].units
        understood(self.path, f"{role} is {name}{f', in {units}' if units else ''}")

    def with_role(self, *roles: str) -> list[str]:
        """List the other variables along the values that have any of `roles`, likeliest first."""
        return [n for n in self.along if n != self.name and self.structure.roles[n] in roles]
