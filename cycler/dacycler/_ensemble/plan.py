"""How an ensemble is cut up, and where it is kept. No choice made here changes a result."""

import os
from dataclasses import dataclass

from dacycler._config.compute import ComputeOptions
from dacycler._grid.grid import Grid
from dacycler._grid.tiles import band_height, on_mesh

# All of these count values. docs/performance.md has the measurements behind the largest tile.
_WORTH_SHARING = 20_000
"""In a smaller ensemble, Dask's overhead outweighs a second worker."""
_FITS_IN_MEMORY = 2**26
_TILE = (2**20, 2**23)
_BATCH = 2**18


@dataclass(frozen=True)
class Plan:
    """Says how a cycle's work is cut into tasks."""

    workers: int
    on_disk: bool
    batches: list[range]
    """The members of each forecast task."""
    chunk_columns: int
    """The tile size of a new archive, and so of ensembles on disk, whatever the workers."""
    tile_columns: int
    """The tile size of ensembles in memory."""
    memory_bytes: int
    """Roughly how much memory the ensembles and the tasks take."""
    extra_ensembles: int


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def make_plan(
    options: ComputeOptions, grid: Grid, size: int, lag: int, extra: int, program: bool
) -> Plan:
    """Cut the work to suit the sizes and the cores.

    A tile is updated with those of `lag` earlier ensembles. A cycle may hold `extra` ensembles
    besides its start, background and analysis.
    """
    total = size * grid.size
    workers = options.workers or usable_cores()
    if options.cluster or program:  # A cluster's workers may be many more, and come and go.
        batch = 1
    else:
        workers = workers if total >= _WORTH_SHARING else 1
        batch = max(1, min(-(-size // workers), _BATCH // grid.size))
    batches = [range(first, min(first + batch, size)) for first in range(0, size, batch)]

    rows = {mesh: sum(variable.rows for variable in on_mesh(grid, mesh)) for mesh in grid.meshes}
    values = min(max(total // 16, _TILE[0]), _TILE[1])
    chunk = tile = options.tile_columns or max(1, values // ((1 + lag) * size * max(rows.values())))
    if workers > 1 and not options.tile_columns:
        tile = min(chunk, -(-max(mesh.size for mesh in grid.meshes) // (4 * workers)))

    large = options.cluster is not None or total * (3 + extra) > 3 * _FITS_IN_MEMORY
    on_disk = large if options.storage == "auto" else options.storage == "disk"
    widest = max(
        n * band_height(mesh, chunk) * mesh.size // mesh.height for mesh, n in rows.items()
    )
    task = max(3 * batch * grid.size, 5 * (1 + lag) * size * widest)
    memory = 8 * (workers * task + (0 if on_disk else (3 + extra) * total))
    return Plan(workers, on_disk, batches, chunk, tile, memory, extra)
