"""Running tasks on dask.distributed. The ensembles pass through the archive's storage."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import cloudpickle
import dask
import distributed

from dacycler._config.compute import BatchJobs, ComputeOptions
from dacycler._core.errors import DacyclerError, RunError
from dacycler._core.log import log
from dacycler._ensemble.workers import Item, Result, one_blas_thread

_LOOPBACK = "127.0.0.1"
_limit_blas_for_good = cache(one_blas_thread)


class Cluster:
    """Workers in other processes. Dask gives the tasks of one that dies to the others."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client

    def run(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        collect: Callable[[Item, Result], None],
    ) -> None:
        # The task is large, so it is sent once. Scattered data would be lost with its workers,
        # whereas the scheduler can make the result of a call again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self._client.submit(cloudpickle.loads, cloudpickle.dumps(task), pure=False)
            waiting = {
                self._client.submit(_perform, shared, cloudpickle.dumps(item), pure=False): item
                for item in items
            }
        try:
            for future in distributed.as_completed(list(waiting), loop=self._client.loop):
                result = future.result()
                if isinstance(result, DacyclerError):
                    raise result
                collect(waiting.pop(future), result)
                future.release()
        except distributed.KilledWorker as error:
            raise RunError(
                "Each worker that took one of the tasks died. They may need more memory."
            ) from error
        except distributed.client.FutureCancelledError as error:
            raise RunError(f"The cluster dropped a task: {error.reason}.") from error
        finally:
            for future in (shared, *waiting):
                future.release()


def _perform(task: Callable[[Any], Any], item: bytes) -> Any:
    _limit_blas_for_good()
    try:
        return task(cloudpickle.loads(item))
    except DacyclerError as error:  # Returned, so that the worker does not log it as well.
        return error


@contextlib.contextmanager
def start_cluster(options: ComputeOptions, count: int) -> Iterator[Cluster]:
    """Start the cluster that a config describes, or join the one that it names."""
    with contextlib.ExitStack() as stack:
        target: Any = options.cluster
        try:
            if target == "local":
                target = stack.enter_context(_local(count))
            elif isinstance(target, BatchJobs):
                target = stack.enter_context(_batch(target))
            client = stack.enter_context(distributed.Client(target, set_as_default=False))
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            guard = ' A script needs if __name__ == "__main__".' * (options.cluster == "local")
            cause = str(error.__cause__ or error).rstrip(".")
            raise RunError(str(options.fault(f"{cause}.{guard}", "cluster"))) from error
        if not client.nthreads():
            log.info("waiting for workers", scheduler=client.scheduler_info()["address"])
        yield Cluster(client)


@contextlib.contextmanager
def _local(count: int) -> Iterator[distributed.LocalCluster]:
    anywhere = f"{_LOOPBACK}:0"
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=anywhere,  # The status pages listen even without a dashboard.
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # Tasks are sized to fit, and Dask would pause one that is large.
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextlib.contextmanager
def _batch(jobs: BatchJobs) -> Iterator[Any]:
    try:
        from dask_jobqueue.pbs import PBSCluster
        from dask_jobqueue.slurm import SLURMCluster
    except ImportError:
        raise jobs.fault('it needs dask-jobqueue. Install the extra "cluster".') from None
    kind = {"slurm": SLURMCluster, "pbs": PBSCluster}[jobs.type]
    with kind(n_workers=0, cores=jobs.cores, memory=jobs.memory, **jobs.options) as cluster:
        cluster.scale(jobs=jobs.jobs)
        cluster.sync(cluster._correct_state)  # Submit now, so that a refused job is an error.
        yield cluster
