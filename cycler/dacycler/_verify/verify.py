"""The call that verifies."""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dacycler._archive.provenance import Provenance
from dacycler._archive.record import require_record
from dacycler._archive.setups import epochs, read_setup
from dacycler._archive.store import explaining_storage, open_store
from dacycler._config.sections import Kept
from dacycler._core.errors import DacyclerError, InputError
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.workers import one_blas_thread
from dacycler._run.provenance import version_changes, versions
from dacycler._verify.recompute import Recomputation
from dacycler._verify.stage import Stage, code_in
from dacycler._verify.stored import find_faults


def verify(
    archive: str | os.PathLike[str],
    *,
    first: int | None = None,
    last: int | None = None,
    recompute: bool = True,
    trust: bool | Callable[[list[str]], bool] = False,
    inputs: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Check all that an archive stores, and then compute its cycles again and compare them.

    Only the cycles from `first` to `last` are compared, starting from the latest restart before
    them. If the config names commands or Python files, they run only if `trust` is true, or is a
    function that returns true when given their sections. `inputs` is the config's folder, for
    files that the archive has only by checksum. `overrides` replace keys of the archived config.

    The result says whether all is `identical`. If not, it has `faults` or `differences`.
    """
    store = open_store(archive)
    record = require_record(store)
    done = record.cycles_done
    cycles = range(1 if first is None else first, (done if last is None else last) + 1)
    if (first, last) != (None, None) and not 1 <= cycles.start < cycles.stop <= done + 1:
        raise InputError(f"{store} has cycles 1 to {done}. Choose some of those.")
    with explaining_storage(store):
        faults = find_faults(store, record)
    found: dict[str, Any] = {
        "archive": str(store),
        "cycles_done": done,
        "faults": [fault._asdict() for fault in faults],
        "recomputed": None,
        "differences": [],
        "versions": [],
    }
    if recompute and cycles and not faults:
        with one_blas_thread(), tempfile.TemporaryDirectory(prefix="dacycler-") as folder:
            provenance, settings = Provenance(store, record), overrides or {}
            found |= _recompute(provenance, cycles, Path(folder), trust, inputs, settings)
    return {"identical": not (faults or found["differences"])} | found


def _recompute(
    provenance: Provenance,
    cycles: range,
    folder: Path,
    trust: bool | Callable[[list[str]], bool],
    inputs: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any],
) -> dict[str, Any]:
    store = provenance.store
    changes: list[str] = []
    start = max([0, *provenance.kept(Kept.RESTART, range(1, cycles.start))]) + 1
    stretches = [
        (range(max(stretch.start, start), min(stretch.stop, cycles.stop)), digest)
        for stretch, digest in epochs(provenance.record)
    ]
    setups = [(stretch, read_setup(store, digest)) for stretch, digest in stretches if stretch]
    code = list(dict.fromkeys(line for _, setup in setups for line in code_in(setup)))
    if code and not (trust(code) if callable(trust) else trust):
        raise InputError(
            f"{store}: the stored data are sound. To recompute them, this would be run:\n"
            + "".join(f"  {line}\n" for line in code)
            + "If you trust the archive, add --trust. Or add --no-recompute."
        )
    again = Recomputation(provenance, cycles)
    for number, (stretch, setup) in enumerate(setups):
        streams, notes = provenance.record.groups, provenance.files(stretch.stop - 1)
        streamed = [note for note in notes if f"observations/{note.source}" not in streams]
        stage = Stage(folder / str(number), store, setup, streamed)
        usual = Path(str(store), setup["folder"]) if setup["folder"] else None
        settings = {"archive.path": str(folder / "scratch.zarr"), **overrides}
        try:
            config = stage.config(Path(inputs) if inputs else usual, settings)
            changes += version_changes(setup["versions"], versions(config))
            by_area, quantities = setup.get("scores_by_area", False), setup.get("quantities", {})
            again.run(Experiment(config, "recorded", by_area, quantities=quantities), stretch)
        except DacyclerError as error:
            if not stage.lacking:
                raise
            raise InputError(
                f"{store}: the stored data are sound, but it has only the checksum of "
                f"{stage.lacking[-1]}. Give the config's folder with --inputs. ({error})"
            ) from None
    found = sorted(
        again.comparison.found.values(), key=lambda change: (change.first_cycle, change.array)
    )
    return {
        "recomputed": [cycles.start, cycles[-1]],
        "differences": list(map(asdict, found)),
        "versions": list(dict.fromkeys(changes)),
    }
