"""Going back to a cycle that an archive has kept: in place, or as a new archive."""

import contextlib
import os
from collections.abc import Iterator

from dacycler._archive.layout import CYCLES, group_of, grows
from dacycler._archive.provenance import Provenance
from dacycler._archive.reader import Archive
from dacycler._archive.record import Record, require_record, require_sound
from dacycler._archive.restart import member_arrays, read_restart, state_key
from dacycler._archive.setups import entry, epochs, input_key, read_setup
from dacycler._archive.store import MISSING, Store, explaining_storage, open_store
from dacycler._archive.upkeep import mirror, tidy
from dacycler._config.sections import Kept
from dacycler._core.errors import InputError


def rewind(archive: str | os.PathLike[str], cycle: int) -> Archive:
    """Delete the cycles after one whose restart is kept. The next run goes on from it."""
    store = open_store(archive)
    require_record(store)
    with explaining_storage(store), store.lock():
        old = require_record(store)
        if cycle != old.cycles_done:
            detail = f"cycles {cycle + 1} to {old.cycles_done} were deleted"
            new = _cut(store, old, cycle, "rewind", detail)
            for key in _ensemble_keys(store, new, cycle):
                if store.digest(key) is None:
                    raise store.damaged(key, MISSING)
            store.commit(new.encode())
            tidy(store, new)
            store.delete(set(_series_keys(old)) - set(_series_keys(new)))
    return Archive(str(store))


def branch(
    archive: str | os.PathLike[str], new: str | os.PathLike[str], *, cycle: int | None = None
) -> Archive:
    """Copy an archive up to a cycle whose restart is kept: by default, the latest."""
    source, target = open_store(archive), open_store(new)
    old = require_record(source)
    cycle = old.cycles_done if cycle is None else cycle
    name = str(source).rpartition("/")[2]
    record = _cut(source, old, cycle, "branch", f"cycles up to {cycle} are those of {name}")
    with explaining_storage(target), contextlib.ExitStack() as stack:
        if target.names("") or not target.is_vacant():
            raise InputError(f"{target} exists. Choose another path for the branch.")
        if (store := stack.enter_context(target.creating())) is None:
            stack.enter_context((store := target).lock())
        # A running writer deletes the latest ensemble next, so that is copied first.
        for kept in [*Provenance(source, record).kept(Kept.MEMBERS)[::-1], 0] * bool(cycle):
            source.copy_to(store, list(_ensemble_keys(source, record, kept)))
        source.copy_to(store, [*_series_keys(record), *_input_keys(source, record)])
        store.commit(record.encode())
        mirror(store, record.nodes())
    return Archive(str(target))


def _cut(store: Store, record: Record, cycle: int, event: str, detail: str) -> Record:
    """The record as it was after a cycle, with the event in its history."""
    require_sound(store)
    provenance = Provenance(store, record)
    if not record.cycles_done:
        raise InputError(f"{store}: no cycle is committed yet.")
    if cycle not in (kept := [0, *provenance.kept(Kept.RESTART)]):
        near = sorted(sorted(kept, key=lambda other: abs(other - cycle))[:5])
        raise InputError(
            f"{store}: cycle {cycle} is not kept. The nearest that are: "
            f"{', '.join(map(str, near))}. archive.members and archive.restarts choose them."
        )
    edges = provenance.edges(range(1, cycle + 1))
    rows = {group: bounds[-1] for group, bounds in edges.items()} | {CYCLES: cycle}
    arrays = {
        path: array.resized(rows[group_of(path)]) if grows(array) else array
        for path, array in record.arrays.items()
    }
    digest = next(sha256 for cycles, sha256 in epochs(record) if max(cycle, 1) in cycles)
    setup = read_setup(store, digest)
    history = record.attrs["history"]
    if event == "branch":  # Later changes never applied to it.
        history = [change for change in history if change["cycle"] <= max(cycle, 1)]
    attrs = record.attrs | {
        "cycles_done": cycle,
        "config": setup["config"],
        "versions": setup["versions"],
        "warnings": read_restart(store, cycle).attrs["warnings"] if cycle else [],
        "history": [*history, entry(event, cycle + 1, [detail], digest)],
    }
    marks = record.groups["restart"]
    marks = marks | {"superseded": 0, "expired": marks["expired"] if cycle else 0}
    groups = {
        path: group | {"first_cycle": cycle + 1} if group.get("first_cycle", 0) > cycle else group
        for path, group in record.groups.items()
    }
    return Record(attrs, groups | {"restart": marks}, arrays)


def _series_keys(record: Record) -> Iterator[str]:
    """Yield the keys of the chunks of all arrays but the members."""
    members = {array.path for array in member_arrays(record).values()}
    for path, array in record.arrays.items():
        if path not in members:
            yield from array.chunk_keys()


def _ensemble_keys(store: Store, record: Record, cycle: int) -> Iterator[str]:
    """Yield the keys of what is kept of a cycle's members and restart."""
    if not record.cycles_done:
        return
    for array in member_arrays(record).values() if cycle else ():
        yield from array.chunk_keys(range(cycle - 1, cycle))
    if not cycle or Provenance(store, record).kept(Kept.RESTART, range(cycle, cycle + 1)):
        restart = read_restart(store, cycle)
        yield from (state_key(cycle), *restart.chunk_keys(record, cycle))
        yield from (f"restart/{cycle}/{name}" for name in restart.files)


def _input_keys(store: Store, record: Record) -> set[str]:
    setups = {change["setup"] for change in record.attrs["history"]}
    inputs = [file for digest in setups for file in read_setup(store, digest)["inputs"].values()]
    return set(map(input_key, setups | {file["sha256"] for file in inputs if file["held"]}))
