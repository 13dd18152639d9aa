"""What a config can add to a model's file, where its metadata are missing or wrong."""

import re
from typing import TYPE_CHECKING

from pydantic import Field

from dacycler._core.errors import suggest
from dacycler._grid_metadata.joining import in_order_of
from dacycler._options.base import Options
from dacycler._options.values import Location

if TYPE_CHECKING:
    import xarray as xr

_ICON_MASKS = ("wet_c", "wet_e")


class GridHints(Options):
    """Additions to the metadata of a model's files."""

    file: Location | None = None
    """Another file, with the coordinates and masks that the model's files lack."""
    rename: dict[str, str] = Field(default={})
    """New names for dimensions and variables, such as {draw: member}."""
    index: dict[str, int] = Field(default={})
    """The one position to take along a dimension, such as {Time: 0}. -1 is the last."""
    attributes: dict[str, dict[str, str | float]] = Field(default={})
    """CF attributes to set, by variable, such as {temp: {coordinates: TLAT TLONG, units: degC}}."""
    masks: dict[str, str] = Field(default={})
    """For each variable, the name of a mask variable that is 0 where it has no value."""
    levels: dict[str, list[str]] = Field(default={})
    """For each vertical dimension, the variables whose sum is its pressure, height or depth."""
    vectors: list[tuple[str, str]] | None = None
    """Pairs of vector components along the grid's x and y. By default the metadata decide."""

    def amend(self, raw: "xr.Dataset", extra: "xr.Dataset | None") -> "xr.Dataset":
        """Apply these changes to a file before CF decoding, and add the variables of `file`."""
        for name in self.rename:
            self.demand(name, "rename", raw, extra, dims=True)
        raw = self._renamed(raw)
        extra = None if extra is None else self._renamed(extra)
        for name, attrs in self.attributes.items():
            self.demand(name, "attributes", raw, extra)
            for dataset in (file for file in (raw, extra) if file is not None and name in file):
                dataset.variables[name].attrs.update(attrs)
        if extra is not None:
            single = [d for d, size in extra.sizes.items() if size == 1 != raw.sizes.get(d)]
            extra = in_order_of(raw, extra.squeeze(single), str(self.file and self.file.path))
            for key, array in extra.variables.items():
                if key not in raw.variables and set(array.dims) <= set(raw.dims):
                    raw = raw.assign_coords({key: array})
        for dim, at in self.index.items():
            self.demand(dim, "index", raw, dims=True)
            if not -raw.sizes.get(dim, 0) <= at < raw.sizes.get(dim, 0):
                raise self.fault(f"{dim} has {raw.sizes.get(dim, 0)} positions, from 0.", "index")
        return raw.isel(self.index)

    def demand(self, name: str, key: str, *files: "xr.Dataset | None", dims: bool = False) -> None:
        """Refuse a name that none of some files has."""
        opened = [file for file in files if file is not None]
        present = {
            str(n) for file in opened for n in (*file.variables, *(file.dims if dims else ()))
        }
        if name not in present:
            raise self.fault(f"the file has no {name}. {suggest(name, present)}", key)

    def field(self, member: "xr.Dataset", name: str) -> "xr.Variable":
        """Return a variable of one member, with NaN where its mask is 0."""
        array, land = member.variables[name], self.land(member, name)
        masked: xr.Variable = array if land is None else array.where(~land)
        return masked

    def land(self, member: "xr.Dataset", name: str) -> "xr.Variable | None":
        """Return where a variable's mask is 0, or None. The masks of ROMS and ICON are known."""
        array, label = member.variables[name], self.masks.get(name)
        if label is None:
            fitting = (
                str(key)
                for key, candidate in member.variables.items()
                if is_roms_mask(str(key)) or (key in _ICON_MASKS and name not in _ICON_MASKS)
                if set(candidate.dims) <= set(array.dims)
            )
            if (label := next(fitting, None)) is None:
                return None
        self.demand(label, "masks", member)
        mask = member.variables[label]
        if not set(mask.dims) <= set(array.dims):
            raise self.fault(
                f"{label} has dimensions {mask.dims}, and {name} {array.dims}.", "masks"
            )
        # Once it has been packed, a mask's 0 and 1 are only nearly that.
        sizes = abs(mask.to_base_variable().load().fillna(0))
        binary = bool(((sizes < 1e-3) | (abs(sizes - 1) < 1e-3)).all())
        land: xr.Variable = sizes <= (0.5 if binary else mask.encoding.get("packing_step", 0) / 2)
        return land

    def _renamed(self, dataset: "xr.Dataset") -> "xr.Dataset":
        present = {*dataset.variables, *dataset.dims}
        return dataset.rename({old: new for old, new in self.rename.items() if old in present})


def is_roms_mask(name: str) -> bool:
    return bool(re.fullmatch("mask_(rho|u|v|psi)", name))
