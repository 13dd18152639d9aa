"""Finding what is missing or altered in an archive."""

import bisect
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dacycler._archive.chunks import ChunkedArray, fault_of
from dacycler._archive.layout import CYCLES, group_of, grows
from dacycler._archive.provenance import Provenance
from dacycler._archive.record import Record, is_sealed, require_record
from dacycler._archive.restart import member_arrays, read_restart, state_key
from dacycler._archive.rows import Digests, is_digested
from dacycler._archive.setups import epochs, input_key, read_setup
from dacycler._archive.store import ALTERED, MISSING, RECORD, Store
from dacycler._config.sections import Kept
from dacycler._core.errors import InputError

_BATCH_VALUES = 2**22


class Fault(NamedTuple):
    """Damage to archived data that the cycles `first` to `last` wrote or need."""

    first: int
    last: int
    key: str
    fault: str


def find_faults(store: Store, record: Record) -> list[Fault]:
    """Find all of an archive's faults, sorted by cycle."""
    every = range(1, record.cycles_done + 1)
    if not is_sealed(store.get(RECORD) or b""):  # Then nothing that it says can be relied on.
        return [_fault(every, RECORD, ALTERED)]
    faults = list(_in_metadata(store, record, every))
    index = [array for array in record.arrays.values() if group_of(array.path) == CYCLES]
    if broken := [fault for array in index for fault in _in_array(store, array, every, None)]:
        return sorted(faults + broken)  # Without the index, nothing else can be placed.
    provenance = Provenance(store, record)
    faults += _in_ensembles(provenance)
    edges, members = provenance.edges(every), list(member_arrays(record).values())
    series = [array for array in record.arrays.values() if array not in members + index]
    broken = [f for a in series for f in _in_array(store, a, every, edges.get(group_of(a.path)))]
    faults += broken or _in_checksums(provenance, edges)
    return sorted([*faults, *_in_inputs(store, record)])


def _in_metadata(store: Store, record: Record, cycles: range) -> Iterator[Fault]:
    nodes = {f"{path}/{RECORD}": node for path, node in record.nodes().items()}
    for (key, node), data in zip(nodes.items(), store.get_many(list(nodes)), strict=True):
        try:
            same = _settled(key, json.loads(data or b"")) == _settled(key, node)
        except (ValueError, TypeError, KeyError):
            same = False
        if not same:
            fault = MISSING if data is None else f"differs from the root's {RECORD}"
            yield _fault(cycles, key, f"{fault}. The next run repairs that")


def _settled(key: str, node: dict[str, Any]) -> dict[str, Any]:
    """Drop what every commit changes from a node's metadata, which may lag behind the root's."""
    if key == f"restart/{RECORD}":
        return node | {"attributes": sorted(node["attributes"])}
    return node | {"shape": node["shape"][1:]} if "shape" in node else node


def _in_array(
    store: Store, array: ChunkedArray, cycles: range, edges: Sequence[int] | None
) -> Iterator[Fault]:
    """Find damaged chunks. `edges` are the rows where cycles start, or None for a row per cycle."""
    for key, fault in _in_chunks(store, array.chunk_keys()):
        if grows(array):
            start = int(key.rpartition("/")[2].split(".")[1]) * array.chunks[0]
            rows = start, min(start + array.chunks[0], array.shape[0]) - 1
            ends = [bisect.bisect(edges, row) if edges else row + 1 for row in rows]
            yield Fault(min(ends[0], len(cycles)), min(ends[1], len(cycles)), key, fault)
        else:
            yield _fault(cycles, key, fault)


def _in_chunks(store: Store, keys: Sequence[str]) -> Iterator[tuple[str, str]]:
    for key, data in zip(keys, store.get_many(keys), strict=True):
        if fault := fault_of(data):
            yield key, fault


def _in_ensembles(provenance: Provenance) -> Iterator[Fault]:
    store, record = provenance.store, provenance.record
    restarts = {0, *provenance.kept(Kept.RESTART)}
    for cycle in [*provenance.kept(Kept.MEMBERS)[::-1], 0] * bool(record.cycles_done):
        rows = range(cycle - 1, cycle)
        keys = [key for a in member_arrays(record).values() if cycle for key in a.chunk_keys(rows)]
        found = {Kept.MEMBERS: list(_in_chunks(store, keys))}
        found[Kept.RESTART] = list(_in_restart(store, record, cycle)) if cycle in restarts else []
        for part, faults in found.items():
            if faults and (not cycle or is_still_kept(store, cycle, part)):
                yield from (Fault(cycle, cycle, *fault) for fault in faults)


def is_still_kept(store: Store, cycle: int, part: Kept) -> bool:
    """Say whether this part of a cycle is still kept: a running writer may have deleted it."""
    return bool(Provenance(store, require_record(store)).kept(part, range(cycle, cycle + 1)))


def _in_restart(store: Store, record: Record, cycle: int) -> Iterator[tuple[str, str]]:
    try:
        restart = read_restart(store, cycle)
    except InputError:
        yield state_key(cycle), MISSING if store.get(state_key(cycle)) is None else ALTERED
        return
    yield from _in_chunks(store, list(restart.chunk_keys(record, cycle)))
    for name, digest in restart.files.items():
        if fault := _in_file(store, f"restart/{cycle}/{name}", digest):
            yield f"restart/{cycle}/{name}", fault


def _in_file(store: Store, key: str, digest: str) -> str | None:
    found = store.digest(key)
    return None if found == digest else ALTERED if found else MISSING


def _in_inputs(store: Store, record: Record) -> Iterator[Fault]:
    checked: set[str] = set()
    used = {digest: cycles for cycles, digest in epochs(record)}
    for entry in record.attrs["history"]:  # The inputs of rewound cycles are checked too.
        cycles = used.get(entry["setup"], range(entry["cycle"], entry["cycle"] + 1))
        if fault := _in_file(store, key := input_key(entry["setup"]), entry["setup"]):
            yield _fault(cycles, key, fault)
            continue
        for name, file in read_setup(store, entry["setup"])["inputs"].items():
            if file["held"] and (digest := file["sha256"]) not in checked:
                checked.add(digest)
                if fault := _in_file(store, input_key(digest), digest):
                    yield _fault(cycles, input_key(digest), f"{fault}. It is the copy of {name}")


def _in_checksums(provenance: Provenance, edges: dict[str, list[int]]) -> list[Fault]:
    """Find the cycles whose chunks are sound, but hold other values than were committed."""
    store, record = provenance.store, provenance.record
    arrays = [array for _, array in sorted(record.arrays.items()) if is_digested(array)]
    done, found = record.cycles_done, []
    step = max(_BATCH_VALUES * done // max(int(np.prod(array.shape)) + 1 for array in arrays), 1)
    for first in range(0, done, step):
        block_edges = {group: rows[first : first + step + 1] for group, rows in edges.items()}
        digests = Digests(block_edges)
        for array in arrays:
            rows = block_edges[group_of(array.path)]
            digests.add(array, array.read(store, range(rows[0], rows[-1])))
        found += digests.texts()
    stored = record.arrays[f"{CYCLES}/sha256"].read(store)
    altered = [n for n, pair in enumerate(zip(found, stored, strict=True), 1) if len({*pair}) > 1]
    return [Fault(n, n, "its data", "differ from the checksum made at its commit") for n in altered]


def _fault(cycles: range, key: str, fault: str) -> Fault:
    return Fault(min(cycles.start, cycles.stop - 1), cycles.stop - 1, key, fault)
