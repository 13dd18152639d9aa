"""The `compute` section."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from dacycler._options.base import Options, refusal
from dacycler._options.values import Location


class BatchJobs(Options):
    """Workers in the jobs of a batch system, through dask-jobqueue."""

    type: Literal["slurm", "pbs"]
    """The batch system."""
    jobs: PositiveInt = 1
    """How many jobs to submit."""
    cores: PositiveInt
    """The number of cores for each job."""
    memory: str
    """The memory for each job, such as 64 GB."""
    options: dict[str, Any] = Field(default={})
    """More arguments for dask-jobqueue, such as queue, account and walltime."""


class ComputeOptions(Options):
    """How the work is shared out. These keys never change a result."""

    workers: PositiveInt | None = None
    """The number of threads, or of processes in a local cluster. By default, one for each core."""
    cluster: BatchJobs | str | None = None
    """A dask.distributed cluster to use in place of threads: local, a scheduler's address, or batch
    jobs.
    """
    storage: Literal["auto", "memory", "disk"] = "auto"
    """Where ensembles are kept during a cycle. auto is disk if they are large, or on a cluster."""
    folder: Location | None = None
    """The working folder of a model that is an external program. By default it is the archive's
    path with -work added.
    """
    tile_columns: PositiveInt | None = None
    """The number of grid columns in a tile, rounded to whole rows of the grid. By default it is
    chosen from the problem's sizes.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.cluster, str) and self.cluster != "local" and ":" not in self.cluster:
            raise refusal("cluster", "must be local, tcp://host:port, or {type: slurm, ...}.")
        if self.cluster and self.storage == "memory":
            raise refusal("storage", "cannot be memory on a cluster, whose workers share the disk.")
        return self
