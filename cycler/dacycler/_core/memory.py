"""The arrays that one cycle hands to the next, and who owns each of them.

An owner, such as a scheme or a filter, sees its own arrays and no others. In an archive their
names are the owner's key, alone or followed by a dot and a name of the owner's choice.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Owner(NamedTuple):
    """Something that remembers arrays from cycle to cycle."""

    key: str


class Owners:
    """The owners that a changed config may add, remove or renumber."""

    def __init__(self) -> None:
        self.keys: dict[str, str] = {}
        """Each owner's key, by a description that stays the same when others come and go."""

    def register(self, description: str, key: str) -> Owner:
        """Add an owner. Do this when the experiment opens, since a cycle may never call on it."""
        self.keys[description] = key
        return Owner(key)


class Memory:
    """All the arrays that are remembered. An array is replaced, and never changed in place."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]] | None = None) -> None:
        self._arrays = dict(arrays or {})

    @property
    def arrays(self) -> Mapping[str, NDArray[Any]]:
        """The arrays by their stored names, for committing and comparing."""
        return self._arrays

    def of(self, owner: Owner) -> "MemoryView":
        """Open the arrays of one owner."""
        return MemoryView(self._arrays, owner.key)

    def copy(self) -> "Memory":
        """Make a memory that a cycle can change, and that leaves this one whole if it fails."""
        return Memory(self._arrays)

    def inherited(self, old_keys: Mapping[str, str], owners: Owners) -> "Memory":
        """Pass the arrays on to the owners of a changed config. Those of an owner that has gone
        are dropped, and those of an owner that was never registered keep their names."""
        found = {}
        for name, values in self._arrays.items():
            described = (text for text, key in old_keys.items() if f"{name}.".startswith(f"{key}."))
            if (owner := next(described, None)) is None:
                found[name] = values
            elif owner in owners.keys:
                found[owners.keys[owner] + name.removeprefix(old_keys[owner])] = values
        return Memory(found)


class MemoryView:
    """One owner's part of the memory: a single array, or several with names."""

    __slots__ = ("_arrays", "_key")

    def __init__(self, arrays: dict[str, NDArray[Any]], key: str) -> None:
        self._arrays, self._key = arrays, key

    def get(self) -> NDArray[Any] | None:
        """Return the single array, if there is one."""
        return self._arrays.get(self._key)

    def set(self, values: NDArray[Any] | None) -> None:
        """Replace the single array. None removes it."""
        if values is None:
            self._arrays.pop(self._key, None)
        else:
            self._arrays[self._key] = values

    def read(self) -> dict[str, NDArray[Any]]:
        """Return the named arrays. Text has the type that it had before it was committed."""
        prefix = f"{self._key}."
        return {
            name.removeprefix(prefix): values.astype(str) if values.dtype == object else values
            for name, values in self._arrays.items()
            if name.startswith(prefix)
        }

    def replace(self, new: Mapping[str, NDArray[Any]]) -> None:
        """Replace all the named arrays."""
        prefix = f"{self._key}."
        for name in [name for name in self._arrays if name.startswith(prefix)]:
            del self._arrays[name]
        self._arrays.update({prefix + name: np.asarray(values) for name, values in new.items()})


def numbered(kinds: Iterable[str]) -> list[str]:
    """Number the owners of each kind apart, so that adding one of another kind renames none."""
    seen: Counter[str] = Counter()
    found = []
    for kind in kinds:
        seen[kind] += 1
        found.append(f"{kind} {seen[kind]}")
    return found
