"""The root's consolidated metadata: the one small file that says what an archive holds."""

import json
from dataclasses import dataclass
from typing import Any

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.store import RECORD, Store
from dacycler._errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """The state of an archive after one commit."""

    attrs: dict[str, Any]
    groups: dict[str, dict[str, Any]]
    """Each group's attributes, by its path."""
    arrays: dict[str, ChunkedArray]

    @property
    def cycles_done(self) -> int:
        return int(self.attrs["cycles_done"])

    def within(self, group: str) -> dict[str, ChunkedArray]:
        """The arrays of a group, by name."""
        paths = {path: path.rpartition("/") for path in self.arrays}
        return {name: self.arrays[p] for p, (parent, _, name) in paths.items() if parent == group}

    def nodes(self) -> dict[str, dict[str, Any]]:
        """The metadata of every group and array but the root."""
        groups = {path: _group(attrs) for path, attrs in self.groups.items()}
        return groups | {path: array.metadata() for path, array in self.arrays.items()}

    def encode(self) -> bytes:
        # Sorted, because zarr finds a group's children only if they are next to each other.
        nodes = dict(sorted(self.nodes().items()))
        listing = {"kind": "inline", "must_understand": False, "metadata": nodes}
        return json.dumps(_group(self.attrs) | {"consolidated_metadata": listing}).encode()


def read_record(store: Store) -> Record | None:
    """The latest commit, or None if the store has no root metadata."""
    data = store.get(RECORD)
    if data is None:
        return None
    try:
        root = json.loads(data)
        version = root["attributes"]["dacycler_format"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{store}: the archive has format {version}, and this dacycler reads up to "
                f"{FORMAT_VERSION}. Upgrade dacycler."
            )
        nodes = root["consolidated_metadata"]["metadata"].items()
        return Record(
            root["attributes"],
            {path: node["attributes"] for path, node in nodes if node["node_type"] == "group"},
            {
                path: ChunkedArray.from_metadata(path, node)
                for path, node in nodes
                if node["node_type"] == "array"
            },
        )
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{store}: not a dacycler archive, or its {RECORD} is damaged.") from None


def _group(attrs: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}
