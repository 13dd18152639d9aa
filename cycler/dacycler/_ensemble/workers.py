"""Running tasks: directly, on Dask's threads, or on a cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol, TypeVar

from threadpoolctl import threadpool_limits

from dacycler._config.compute import ComputeOptions
from dacycler._core.remarks import same_listener
from dacycler._programs.launch import halt

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers(Protocol):
    """Somewhere to run tasks."""

    def run(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        collect: Callable[[Item, Result], None],
    ) -> None:
        """Call `collect(item, task(item))` once for each item, in any order and maybe at once.

        A task may be run more than once, and in another process.
        """


class Threads:
    """Runs tasks on Dask's threads, or by plain calls if there is one task or one worker."""

    def __init__(self, pool: ThreadPoolExecutor | None) -> None:
        self._pool = pool

    def run(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        collect: Callable[[Item, Result], None],
    ) -> None:
        if self._pool is None or len(items) == 1:
            for item in items:
                collect(item, task(item))
        else:
            import dask.threaded

            listening = same_listener()

            def perform(item: Item) -> None:
                with listening():
                    collect(item, task(item))

            graph = {f"task-{n}": (partial(perform, item),) for n, item in enumerate(items)}
            dask.threaded.get(graph, list(graph), pool=self._pool)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """Limit BLAS from now on: its threads would fight the workers for cores, and change bits."""
    import scipy.linalg.cython_blas  # noqa: F401  The kernels' BLAS must be loaded to be limited.

    limit: contextlib.AbstractContextManager[object] = threadpool_limits(1)
    return limit


@contextlib.contextmanager
def start_threads(count: int) -> Iterator[Workers]:
    """Start a pool of threads. All its tasks have ended by the time that the block is left."""
    with ThreadPoolExecutor(count) as pool:
        try:
            try:
                yield Threads(pool if count > 1 else None)
            except Exception:
                pool.shutdown()  # Programs that are running may finish, for a resumed run to use.
                raise
        except KeyboardInterrupt:
            halt()
            raise


def start_workers(
    options: ComputeOptions, count: int
) -> contextlib.AbstractContextManager[Workers]:
    """Start the workers that a config asks for."""
    if options.cluster is None:
        return start_threads(count)
    from dacycler._ensemble.cluster import start_cluster

    return start_cluster(options, count)
