"""The root's consolidated metadata: the one small file that says what an archive holds."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.store import RECORD, Store
from dacycler._core.errors import InputError

FORMAT_VERSION = 1
_SEAL = b'"checksum": "%s"'
_UNSEALED = _SEAL % (b"0" * 64)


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
        root = _group(self.attrs | {"checksum": "0" * 64}) | {"consolidated_metadata": listing}
        return _sealed(json.dumps(root).encode())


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


def require_record(store: Store) -> Record:
    """Read the latest commit, or raise InputError if there is no archive."""
    record = read_record(store)
    if record is None:
        raise InputError(f"{store}: there is no archive here.")
    return record


def require_sound(store: Store) -> None:
    """Refuse to build on a record that has been altered: the next commit would seal the damage."""
    data = store.get(RECORD)
    if data and _SEAL.partition(b":")[0] in data and not is_sealed(data):
        raise InputError(
            f"{store}: its {RECORD} does not match its checksum. Restore that file from a backup. "
            "Or, if it was changed on purpose, delete its attribute checksum."
        )


def is_sealed(data: bytes) -> bool:
    """Whether an encoded record matches the checksum in it."""
    unsealed = re.sub(_SEAL % rb"\w{64}", _UNSEALED, data, count=1)
    return _UNSEALED in unsealed and _sealed(unsealed) == data


def _sealed(data: bytes) -> bytes:
    """Fill in the checksum, which is computed with zeros in its place."""
    return data.replace(_UNSEALED, _SEAL % hashlib.sha256(data).hexdigest().encode(), 1)


def _group(attrs: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}
