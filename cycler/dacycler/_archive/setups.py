"""The setups that an archive's cycles were run under, and the history that lists them.

A setup is a config, its input files and the versions. It is stored, as those files are, under
its own SHA-256, so that the record holds only a short entry for each change.
"""

import hashlib
import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NotRequired, TypedDict

from dacycler._archive.record import Record
from dacycler._archive.store import ALTERED, MISSING, Store

INPUTS = "provenance/inputs"


class Input(TypedDict):
    """A file that a config names."""

    sha256: str
    size: int
    modified: int
    executable: bool
    held: bool
    """Whether the archive has its contents."""
    link: NotRequired[str]
    """For a link inside a folder: where it leads. What is there is not followed."""


class Setup(TypedDict):
    """All that decides a cycle, besides the cycle before it and its observations."""

    config: dict[str, Any]
    structure: dict[str, Any]
    """The structure that the cycles hand over, as far as no later setup can change it."""
    inputs: dict[str, Input]
    """The input files by path: relative to the config's folder, or absolute if written so."""
    absolute: list[tuple[list[str | int], str]]
    """The keys of the config whose paths do not depend on its folder, with those paths."""
    folder: str | None
    """The config's folder, relative to the archive."""
    versions: dict[str, dict[str, str]]
    scores_by_area: NotRequired[bool]
    """True if scores on the sphere are weighted by area. Release 0.1 did not weight them."""
    quantities: NotRequired[dict[str, str]]
    """By stream, the quantity that its reader gave, where that has decided the equivalents."""


class Entry(TypedDict):
    """One event in the root's `history`."""

    event: str
    """The event is start, change, rewind or branch."""
    cycle: int
    """The first cycle that it applies to. It replaces earlier entries from this cycle on."""
    at: str
    details: list[str]
    setup: str


def entry(event: str, cycle: int, details: Sequence[str], setup: str) -> Entry:
    """Make a history entry for an event that is happening now."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {"event": event, "cycle": cycle, "at": now, "details": list(details), "setup": setup}


def epochs(record: Record) -> list[tuple[range, str]]:
    """Stretches of the cycles that are done, in order, each with the SHA-256 of its setup."""
    found, stop = [], record.cycles_done + 1
    for change in reversed(record.attrs["history"]):
        if change["cycle"] < stop:
            found.append((range(change["cycle"], stop), change["setup"]))
            stop = change["cycle"]
    return found[::-1]


def input_key(digest: str) -> str:
    return f"{INPUTS}/{int(digest, 16):064x}"


def write_setup(store: Store, setup: Setup) -> str:
    """Store a setup whose inputs are in place, and give its SHA-256."""
    data = json.dumps(setup, indent=1).encode()
    store.put_many([(input_key(digest := hashlib.sha256(data).hexdigest()), data)])
    store.flush([INPUTS])
    return digest


def read_setup(store: Store, digest: str) -> Setup:
    data = store.get(input_key(digest))
    if data is None or hashlib.sha256(data).hexdigest() != digest:
        raise store.damaged(input_key(digest), MISSING if data is None else ALTERED)
    setup: Setup = json.loads(data)
    return setup


def latest_setup(store: Store, record: Record) -> Setup | None:
    """Return the setup of the latest cycle, if there is one."""
    return read_setup(store, epochs(record)[-1][1]) if record.cycles_done else None
