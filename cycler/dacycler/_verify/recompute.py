"""Running an archive's cycles again, in a scratch archive that nothing is committed to."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dacycler._archive.layout import MEMBERS, SMOOTHED, group_of
from dacycler._archive.provenance import Provenance
from dacycler._archive.record import require_record
from dacycler._archive.restart import Ensembles, read_restart
from dacycler._archive.rows import CycleResult, Rows, rows_of, state_rows
from dacycler._archive.store import open_store
from dacycler._archive.widening import Fitting
from dacycler._archive.writer import Writer, claim
from dacycler._config.sections import Kept
from dacycler._core.delivery import unpack_deliveries
from dacycler._core.errors import InputError
from dacycler._cycle.cycle import Cycler
from dacycler._cycle.experiment import Experiment
from dacycler._cycle.handover import Handover
from dacycler._ensemble.workers import start_workers
from dacycler._interfaces.problem import Members
from dacycler._run.loop import PENDING_VALUES
from dacycler._run.session import handover_at, unfinished_means
from dacycler._verify.comparing import Comparison, same
from dacycler._verify.stored import is_still_kept

_CIRCUMSTANTIAL = {"diagnostics/seconds", "diagnostics/failures", "provenance/ingested/packed"}


class Recomputation:
    """Recomputes an archive from cycle to cycle, through changes of setup.

    Wherever it has come to differ and the archive has a restart, it goes on from that, so that
    rounding is not mistaken for what chaos makes of it.
    """

    def __init__(self, provenance: Provenance, cycles: range) -> None:
        """Of the cycles that are run, only `cycles` are compared."""
        self.comparison, self._provenance, self._wanted = Comparison(), provenance, cycles
        self._store, self._record = provenance.store, provenance.record
        self._members, self._restarts = (set(provenance.kept(k)) for k in list(Kept)[1:])
        self._last: tuple[Handover, dict[str, str]] | None = None
        self._astray = False

    def run(self, experiment: Experiment, cycles: range) -> None:
        """Run cycles that share one setup, and follow the last that were run or a restart."""
        config, layout = experiment.config, experiment.layout()
        scratch = open_store(config.archive.path.written)
        self._stored = Ensembles(self._store, self._record, experiment.grid)
        self._fit = Fitting(self._store, self._record, layout)
        with contextlib.ExitStack() as stack:
            if self._last is None:
                stack.enter_context(claim(scratch, layout, {}))
            writer = Writer(scratch, require_record(scratch), layout)
            workers = stack.enter_context(start_workers(config.compute, experiment.plan.workers))
            self._cycles(Cycler(experiment, workers, writer), writer, cycles)

    def _cycles(self, cycler: Cycler, writer: Writer, cycles: range) -> None:
        experiment, owners = cycler.experiment, cycler.experiment.owners
        if self._last is None:
            handover = self._restart(experiment, writer, cycles.start - 1)
        else:
            handover, old_keys = self._last
            handover = replace(handover, memory=handover.memory.inherited(old_keys, owners))
        pending: list[CycleResult] = []
        held = 0
        for cycle, packed in zip(cycles, self._provenance.ingested(cycles), strict=True):
            if cycler.external:
                cycler.external.doomed = self._replaced(cycle)
            result, handover = cycler(cycle, handover, unpack_deliveries(packed))
            result.members = None
            pending.append(result)
            held += result.size()
            if cycle in self._members:
                self._compare_ensembles(cycle, handover)
            if held > PENDING_VALUES or cycle == cycles[-1]:
                self._compare(pending, experiment)
                pending, held = [], 0
            if self._astray and cycle in self._restarts and cycle < self._wanted[-1]:
                handover, self._astray = self._restart(experiment, writer, cycle), False
            if experiment.plan.on_disk or experiment.work_folders:
                self._clear(experiment, writer, cycle - 1)
        self._last = handover, owners.keys
        if experiment.cycling.lag and cycles[-1] == self._record.cycles_done:
            self._compare_last_means(experiment, handover, writer.tile_columns)

    def _restart(self, experiment: Experiment, writer: Writer, cycle: int) -> Handover:
        """Load the archive's restart. Programs take their files from the scratch archive."""
        names = read_restart(self._store, cycle).files
        if any(".." in name.split("/") for name in names):
            raise InputError(
                f"{self._store}: the restart of cycle {cycle} names a file outside it."
            )
        self._store.copy_to(writer.store, [f"restart/{cycle}/{name}" for name in names])
        return handover_at(experiment, self._stored, cycle)

    def _replaced(self, cycle: int) -> list[int]:
        array = self._record.arrays.get("diagnostics/replaced")
        if array is None:
            return []
        return list(map(int, np.flatnonzero(array.read(self._store, range(cycle - 1, cycle)))))

    @staticmethod
    def _clear(experiment: Experiment, writer: Writer, cycle: int) -> None:
        if cycle:
            writer.members(cycle).delete()
            writer.store.clear(f"restart/{cycle}")
        if experiment.work_folders:
            experiment.work_folders.clear(range(cycle + 2))

    def _compare(self, results: Sequence[CycleResult], experiment: Experiment) -> None:
        """Compare the results all at once, and cycle by cycle only if that shows a difference."""
        results = [result for result in results if result.cycle in self._wanted]
        if not results:
            return
        edges = self._provenance.edges(range(results[0].cycle, results[-1].cycle + 1))
        stored: Rows = {}
        for path, ours in self._rows(results, experiment).items():
            rows = edges[group_of(path)]
            theirs = self._record.arrays[path].read(self._store, range(rows[0], rows[-1]))
            if not same(ours, theirs):
                stored[path] = theirs
        for n, result in enumerate(results if stored else ()):
            for path, ours in self._rows([result], experiment).items():
                if path in stored:
                    rows = edges[group_of(path)]
                    theirs = stored[path][rows[n] - rows[0] : rows[n + 1] - rows[0]]
                    self.comparison.add(path, result.cycle, ours, theirs)

    def _rows(self, results: Sequence[CycleResult], experiment: Experiment) -> Rows:
        rows, arrays = self._fit(rows_of(results, experiment.grid)), self._record.arrays
        compared = (rows.keys() & arrays.keys()) - _CIRCUMSTANTIAL  # A later version may add some.
        return {path: arrays[path].as_stored(rows[path]) for path in compared}

    def _compare_ensembles(self, cycle: int, handover: Handover) -> None:
        assert handover.analysis
        with self._while_kept(cycle, Kept.MEMBERS):
            self._compare_members(MEMBERS, cycle, handover.analysis, self._stored.members(cycle))
        if cycle not in self._restarts:
            return
        with self._while_kept(cycle, Kept.RESTART):
            arrays = read_restart(self._store, cycle).arrays
            for name in sorted({*arrays, *handover.memory.arrays}):
                ours, theirs = (
                    memory.get(name, np.empty(0)) for memory in (handover.memory.arrays, arrays)
                )
                self._astray |= self.comparison.add(f"restart/{name}", cycle, ours, theirs)
            for name, members in handover.kept.items():
                self._compare_members(
                    f"restart/{name}", cycle, members, self._stored.kept(cycle, name)
                )

    def _compare_members(self, name: str, cycle: int, ours: Members, theirs: Members) -> None:
        size, step = self._stored.size, max(PENDING_VALUES // self._stored.grid.size, 1)
        for batch in (range(first, min(first + step, size)) for first in range(0, size, step)):
            self._astray |= self.comparison.add(name, cycle, ours.read(batch), theirs.read(batch))

    def _compare_last_means(self, experiment: Experiment, handover: Handover, tile: int) -> None:
        done = self._record.cycles_done
        row = self._provenance.edges(range(done, done + 1))[SMOOTHED][-1]
        times = range(row, self._record.arrays[f"{SMOOTHED}/time"].shape[0])
        for n, state in zip(
            times, unfinished_means(experiment, handover, done, tile), strict=False
        ):
            for path, ours in state_rows(SMOOTHED, [state], experiment.grid).items():
                array = self._record.arrays[path]
                theirs = array.read(self._store, range(n, n + 1))
                self.comparison.add(path, done, array.as_stored(ours), theirs)

    @contextlib.contextmanager
    def _while_kept(self, cycle: int, part: Kept) -> Iterator[None]:
        try:
            yield
        except InputError:
            if is_still_kept(self._store, cycle, part):
                raise
