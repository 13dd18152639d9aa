"""Tidying after a commit. It can wait, since no reader of the record depends on it."""

import json
from collections.abc import Mapping
from typing import Any

from dacycler._archive.provenance import Provenance
from dacycler._archive.record import Record
from dacycler._archive.restart import member_arrays
from dacycler._archive.setups import INPUTS
from dacycler._archive.store import RECORD, SCRATCH, Store
from dacycler._config.sections import Kept


def mirror(store: Store, nodes: Mapping[str, Mapping[str, Any]]) -> None:
    """Copy the record into each node's own metadata, for readers that ignore consolidation."""
    wanted = {f"{path}/{RECORD}": json.dumps(node).encode() for path, node in nodes.items()}
    found = zip(wanted.items(), store.get_many(list(wanted)), strict=True)
    store.put_many([item for item, data in found if data != item[1]], durable=False)


def tidy(store: Store, record: Record) -> None:
    """Remove what a crash or a finished run leaves over, and repair the nodes' metadata."""
    provenance = Provenance(store, record)
    restarts = {*provenance.kept(Kept.RESTART), *[0] * bool(record.cycles_done)}
    store.clear(SCRATCH)
    for name in store.names("restart"):
        if name.isdigit() and int(name) not in restarts:
            store.clear(f"restart/{name}")
    members = set(provenance.kept(Kept.MEMBERS))
    for array in member_arrays(record).values():
        chunks = [name for name in store.names(array.path) if name.startswith("c.")]
        store.delete(f"{array.path}/{c}" for c in chunks if int(c.split(".")[1]) + 1 not in members)
    if not record.attrs["history"]:
        store.clear(INPUTS)
    mirror(store, record.nodes())
    store.clear(SCRATCH)
