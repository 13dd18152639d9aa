"""All that is needed to go on from a cycle, and where its ensembles are.

`restart/<cycle>/` describes itself, so the record does not grow with the restarts that are kept.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from dacycler._archive.chunks import ChunkedArray
from dacycler._archive.layout import MEMBERS, grows
from dacycler._archive.record import Record
from dacycler._archive.states import StoredEnsemble
from dacycler._archive.store import ALTERED, MISSING, SCRATCH, Store
from dacycler._core.arrays import Array
from dacycler._core.packing import pack, unpack
from dacycler._grid.grid import Grid

START = "start"
"""The one ensemble of a restart that forecasts write, member by member."""
LISTING = ".json"
"""A member's folder name with this suffix names the list of its files' checksums."""
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class Restart:
    """What the next cycle needs, apart from the analysis members."""

    attrs: dict[str, Any]
    arrays: Mapping[str, NDArray[Any]]
    ensembles: Mapping[str, Array | None]
    """The ensembles (member, point) by name, or None for one already at `Ensembles.kept`."""
    files: Mapping[str, str] = field(default_factory=dict)
    """Once it is stored: the SHA-256 of a program's files, by their keys in its folder."""

    def chunk_keys(self, record: Record, cycle: int) -> Iterator[str]:
        """Yield the keys of the chunks of the restart's ensembles."""
        for name in self.ensembles:
            for array in _kept_arrays(record, cycle, name).values():
                yield from array.chunk_keys()


def state_key(cycle: int) -> str:
    return f"restart/{cycle}/state"


def read_restart(store: Store, cycle: int) -> Restart:
    """Read the restart of the latest cycle or of a kept one. Cycle 0 gives the initial state."""
    data = store.get(key := state_key(cycle))
    if data is None or hashlib.sha256(data[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
        raise store.damaged(key, MISSING if data is None else ALTERED)
    header, arrays = unpack(data)
    return Restart(header["attrs"], arrays, dict.fromkeys(header["ensembles"]), header["files"])


def member_arrays(record: Record) -> dict[str, ChunkedArray]:
    """Return the arrays of `analysis/members`, by variable."""
    return {n: array for n, array in record.within(MEMBERS).items() if grows(array) and n != "time"}


class Ensembles:
    """The places of an archive's ensembles."""

    def __init__(self, store: Store, record: Record, grid: Grid) -> None:
        self.store, self.record, self.grid = store, record, grid
        self._members = member_arrays(record)
        self.size = record.arrays[f"{MEMBERS}/member"].shape[0]

    def members(self, cycle: int) -> StoredEnsemble:
        """A cycle's analysis members."""
        return StoredEnsemble(self.store, self._members, cycle - 1, self.grid, self.size)

    def kept(self, cycle: int, name: str) -> StoredEnsemble:
        """An ensemble in a cycle's restart."""
        return replace(self.members(1), arrays=_kept_arrays(self.record, cycle, name))

    def scratch(self, name: str) -> StoredEnsemble:
        """An ensemble that is not committed, and need not survive a crash."""
        arrays = _moved(self._members, f"{SCRATCH}/{name}", by_member=True, compressed=False)
        return replace(self.members(1), arrays=arrays, durable=False)

    def write_restart(self, cycle: int, restart: Restart) -> list[str]:
        """Write what is not in place yet, and give the folders to flush."""
        folder = f"restart/{cycle}"
        folders = [folder]
        files: dict[str, str] = {}
        for name, members in restart.ensembles.items():
            kept = self.kept(cycle, name)
            if members is not None:
                kept.write(range(self.size), members)
            folders += [array.path for array in kept.arrays.values()]
        for name in self.store.names(f"{folder}/files"):
            if name.endswith(LISTING):
                listed = json.loads(self.store.get(f"{folder}/files/{name}") or b"")
                files |= {f"files/{name.removesuffix(LISTING)}/{n}": d for n, d in listed.items()}
                self.store.delete([f"{folder}/files/{name}"])
        header = {"attrs": restart.attrs, "ensembles": list(restart.ensembles), "files": files}
        data = pack(header, restart.arrays)
        self.store.put_many([(state_key(cycle), data + hashlib.sha256(data).digest())])
        return folders


def _kept_arrays(record: Record, cycle: int, name: str) -> dict[str, ChunkedArray]:
    group = f"restart/{cycle}/ensemble.{name}"
    return _moved(member_arrays(record), group, by_member=name == START, compressed=True)


def _moved(
    arrays: Mapping[str, ChunkedArray], group: str, *, by_member: bool, compressed: bool
) -> dict[str, ChunkedArray]:
    """Lay out arrays for one time in another group.

    Tasks can write different members at once only with `by_member`.
    """
    return {
        name: replace(
            array.resized(1),
            path=f"{group}/{name}",
            chunks=(1, 1, *array.chunks[2:]) if by_member else array.chunks,
            attrs={},
            compressed=compressed,
        )
        for name, array in arrays.items()
    }
