"""Sharing out the work. No choice made here changes a result."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from dacycler._config.sections import ComputeOptions
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import on_mesh

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_WORTH_SHARING = 20_000
"""With fewer values in the ensemble, Dask's overhead outweighs a second worker."""
_TILE_VALUES = (2**20, 2**23)
_BATCH_VALUES = 2**22


@dataclass(frozen=True)
class Plan:
    """How an ensemble is cut up."""

    workers: int
    batches: list[range]
    """The members of each forecast task."""
    tile_columns: int
    chunk_columns: int
    """The tile of a new archive. Unlike the others, it does not depend on the workers."""
    memory_bytes: int
    """Roughly what the ensembles and the tasks take."""


def make_plan(options: ComputeOptions, grid: Grid, size: int) -> Plan:
    """Cut the work to suit the sizes and the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    total = size * grid.size
    workers = (options.workers or cores or 1) if total >= _WORTH_SHARING else 1
    batch = max(1, min(-(-size // workers), _BATCH_VALUES // grid.size))
    batches = [range(first, min(first + batch, size)) for first in range(0, size, batch)]
    rows = max(sum(variable.rows for variable in on_mesh(grid, mesh)) for mesh in grid.meshes)
    values = min(max(total // 16, _TILE_VALUES[0]), _TILE_VALUES[1])
    chunk = options.tile_columns or max(1, values // (size * rows))
    columns = max(mesh.size for mesh in grid.meshes)
    shared = chunk if options.tile_columns or workers == 1 else -(-columns // (4 * workers))
    return Plan(workers, batches, min(chunk, shared), chunk, 4 * 8 * total)


class Threads:
    """Runs tasks on Dask's threaded scheduler, or directly if there is one task or one worker."""

    def __init__(self, pool: ThreadPoolExecutor | None) -> None:
        self._pool = pool

    def run(
        self,
        task: Callable[[_Item], _Result],
        items: Sequence[_Item],
        collect: Callable[[_Item, _Result], None],
    ) -> None:
        """Call `collect(item, task(item))` for each item, in any order and maybe at once."""

        def perform(item: _Item) -> None:
            collect(item, task(item))

        if self._pool is None or len(items) == 1:
            for item in items:
                perform(item)
        else:
            import dask.threaded

            graph = {f"task-{n}": (partial(perform, item),) for n, item in enumerate(items)}
            dask.threaded.get(graph, list(graph), pool=self._pool)


@contextlib.contextmanager
def start_workers(plan: Plan) -> Iterator[Threads]:
    """Workers, each with one BLAS thread: more would fight for the cores and change the bits."""
    import scipy.linalg.cython_blas  # noqa: F401  The kernels' BLAS must be loaded to be limited.

    with threadpool_limits(1), ThreadPoolExecutor(plan.workers) as pool:
        yield Threads(pool if plan.workers > 1 else None)
